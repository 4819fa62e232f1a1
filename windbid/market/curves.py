"""Many orders as one auction curve, and one fill shared among them again. Volumes are MW, and selling is positive."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from windbid.market.trades import OrderCurve

TICKS_PER_EUR = 100
LOTS_PER_MW = 10
MAX_POINTS = 200
NOISE = 1e-6  # of a tick or a lot


class CurvePoint(NamedTuple):
    price: float
    volume_mw: float


class CurveLimits(NamedTuple):
    """An auction's range of prices in EUR/MWh, and the most that a portfolio may buy and sell in it."""

    min_price: float
    max_price: float
    most_bought_mw: float = math.inf
    most_sold_mw: float = math.inf


def points_needed(floors: Iterable[float], spreads: Iterable[object]) -> int:
    """Count the points of the longest curve: its two ends, a step for each floor, and two for each spread."""
    return 2 + 2 * len(set(map(_tick_from, floors))) + 4 * len(set(spreads))


def summed_curve(orders: Sequence[OrderCurve], limits: CurveLimits) -> list[CurvePoint]:
    """Sum orders into one curve of whole lots. Each limit price is a step from one tick below it.

    The sum is rounded towards zero, so that no order's share of it is more than the order.

    >>> summed_curve([OrderCurve(12.34, limit_price=0.0)], CurveLimits(-600, 4000))[1:3]
    [CurvePoint(price=-0.01, volume_mw=0.0), CurvePoint(price=0.0, volume_mw=12.3)]
    """
    lowest, highest = round(limits.min_price * TICKS_PER_EUR), round(limits.max_price * TICKS_PER_EUR)
    rises_mw: dict[int, float] = defaultdict(float)
    total_mw = 0.0
    for order in orders:
        ticks = [lowest, *sorted(tick for tick in _step_ticks(order) if lowest < tick <= highest)]
        volumes_mw = [order.volume_at(tick / TICKS_PER_EUR) for tick in ticks]
        total_mw += volumes_mw[0]
        for tick, (below_mw, above_mw) in zip(ticks[1:], pairwise(volumes_mw), strict=True):
            rises_mw[tick] += above_mw - below_mw
    by_tick = {lowest: (level_mw := _in_lots(total_mw, limits))}
    for tick in sorted(rises_mw):
        total_mw += rises_mw[tick]
        if (next_mw := _in_lots(total_mw, limits)) != level_mw:
            by_tick[tick - 1], by_tick[tick], level_mw = level_mw, next_mw, next_mw
    by_tick[highest] = level_mw
    return [CurvePoint(tick / TICKS_PER_EUR, volume_mw) for tick, volume_mw in by_tick.items()]


def curve_fault(curve: Sequence[CurvePoint], most_bought_mw: float, most_sold_mw: float) -> str | None:
    """Say why a curve may not be sent, or return None if it may."""
    volumes_mw = [point.volume_mw for point in curve]
    faults = {
        f"has more than {MAX_POINTS} points": len(curve) > MAX_POINTS,
        "sells less as the price rises": volumes_mw != sorted(volumes_mw),
        f"buys more than {most_bought_mw:g} MW": -min(volumes_mw) > most_bought_mw + NOISE,
        f"sells more than {most_sold_mw:g} MW": max(volumes_mw) > most_sold_mw + NOISE,
    }
    return next((fault for fault, holds in faults.items() if holds), None)


def shared_fill(orders: Sequence[OrderCurve], price: float, filled_mw: float) -> tuple[list[float], float]:
    """Return each order's share of a fill, and what is left that no order asked for.

    Each gets what it asked for at the clearing price, so opposite orders cross. What the fill differs by goes
    first to the orders whose step the price is on, and then comes off the side that filled short, pro rata.

    >>> shared_fill([OrderCurve(6.0), OrderCurve(2.0), OrderCurve(-3.0)], price=40.0, filled_mw=1.0)
    ([3.0, 1.0, -3.0], 0.0)
    """
    below, above = (tick / TICKS_PER_EUR for tick in (_tick_to(price), _tick_from(price)))
    shares_mw = [order.volume_at(below) for order in orders]
    left_mw = filled_mw - math.fsum(shares_mw)
    for ends_mw in ([order.volume_at(above) for order in orders], [0.0] * len(orders)):
        side = math.copysign(1.0, left_mw)
        rooms_mw = [max(side * (end - share), 0.0) for end, share in zip(ends_mw, shares_mw, strict=True)]
        if (room_mw := math.fsum(rooms_mw)) > 0:
            part = min(abs(left_mw) / room_mw, 1.0)
            shares_mw = [share + side * part * room for share, room in zip(shares_mw, rooms_mw, strict=True)]
            left_mw = filled_mw - math.fsum(shares_mw)
    return shares_mw, 0.0 if abs(left_mw) < NOISE else left_mw


def _step_ticks(order: OrderCurve) -> set[int]:
    """Return the lowest tick of each range of prices in which an order's volume may be another."""
    ticks = {_tick_from(price) for price in (order.limit_price, order.min_sell_price) if price is not None}
    return ticks if order.max_buy_price is None else ticks | {_tick_to(order.max_buy_price) + 1}


def _tick_from(price: float) -> int:
    """Return the lowest tick that is not below a price."""
    tick = round(price * TICKS_PER_EUR)
    return tick + (tick / TICKS_PER_EUR < price)


def _tick_to(price: float) -> int:
    """Return the highest tick that is not above a price."""
    return -_tick_from(-price)


def _in_lots(volume_mw: float, limits: CurveLimits) -> float:
    allowed_mw = min(max(volume_mw, -limits.most_bought_mw), limits.most_sold_mw)
    return math.copysign(math.floor(abs(allowed_mw) * LOTS_PER_MW + NOISE), allowed_mw) / LOTS_PER_MW + 0.0
