"""Reported trades, and the money that follows from them."""

import pytest

from app.audit.differences import DifferenceError
from app.audit.verify import verify
from tests.support.markets import AFTERNOON, AFTERWARDS, report, set_prices, trade
from tests.support.receiver import send_to
from tests.support.rig import CALLER_DRIVEN, DAY, HOUR, METERED, NOON, ok, refused
from windbid.market.periods import MINUTE, iso

CALLER = CALLER_DRIVEN | {"settlement": "single_price"}
DAYS_TRADES = [trade("a", "day_ahead", 10, 50), trade("b", "ida1", -3, -20), trade("c", "continuous", 1, 90)]
OUTCOME = {"production_mwh": 7.5, "forward_price": 50, "imbalance_price": 20}
URL = "/assets/default/trades"


def ids(rig, **query):
    return [each["id"] for each in rig.get(URL, **query)["items"]]


@pytest.mark.parametrize("is_offered", [True, False])
def test_money_follows_the_trades_and_a_cancellation_restates_it(rig, is_offered):
    rig.put_asset(base=CALLER)
    if is_offered:
        ok(rig.offer(AFTERNOON, forecast_mwh=42))
    assert ok(report(rig, *DAYS_TRADES))["added"] == 3
    assert rig.line(start=AFTERNOON)["sold_mwh"] == 8
    assert ok(rig.settle(AFTERNOON, **OUTCOME))["revenue_eur"] == pytest.approx(640)
    refused(rig.http.delete(f"{URL}/c"), 409, "correction")
    for _ in range(2):
        assert ok(rig.http.delete(f"{URL}/c?correction=true"))["cancelled"]
    assert ok(report(rig, *DAYS_TRADES))["added"] == 0
    line = rig.line(start=AFTERNOON)
    assert (line["sold_mwh"], line["confirmed"], line["corrections"]) == (7, True, 1)
    assert line["revenue_eur"] == pytest.approx(570)
    assert (ids(rig), ids(rig, cancelled=True)) == (["a", "b"], ["a", "b", "c"])
    total = rig.get("/statement", month="2025-11")["total"]
    assert [total[name] for name in ("sales_eur", "imbalance_eur", "revenue_eur")] == pytest.approx(
        [560, 10, 570]
    )
    verify(rig.database)


def test_a_closed_position_keeps_what_its_trades_earned_and_pays_the_fee(quick_rig):
    quick_rig.put_asset(base=CALLER, imbalance_fee_eur_per_mwh=2)
    ok(report(quick_rig, trade("a", "day_ahead", 10, 50), trade("b", "ida2", -10, -5)))
    assert ok(quick_rig.settle(AFTERNOON, **OUTCOME))["revenue_eur"] == pytest.approx(550 + 7.5 * 18)


def test_one_trade_gives_the_same_figures_as_sold_mwh_and_a_traded_price(quick_rig):
    lines = []
    for asset in ("by-trade", "by-settle"):
        quick_rig.put_asset(asset, CALLER)
        ok(quick_rig.offer(AFTERNOON, asset=asset, forecast_mwh=9))
        ok(quick_rig.settle(AFTERNOON, asset=asset, **OUTCOME))
        if asset == "by-trade":
            ok(report(quick_rig, trade(1, "continuous", 6, 70), asset=asset, correction=True))
        else:
            ok(quick_rig.settle(AFTERNOON, asset=asset, sold_mwh=6, forward_price=70, correction=True))
        line = quick_rig.line(asset, AFTERNOON)
        lines.append(line | {"asset": None, "trades": [each | {"id": None} for each in line["trades"]]})
    assert lines[0] == lines[1]


def test_a_trade_is_shared_among_the_periods_that_it_spans(quick_rig):
    quick_rig.put_asset(base=CALLER, period_minutes=15)
    ok(report(quick_rig, trade("hour", "day_ahead", 10, 50, delivery_end=AFTERNOON + HOUR)))
    assert [line["sold_mwh"] for line in quick_rig.ledger()] == [2.5] * 4
    ok(quick_rig.http.delete(f"{URL}/hour"))
    assert [line["sold_mwh"] for line in quick_rig.ledger()] == [0] * 4
    verify(quick_rig.database)


@pytest.mark.parametrize(
    ("faulty", "status", "field"),
    [
        (trade("a", "day_ahead", 11, 50), 409, "volume_mwh"),
        (trade("new", "ida1", 2, 50, AFTERNOON + DAY), 409, "market"),
        (trade("x", "ida1", 1, 50, AFTERNOON + MINUTE), 422, "delivery_start"),
        (trade("x", "ida1", 1, 50, delivery_end=AFTERNOON), 422, "delivery_end"),
        (trade("x", "ida3", 1, 50, AFTERNOON - 6 * HOUR), 422, "market"),
        (trade("x", "ida1", -9000, 50), 422, "volume_mwh"),
        (trade("x", "ida1", 1, None), 422, "price"),
        (trade("x", "ida1", 1, 50, NOON), 409, "correction"),
    ],
)
def test_one_faulty_trade_stores_none(quick_rig, faulty, status, field):
    quick_rig.put_asset(base=CALLER)
    ok(report(quick_rig, DAYS_TRADES[0], trade("old", "ida1", 1, 5, NOON)))
    ok(quick_rig.settle(**OUTCOME))
    before = quick_rig.dump()
    refused(
        report(quick_rig, trade("new", "ida2", 2, 50, AFTERNOON + DAY), faulty), status, f"items.1.{field}"
    )
    assert quick_rig.dump() == before


def test_settle_refuses_only_what_follows_from_the_trades(quick_rig):
    set_prices(quick_rig)
    quick_rig.put_asset(base=METERED)
    ok(report(quick_rig, *DAYS_TRADES))
    quick_rig.tick(AFTERWARDS)
    refused(quick_rig.settle(AFTERNOON, sold_mwh=8), 409, "sold_mwh")
    refused(quick_rig.settle(AFTERNOON, forward_price=70), 409, "forward_price")
    assert ok(quick_rig.settle(AFTERNOON, **OUTCOME | {"forward_price": 99}))["revenue_eur"] == pytest.approx(
        640
    )
    verify(quick_rig.database)


def test_a_partial_fill_does_not_freeze_an_offer_and_outlives_a_move_to_paper(open_rig, sqlite_url, receiver):
    rig = open_rig(sqlite_url, has_webhook=True)
    set_prices(rig)
    rig.put_asset(base=METERED)
    rig.tick()
    ok(report(rig, trade("part", "continuous", 1, 60, NOON)))
    ok(rig.post(f"/assets/default/offers/{iso(NOON)}/override", offer_mwh=1, reason="Icing"))
    send_to(receiver.url, rig)
    assert receiver.holds["default", iso(NOON)] == 1
    ok(rig.http.patch("/assets/default", json={"production": "area", "area": "DK2"}))
    rig.tick(NOON + 2 * HOUR)
    ok(rig.settle(production_mwh=3))
    line = rig.line()
    assert (line["paper"], line["area"], line["revenue_eur"]) == (False, "DK1", pytest.approx(100))
    verify(rig.database)


def test_trades_are_listed_a_page_at_a_time(rig):
    rig.put_asset(base=CALLER)
    ok(report(rig, *DAYS_TRADES, trade("early/1_", "ida1", 1, 5, NOON)))
    first = rig.get(URL, limit=2)
    assert ids(rig, limit=2) + ids(rig, cursor=first["next_cursor"]) == ["early/1_", "a", "b", "c"]
    assert ids(rig, **{"from": AFTERNOON, "to": AFTERNOON + HOUR}) == ["a", "b", "c"]
    ok(rig.http.delete(f"{URL}/early/1_"))
    refused(rig.http.delete(f"{URL}/unknown"), 404, "trade")


@pytest.mark.parametrize(
    "tampering",
    [
        "UPDATE trades SET price = 51 WHERE id = 'a'",
        "DELETE FROM trades WHERE id = 'b'",
        "UPDATE periods SET sold_mwh = 9",
    ],
)
def test_verify_checks_a_period_against_the_record_of_trades(quick_rig, tampering):
    quick_rig.put_asset(base=CALLER)
    ok(report(quick_rig, *DAYS_TRADES))
    ok(quick_rig.settle(AFTERNOON, **OUTCOME))
    with quick_rig.database.write() as connection:
        connection.exec_driver_sql(tampering)
    with pytest.raises(DifferenceError, match=r"trades|sold_mwh"):
        verify(quick_rig.database)
