"""An hour's way through the markets, as the receiver of its orders sees it."""

from collections import Counter

import pytest

from app.audit.backup import back_up, restore
from app.audit.differences import DifferenceError
from app.audit.verify import verify
from app.ledger import period_rows
from tests.support.markets import (
    AFTERNOON,
    AFTERWARDS,
    ALL_MARKETS,
    AUCTIONS,
    CYCLES,
    TRADING,
    forecast,
    held_orders,
    order_in,
    report,
    set_prices,
    store_prices,
    trade,
)
from tests.support.receiver import send_to
from tests.support.rig import CALLER_DRIVEN, DAY, HOUR, ok, refused
from windbid.market.periods import MINUTE, iso

FLOOR = {"price_floor_eur_per_mwh": 0}


def opened(open_rig, url):
    rig = open_rig(url, history=DAY, has_webhook=True)
    set_prices(rig)
    return rig


@pytest.fixture
def rig(open_rig, database_url):
    return opened(open_rig, database_url)


@pytest.fixture
def quick_rig(open_rig, sqlite_url):
    return opened(open_rig, sqlite_url)


def volumes(order):
    return order and (order["position_mwh"], order["target_mwh"], order["volume_mwh"])


def settled(rig, production_mwh=7.5):
    rig.tick(AFTERWARDS)
    ok(rig.settle(AFTERNOON, production_mwh=production_mwh))
    verify(rig.database)
    return rig.line(start=AFTERNOON)


def override(rig, offer_mwh):
    return rig.post(f"/assets/default/offers/{iso(AFTERNOON)}/override", offer_mwh=offer_mwh, reason="Icing")


def change(rig, **fields):
    ok(rig.http.patch("/assets/default", json=fields))


def test_each_order_is_the_target_less_the_position_and_the_strategy_learns_once(rig, receiver):
    rig.put_asset(base=TRADING | FLOOR, lot_mw=1)
    assert volumes(order_in(rig, receiver, "day_ahead", 10.2)) == (0, 10, 10)
    ok(report(rig, trade("a", "day_ahead", 10, 50)))
    assert order_in(rig, receiver, "ida1", 7) == {
        "asset": "default",
        "area": "DK1",
        "market": "ida1",
        "delivery_start": iso(AFTERNOON),
        "delivery_end": iso(AFTERNOON + HOUR),
        "gate_closes": "2025-11-10T14:00:00Z",
        "order_number": 1,
        "position_mwh": 10,
        "target_mwh": 7,
        "volume_mwh": -3,
        "limit_price": 0,
        "volume_below_limit_mwh": -10,
        "paper": False,
    }
    assert volumes(order_in(rig, receiver, "ida2")) == (
        7,
        7,
        0,
    )  # the buy-back is assumed, and not made twice
    assert rig.line(start=AFTERNOON)["confirmed"] is False
    rig.clock.now += HOUR
    ok(report(rig, trade("b", "ida1", -2, 40), trade("none", "ida2", 0, None)))
    assert volumes(order_in(rig, receiver, "ida3")) == (8, 7, -1)
    ok(report(rig, trade("c", "ida3", 0, 999)))
    assert volumes(order_in(rig, receiver, "continuous", 9)) == (8, 9, 1)
    ok(report(rig, trade("d", "continuous", 1, 90)))
    line = settled(rig)
    assert (line["sold_mwh"], line["confirmed"], line["price_basis"]) == (9, True, "caller")
    assert line["revenue_eur"] == pytest.approx(500 - 80 + 90 - 1.5 * 20)
    assert [each["market"] for each in line["orders"]] == ALL_MARKETS
    with rig.database.read() as connection:
        assert period_rows.get(connection, "default", AFTERNOON).lesson == pytest.approx([37.5, 70, 0])
    assert {call.type for call in receiver.calls} <= {"order.made", "advice.given"}


@pytest.mark.parametrize("markets", [AUCTIONS, ["ida3"], ["ida2", "day_ahead"]], ids=" ".join)
def test_each_period_gets_one_order_in_each_market_that_covers_it(quick_rig, receiver, markets):
    quick_rig.put_asset(base=TRADING, markets=markets)
    for market in AUCTIONS:
        order_in(quick_rig, receiver, market)
        quick_rig.tick()
    send_to(receiver.url, quick_rig)
    counts = Counter(call.data["market"] for call in receiver.calls)
    assert counts == {market: 12 if market == "ida3" else 24 for market in markets}
    settled(quick_rig)


def test_the_strategy_decides_only_in_the_last_market(quick_rig, receiver):
    eager = {"name": "olnv", "initial_weights": {"intercept": 5}}
    quick_rig.put_asset(base=TRADING, markets=["day_ahead", "ida1"], strategy=eager)
    assert order_in(quick_rig, receiver, "day_ahead", 10)["target_mwh"] == 10
    assert order_in(quick_rig, receiver, "ida1")["target_mwh"] > 10.5
    assert settled(quick_rig)["learned"]


@pytest.mark.parametrize("cause", ["missed", "paused", "refused"])
def test_what_a_market_did_not_trade_is_made_good_in_the_next(quick_rig, receiver, cause):
    quick_rig.put_asset(base=TRADING, markets=["day_ahead", "ida1", "ida2"])
    if cause == "paused":
        ok(quick_rig.post("/pause"))
    receiver.status = 503 if cause == "refused" else 204
    if cause != "missed":
        assert order_in(quick_rig, receiver, "day_ahead", 10) is None
    quick_rig.clock.now += HOUR
    ok(quick_rig.post("/resume"))
    receiver.status = 204
    assert volumes(order_in(quick_rig, receiver, "ida1", 10)) == (0, 10, 10)
    line = settled(quick_rig)  # with the last market missed
    assert (line["status"], line["sold_mwh"], line["learned"], line["price_basis"]) == (
        "missed",
        10,
        True,
        "day_ahead",
    )


def test_an_override_sets_the_target_in_the_open_markets_also_after_a_partial_fill(quick_rig, receiver):
    rig = quick_rig
    rig.put_asset(base=TRADING, markets=["day_ahead", "ida2", "continuous"])
    order_in(rig, receiver, "day_ahead", 10)
    rig.clock.now += HOUR
    ok(override(rig, 4))
    assert volumes(order_in(rig, receiver, "ida2")) == (10, 4, -6)
    ok(override(rig, None))
    assert volumes(order_in(rig, receiver, "ida2")) == (10, 10, 0)
    assert volumes(order_in(rig, receiver, "continuous", 16)) == (10, 16, 6)
    ok(report(rig, trade("part", "continuous", 2, 60)))
    ok(override(rig, 12))
    assert volumes(order_in(rig, receiver, "continuous")) == (10, 12, 2)
    assert settled(rig)["sold_mwh"] == 12


def test_a_late_trade_and_an_outage_change_an_open_order(quick_rig, receiver):
    quick_rig.put_asset(base=TRADING)
    order_in(quick_rig, receiver, "day_ahead", 10)
    order_in(quick_rig, receiver, "ida1")
    ok(report(quick_rig, trade("late", "day_ahead", 6, 50)))
    send_to(receiver.url, quick_rig)
    assert volumes(held_orders(receiver)[iso(AFTERNOON), "ida1"]) == (6, 10, 4)
    quick_rig.post(
        "/assets/default/outages", start=AFTERNOON, end=AFTERWARDS, available_mw=1
    ).raise_for_status()
    send_to(receiver.url, quick_rig)
    assert volumes(held_orders(receiver)[iso(AFTERNOON), "ida1"]) == (6, 1, -5)


def test_the_floor_and_the_advice_follow_the_last_market_that_cleared(quick_rig, receiver):
    rig = quick_rig
    set_prices(rig, day_ahead=-5)
    rig.put_asset(base=TRADING | FLOOR)

    def advice():
        return rig.get("/assets/default/advice", **{"from": AFTERNOON})["items"][0]["action"]

    order_in(rig, receiver, "day_ahead", 10)
    assert (volumes(order_in(rig, receiver, "ida1")), advice()) == ((0, 10, 10), "stop")
    rig.clock.now += HOUR
    ok(report(rig, trade("a", "ida1", 10, 30)))
    assert advice() == "run"
    order_in(rig, receiver, "ida2")
    rig.clock.now += HOUR
    store_prices(rig, ida2=-8)
    assert (volumes(order_in(rig, receiver, "ida3")), advice()) == ((0, 10, 10), "stop")
    line = settled(rig, production_mwh=0)
    assert (line["sold_mwh"], line["revenue_eur"]) == (0, pytest.approx(380))


def test_a_correction_says_how_far_from_the_day_ahead_price_it_may_trade(quick_rig, receiver):
    quick_rig.put_asset(base=TRADING, max_intraday_spread_eur_per_mwh=15)
    assert "max_buy_price" not in order_in(quick_rig, receiver, "day_ahead", 10)
    order = order_in(quick_rig, receiver, "ida1", 7)
    assert (order["max_buy_price"], order["min_sell_price"]) == (65, 35)
    quick_rig.clock.now += HOUR
    store_prices(quick_rig, ida1=66)
    assert volumes(order_in(quick_rig, receiver, "ida2")) == (10, 7, -3)
    settled(quick_rig)


def test_paper_trades_at_imported_prices_and_says_when_the_day_ahead_price_stands_in(quick_rig, receiver):
    rig = quick_rig
    rig.put_asset(base=TRADING | FLOOR, production="area", markets=["day_ahead", "ida1", "ida2"])
    for market, forecast_mwh in (("day_ahead", 10), ("ida1", 7), ("ida2", 8)):
        order_in(rig, receiver, market, forecast_mwh)
    rig.tick(AFTERWARDS)
    line = rig.line(start=AFTERNOON)
    surplus_eur = (line["production_mwh"] - 8) * 20
    assert (line["price_basis"], line["revenue_eur"]) == ("day_ahead", pytest.approx(400 + surplus_eur))
    store_prices(rig, ida1=-20, ida2=90)
    rig.tick(AFTERWARDS + MINUTE)
    line = rig.line(start=AFTERNOON)
    assert (line["price_basis"], line["revenue_eur"]) == (
        "caller",
        pytest.approx(500 + 200 + 720 + surplus_eur),
    )
    verify(rig.database)


def test_a_caller_drives_the_same_day_by_hand(quick_rig):
    rig = quick_rig
    rig.put_asset(
        base=CALLER_DRIVEN, settlement="single_price", strategy={"name": "forecast"}, markets=ALL_MARKETS
    )
    refused(rig.offer(AFTERNOON, forecast_mwh=10), 422, "market")
    first = ok(rig.offer(AFTERNOON, market="day_ahead", forecast_mwh=10))
    assert ok(rig.offer(AFTERNOON, market="day_ahead", forecast_mwh=10)) == first
    before = rig.dump()
    preview = rig.get("/assets/default/preview", delivery_start=AFTERNOON, market="ida1", forecast_mwh=7)
    assert rig.dump() == before
    assert volumes(preview) == volumes(ok(rig.offer(AFTERNOON, market="ida1", forecast_mwh=7))) == (10, 7, -3)
    refused(rig.offer(AFTERNOON, market="day_ahead", forecast_mwh=11), 409, "market")
    ok(report(rig, trade("b", "ida1", -2, -20)))
    assert volumes(ok(rig.offer(AFTERNOON, market="continuous", forecast_mwh=7))) == pytest.approx((8, 7, -1))
    outcome = {"production_mwh": 7.5, "forward_price": 50, "imbalance_price": 20}
    assert ok(rig.settle(AFTERNOON, **outcome))["revenue_eur"] == pytest.approx(500 + 40 - 50 + 10)
    assert verify(rig.database).orders == 3


def test_a_real_position_stays_real_and_in_its_area(quick_rig, receiver):
    quick_rig.put_asset(base=TRADING)
    order_in(quick_rig, receiver, "day_ahead", 10)
    quick_rig.clock.now += HOUR
    change(quick_rig, area="DK2")
    assert order_in(quick_rig, receiver, "ida1", 7)["area"] == "DK1"
    quick_rig.clock.now += HOUR
    change(quick_rig, production="area")
    assert order_in(quick_rig, receiver, "ida2") is None
    line = settled(quick_rig)
    assert (line["paper"], line["area"], line["sold_mwh"]) == (False, "DK1", 7)


def test_paper_orders_are_no_part_of_a_real_position(quick_rig, receiver):
    quick_rig.put_asset(base=TRADING, production="area", send_offers=True)
    assert order_in(quick_rig, receiver, "day_ahead", 10)["paper"]
    quick_rig.clock.now += HOUR
    change(quick_rig, production="metered")
    assert volumes(order_in(quick_rig, receiver, "ida1")) == (0, 10, 10)
    assert settled(quick_rig)["sold_mwh"] == 10


@pytest.mark.parametrize(
    ("before", "after"), [(ALL_MARKETS, []), ([], ALL_MARKETS)], ids=["dropped", "added"]
)
def test_a_change_of_markets_sells_no_period_twice(quick_rig, receiver, before, after):
    quick_rig.put_asset(base=TRADING, markets=before, gate="day_ahead")
    order_in(quick_rig, receiver, "day_ahead", 10)
    change(quick_rig, markets=after, gate="rolling")
    for market in ALL_MARKETS:
        order_in(quick_rig, receiver, market)
    assert sum(call.data["delivery_start"] == iso(AFTERNOON) for call in receiver.calls) == 1
    assert settled(quick_rig)["sold_mwh"] == pytest.approx(10)


def test_after_a_restore_nothing_is_traded_until_the_lost_market_is_reported(rig, receiver, tmp_path):
    rig.put_asset(base=TRADING)
    forecast(rig, 10)
    back_up(rig.database, tmp_path / "backup", rig.clock.now)
    order_in(rig, receiver, "day_ahead")
    rig.clock.now += HOUR
    restore(rig.database, tmp_path / "backup", rig.clock.now, "command", replace=True)
    assert order_in(rig, receiver, "ida1")["volume_mwh"] == 0
    ok(report(rig, trade("a", "day_ahead", 6, 50)))
    assert volumes(order_in(rig, receiver, "ida1")) == (6, 10, 4)
    settled(rig)


@pytest.mark.parametrize(
    ("tampering", "named"),
    [
        ("UPDATE orders SET volume_mwh = 1 WHERE market = 'ida1'", "volume_mwh"),
        ("UPDATE orders SET target_mwh = target_mwh + 1, volume_mwh = volume_mwh + 1", "target_mwh"),
        ("DELETE FROM orders WHERE market = 'day_ahead'", "no order in day_ahead"),
        ("UPDATE orders SET made_at = '2025-11-11 00:00:00.000000'", "not open"),
    ],
)
def test_verify_rebuilds_every_order(quick_rig, receiver, tampering, named):
    quick_rig.put_asset(base=TRADING)
    order_in(quick_rig, receiver, "day_ahead", 10)
    order_in(quick_rig, receiver, "ida1", 7)
    with quick_rig.database.write() as connection:
        connection.exec_driver_sql(tampering)
    with pytest.raises(DifferenceError, match=named):
        verify(quick_rig.database)


def test_the_default_schedule_meets_every_gate(quick_rig, receiver):
    quick_rig.put_asset(base=TRADING)
    forecast(quick_rig, 10)
    while quick_rig.clock.now <= CYCLES["continuous"]:
        quick_rig.tick()
        quick_rig.clock.now += HOUR
    orders = quick_rig.line(start=AFTERNOON)["orders"]
    assert [each["market"] for each in orders] == ALL_MARKETS
