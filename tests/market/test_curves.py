"""Summed curves, against a separate model of the exchange's rules and of each order."""

import random

import pytest

from tests.support.exchange import HIGHEST, LOWEST, broken_rules, sold_mw
from tests.support.markets import volume_at
from windbid.market.curves import MAX_POINTS, CurveLimits, points_needed, shared_fill, summed_curve
from windbid.market.trades import OrderCurve
from windbid.sources.nordpool import curves_as_sent

LOT_MW, TICK = 0.1, 0.01


def as_sent(orders):
    return curves_as_sent({"contract": summed_curve(orders, CurveLimits(LOWEST, HIGHEST))})[0]["curvePoints"]


def own_mw(order, price):
    """Read an order as a webhook's receiver would."""
    fields = {name: value for name, value in order._asdict().items() if value is not None}
    return volume_at({"limit_price": None} | fields, price)


def accepted_orders(dice):
    """Return one quarter's orders, of as many random assets as are accepted, and the most points that they need."""
    day_ahead = {minutes: round(dice.uniform(-20, 90), digits) for minutes, digits in ((15, 2), (60, 4))}
    odd_floors = [0, 0.01, -0.01, 0.005, LOWEST - 1, LOWEST, LOWEST + TICK, HIGHEST, HIGHEST + 1]
    orders, floors, spreads = [], [], []
    for _ in range(dice.choice([1, 2, 5, 20, 120])):
        floor = dice.choice([None, dice.choice(odd_floors), round(dice.uniform(-50, 80), dice.randint(0, 3))])
        spread, minutes = dice.choice([None, 0, round(dice.uniform(0, 40), 2)]), dice.choice([15, 60])
        with_it = floors + [floor] * (floor is not None), spreads + [(spread, minutes)] * (spread is not None)
        if points_needed(*with_it) <= MAX_POINTS:
            floors, spreads = with_it
            capacity_mw = dice.choice([0.05, 2, 400])
            target, position = (dice.choice([0, capacity_mw, dice.uniform(0, capacity_mw)]) for _ in range(2))
            orders.append(OrderCurve.to_target(target, position, floor, day_ahead[minutes], spread))
    return orders, points_needed(floors, spreads)


def test_the_model_interpolates_as_in_nord_pools_own_example_and_that_fill_is_shared():
    example = [{"price": 55, "volume": 0}, {"price": 55.1, "volume": -10}]
    assert sold_mw(example, 55.05) == pytest.approx(5)
    # The same slope, a tick at a time, from ten farms with a floor each.
    farms = [OrderCurve(1.0, limit_price=round(55 + ticks * TICK, 2)) for ticks in range(1, 11)]
    for price in (55, 55.05, 55.055, 55.1):
        assert sold_mw(as_sent(farms), price) == pytest.approx(sold_mw(example, price))
    assert shared_fill(farms, 55.05, 5.0) == ([1] * 5 + [0] * 5, 0)
    assert shared_fill(farms, 55.055, 5.5) == ([1] * 5 + [0.5] + [0] * 4, 0)


@pytest.mark.parametrize("seed", range(4))
def test_accepted_assets_sum_to_a_valid_curve_that_clears_as_their_own_orders_would(seed):
    dice = random.Random(seed)
    for _ in range(30):
        orders, most_points = accepted_orders(dice)
        points = as_sent(orders)
        assert (broken_rules(points), len(points) <= most_points) == ([], True)
        limits = [
            each
            for order in orders
            for each in (order.limit_price, order.max_buy_price, order.min_sell_price)
        ]
        near = [round(each + ticks * TICK, 2) for each in limits if each is not None for ticks in (-1, 0, 1)]
        for price in [LOWEST, HIGHEST, *dice.sample(near, min(len(near), 12))]:
            if not LOWEST <= price <= HIGHEST:
                continue
            asked_mw, filled_mw = [own_mw(order, price) for order in orders], sold_mw(points, price)
            assert abs(filled_mw - sum(asked_mw)) < LOT_MW
            shares_mw, left_mw = shared_fill(orders, price, filled_mw)
            assert (sum(shares_mw), left_mw) == pytest.approx((filled_mw, 0), abs=1e-6)
            for share, asked in zip(shares_mw, asked_mw, strict=True):
                assert abs(share - asked) < LOT_MW
                assert min(asked, 0) - 1e-6 <= share <= max(asked, 0) + 1e-6
