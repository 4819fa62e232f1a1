"""A restore while an order stands at the exchange, or its result is awaited."""

import pytest

from app.audit.verify import verify
from tests.support.exchange import QUARTER
from tests.support.markets import AFTERNOON, CYCLES, report, trade
from tests.support.rig import ok
from windbid.market.periods import iso

AT = iso(AFTERNOON)


@pytest.mark.parametrize("minutes", [1, 120], ids=["before the gate", "after it"])
def test_the_order_is_known_by_its_mark(trading, tmp_path, minutes):
    trading.farm()
    restore_later = trading.back_up(tmp_path)
    trading.order("day_ahead", 2.5)
    trading.sync()
    restore_later(minutes)
    if minutes == 1:
        trading.order("day_ahead", 2.5)
    trading.sync()
    trading.sync(CYCLES["ida1"])
    assert trading.book_mwh() == trading.booked_mwh() == {("day_ahead", AT): 2.5}
    assert trading.writes().count("POST") == 1
    corrections = [trading.order("ida1", 2, start=AFTERNOON + n * QUARTER) for n in (0, 1)]
    assert [order["volume_mwh"] for order in corrections] == [-0.5, 2]
    verify(trading.rig.database)


def test_a_trade_that_is_reported_and_also_comes_back_is_not_bought_back_twice(member, tmp_path):
    restore_later = member.back_up(tmp_path)
    member.order("day_ahead", 3)
    member.sync()
    restore_later(120)
    ok(report(member.rig, trade("from-the-screen", "day_ahead", 3, 50)))
    member.sync(CYCLES["ida1"])
    assert member.order("ida1", 1)["volume_mwh"] == -3
    assert "the exchange has 3 MWh" in member.alerts()["exchange_difference"]
    ok(member.rig.http.delete("/assets/default/trades/from-the-screen"))
    assert member.order("ida1", 1)["volume_mwh"] == -2
    verify(member.rig.database)


def test_a_fill_that_is_shared_by_the_backups_orders_raises_an_alert(member, tmp_path):
    member.farm("other")
    member.order("day_ahead", 2.5, "other")
    member.sync()
    restore_later = member.back_up(tmp_path)
    member.order("day_ahead", 0)
    member.sync()
    restore_later(30)
    member.after("day_ahead")
    assert member.booked_mwh("default", "other") == {("day_ahead", AT): 2.5}
    assert "shared by the older orders" in member.alerts()["exchange_order"]


def test_a_paused_asset_keeps_its_share(member, tmp_path):
    member.sync()
    ok(member.rig.post("/assets/default/pause"))
    member.farm("other")
    member.order("day_ahead", 1, "other")
    restore_later = member.back_up(tmp_path)
    member.sync()
    restore_later(1)
    member.sync()
    (order,) = member.rig.get("/exchange/orders")["items"]
    assert (order["assets"], order["sells_mwh"]) == (["default", "other"], 3.5)


def test_a_withdrawn_order_that_goes_out_again_is_named(member, tmp_path):
    member.sync()
    restore_later = member.back_up(tmp_path)
    assert ok(member.rig.post("/withdraw"))["confirmed"]
    restore_later(1)
    member.sync()
    assert member.rig.get("/exchange/orders")["items"][0]["state"] == "placed"
    assert AT in member.alerts()["restored_offers"]
