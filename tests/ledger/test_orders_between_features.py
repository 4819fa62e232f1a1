"""Orders and trades where they meet the rest: overrides, changes, pauses, archives, uploads and a wrong clock."""

import pytest

from app.audit.verify import verify
from app.monitoring.alerts import AlertWatcher
from app.uploads import batches, settling
from tests.support.markets import (
    AFTERNOON,
    AFTERWARDS,
    ALL_MARKETS,
    CYCLES,
    TRADING,
    held_orders,
    order_in,
    report,
    set_prices,
    store_prices,
    trade,
)
from tests.support.receiver import send_to
from tests.support.rig import DAY, HOUR, NOON, SENDING, ok, refused
from windbid.market.periods import MINUTE, iso

BY_HAND = SENDING | {"strategy": {"name": "forecast"}, "markets": ALL_MARKETS, "settlement": "single_price"}


@pytest.fixture
def rig(open_rig, sqlite_url):
    rig = open_rig(sqlite_url, history=DAY, has_webhook=True)
    set_prices(rig)
    return rig


def ask(rig, market, forecast_mwh=10, **more):
    return ok(rig.offer(AFTERNOON, market=market, forecast_mwh=forecast_mwh, **more))


def change(rig, **fields):
    ok(rig.http.patch("/assets/default", json=fields))


def held_mwh(rig, receiver):
    send_to(receiver.url, rig)
    held = held_orders(receiver).items()
    return {market: order["volume_mwh"] for (start, market), order in held if start == iso(AFTERNOON)}


@pytest.mark.parametrize("gate_minutes", [None, 60])
def test_a_caller_who_asks_again_gets_the_newest_override(rig, gate_minutes):
    rig.put_asset(base=BY_HAND, gate_minutes=gate_minutes, send_offers=False)
    for offer_mwh, target_mwh in ((4, 4), (6, 6), (None, 10)):
        ask(rig, "ida1")
        ok(rig.post(f"/assets/default/offers/{iso(AFTERNOON)}/override", offer_mwh=offer_mwh, reason="Ice"))
        assert ask(rig, "ida1")["target_mwh"] == target_mwh
    verify(rig.database)


def test_a_new_order_moves_the_open_orders_of_later_markets(rig, receiver):
    rig.put_asset(base=BY_HAND)
    ask(rig, "ida2", 7)
    ask(rig, "continuous", 8)
    ask(rig, "day_ahead", 10)
    assert held_mwh(rig, receiver) == pytest.approx({"day_ahead": 10, "ida2": -3, "continuous": 1})
    verify(rig.database)


def test_what_a_clock_ahead_has_ordered_is_not_sold_twice_and_verifies(rig, receiver):
    rig.put_asset(base=TRADING, markets=["day_ahead", "ida2"])
    rig.tick(CYCLES["day_ahead"] - 2 * HOUR)
    assert order_in(rig, receiver, "ida2", 10)["volume_mwh"] == 10
    order_in(rig, receiver, "day_ahead")
    assert held_mwh(rig, receiver) == {"day_ahead": 10, "ida2": 0}
    ok(report(rig, trade("a", "day_ahead", 6, 50)))
    assert held_mwh(rig, receiver) == {"day_ahead": 10, "ida2": 4}
    verify(rig.database)


def test_an_order_that_a_clock_ahead_let_expire_is_sent_after_all(rig, receiver):
    rig.put_asset(base=BY_HAND)
    rig.tick(CYCLES["day_ahead"] - HOUR)
    ask(rig, "day_ahead")
    rig.tick(CYCLES["ida2"])
    AlertWatcher(rig.service).check_deliveries()
    rig.tick(CYCLES["day_ahead"])
    assert held_mwh(rig, receiver) == {"day_ahead": 10}


def test_a_day_ahead_price_that_came_with_one_order_holds_for_the_period(rig):
    rig.put_asset(base=BY_HAND, gate_minutes=None, send_offers=False, price_floor_eur_per_mwh=0)
    ask(rig, "day_ahead")
    assert ask(rig, "ida1", forward_price=-10)["position_mwh"] == 0
    assert rig.line(start=AFTERNOON)["sold_mwh"] == 0
    assert [ask(rig, market)["position_mwh"] for market in ("ida2", "continuous")] == [0, 0]
    ok(report(rig, trade("none", "day_ahead", 0, None)))
    assert rig.get("/assets/default/advice", **{"from": AFTERNOON})["items"][0]["action"] == "stop"
    assert (
        ok(rig.settle(AFTERNOON, production_mwh=0, surplus_penalty=1, shortfall_penalty=0))["sold_mwh"] == 0
    )
    verify(rig.database)


def test_the_next_order_rests_on_one_in_a_market_that_was_dropped(rig):
    rig.put_asset(base=BY_HAND, send_offers=False, gate_minutes=360)
    ask(rig, "day_ahead", 10)
    ask(rig, "continuous", 7)
    change(rig, markets=["day_ahead", "ida3"])
    assert ask(rig, "ida3", 7)["volume_mwh"] == pytest.approx(0)
    verify(rig.database)


def test_a_dropped_markets_order_keeps_that_markets_price(rig, receiver):
    rig.put_asset(base=TRADING, markets=["day_ahead", "ida1", "ida2"], price_floor_eur_per_mwh=0)
    order_in(rig, receiver, "day_ahead", 10)
    order_in(rig, receiver, "ida1")
    rig.clock.now += HOUR
    store_prices(rig, ida1=-8)
    change(rig, markets=["day_ahead", "ida2"])
    assert order_in(rig, receiver, "ida2")["position_mwh"] == 0
    rig.tick(AFTERWARDS)
    assert ok(rig.settle(AFTERNOON, production_mwh=0))["revenue_eur"] == pytest.approx(580)
    rig.tick(AFTERWARDS + MINUTE)
    assert rig.line(start=AFTERNOON)["corrections"] == 0
    verify(rig.database)


def test_continuous_trading_can_be_added_with_its_own_gate_after_the_auction(rig):
    rig.put_asset(base=BY_HAND, markets=["day_ahead"], send_offers=False)
    ask(rig, "day_ahead")
    rig.clock.now += HOUR
    change(rig, markets=["day_ahead", "continuous"], gate_minutes=30)
    assert ask(rig, "continuous", 7)["volume_mwh"] == pytest.approx(-3)


@pytest.mark.parametrize("base", [BY_HAND, TRADING], ids=["by hand", "autonomous"])
def test_unarchiving_sends_the_orders_that_archiving_stopped(rig, receiver, base):
    rig.put_asset(base=base)
    ask(rig, "day_ahead")
    rig.http.delete("/assets/default").raise_for_status()
    ok(rig.post("/assets/default/unarchive"))
    assert held_mwh(rig, receiver) == {"day_ahead": 10}
    verify(rig.database)


def test_a_general_resume_brings_a_callers_open_order_up_to_date(open_rig, database_url, receiver):
    rig = open_rig(database_url, has_webhook=True)
    rig.put_asset(base=BY_HAND)
    ask(rig, "day_ahead")
    ask(rig, "ida1")
    send_to(receiver.url, rig)
    ok(rig.post("/pause"))
    ok(report(rig, trade("a", "day_ahead", 6, 50)))
    ok(rig.post("/resume"))
    assert held_mwh(rig, receiver)["ida1"] == 4


def test_an_order_from_before_the_webhook_is_sent_when_the_caller_asks_again(rig, receiver):
    rig.service.has_webhook = False
    rig.put_asset(base=BY_HAND)
    ask(rig, "day_ahead")
    rig.service.has_webhook = True
    assert ask(rig, "day_ahead")["order_number"] == 2
    assert held_mwh(rig, receiver) == {"day_ahead": 10}


def test_an_order_is_not_sent_again_for_less_than_a_kilowatt_hour(rig, receiver):
    rig.put_asset(base=TRADING, markets=["day_ahead", "ida1"])
    for market in ("day_ahead", "ida1"):
        numbers = [order_in(rig, receiver, market, mwh)["order_number"] for mwh in (10, 10.0009, 10.0018)]
        assert numbers == [1, 1, 2]
    verify(rig.database)


@pytest.mark.parametrize("step_values", [1, 5000], ids=["in steps", "at once"])
def test_an_upload_cannot_say_what_was_sold_where_trades_do(rig, monkeypatch, step_values):
    monkeypatch.setattr(batches, "STEP_VALUES", step_values)
    monkeypatch.setattr(settling, "STEP_PERIODS", step_values)
    rig.put_asset(gate_minutes=None)
    ok(rig.offer(NOON, forecast_mwh=5))
    ok(report(rig, trade("a", "day_ahead", 6, 50)))
    before = rig.dump()
    rows = [{"delivery_start": start, "production_mwh": 4, "sold_mwh": 5} for start in (NOON, AFTERNOON)]
    assert "trades" in refused(rig.post("/assets/default/data", rows=rows, correction=True), 409)
    assert rig.dump() == before


def test_a_trade_that_overtakes_a_queued_upload_stands_and_the_reading_is_entered(rig):
    rig.put_asset(gate_minutes=None)
    ok(report(rig, trade("a", "day_ahead", 6, 50)))
    entry = settling.UploadEntry(int(AFTERNOON.timestamp()), 4, 5, 40)
    with rig.service.desk() as work:
        settling.queue(work, "default", [settling.SettlementStep([entry], None)])
    rig.clock.now += HOUR
    batches.clear_abandoned_uploads(rig.service, lambda: False)
    line = rig.line(start=AFTERNOON)
    assert (line["production_mwh"], line["sold_mwh"]) == (4, 6)
