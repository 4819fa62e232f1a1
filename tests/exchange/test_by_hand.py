"""A person bids in the portfolio, or changes Windbid's order, in the exchange's own system."""

import pytest

from app.audit.verify import verify
from app.exchange.member import signed_in
from app.exchange.placement import place_orders
from app.exchange.results import collect_results
from tests.exchange.conftest import Trading
from tests.support.exchange import QUARTER, SECOND_PORTFOLIO
from tests.support.markets import AFTERNOON, CYCLES, report, trade
from tests.support.rig import ok
from windbid.market.periods import MINUTE, iso

AT, UNTOUCHED = iso(AFTERNOON), AFTERNOON + QUARTER


def the_exchange_fails(trading, _):
    trading.order("day_ahead", 1)
    trading.faults(status=503)
    trading.sync()
    assert "Report what you trade by hand" in trading.alerts()["exchange_order"]
    trading.faults()


def windbid_is_down(*_):
    pass


def all_is_withdrawn(trading, _):
    trading.order("day_ahead", 1)
    ok(trading.rig.post("/withdraw"))
    trading.at(CYCLES["day_ahead"] + 5 * MINUTE)
    return lambda: ok(trading.rig.post("/resume"))


def a_backup_is_restored(trading, folder):
    restore_later = trading.back_up(folder)
    return lambda: restore_later(30)


@pytest.mark.parametrize(
    "mishap", [the_exchange_fails, windbid_is_down, all_is_withdrawn, a_backup_is_restored]
)
def test_what_a_person_has_sold_is_not_sold_again(trading, tmp_path, mishap):
    trading.farm()
    put_right = mishap(trading, tmp_path)
    trading.bid_by_hand(12)
    if put_right:
        put_right()
    trading.sync(CYCLES["ida1"])

    assert "not Windbid's has traded" in trading.alerts()["exchange_order"]
    assert [trading.order("ida1", 4, start=start)["volume_mwh"] for start in (AFTERNOON, UNTOUCHED)] == [0, 4]
    ok(report(trading.rig, trade("by-hand", "day_ahead", 3, 50)))
    trading.sync()
    trading.after("ida1")
    assert trading.book_mwh() == trading.booked_mwh()
    assert trading.book_mwh() == {("day_ahead", AT): 3, ("ida1", AT): 1, ("ida1", iso(UNTOUCHED)): 4}
    verify(trading.rig.database)


def test_an_order_is_taken_back_when_a_late_result_shows_a_bid_by_hand(trading_on_both):
    trading = trading_on_both
    trading.farm()
    trading.bid_by_hand(12)
    trading.at(CYCLES["ida1"])
    assert trading.order("ida1", 4)["volume_mwh"] == 4
    trading.sync()
    trading.after("ida1")
    assert trading.book_mwh() == {("day_ahead", AT): 3}


@pytest.mark.parametrize("is_seen_first", [True, False], ids=["after the result", "before it"])
def test_a_change_of_portfolio_does_not_lift_the_hold(trading, is_seen_first):
    trading.farm()
    trading.order("day_ahead", 4)
    trading.bid_by_hand(16)
    trading.sync()
    if is_seen_first:
        trading.after("day_ahead")
    trading.farm(nordpool_portfolio=SECOND_PORTFOLIO)
    trading.sync(CYCLES["ida1"])
    trading.order("ida1", 4)
    trading.sync()
    trading.after("ida1")
    assert trading.book_mwh() == {("day_ahead", AT): 4}


def test_a_paused_assets_share_is_held_too(trading):
    trading.farm()
    trading.bid_by_hand(16)
    trading.order("ida1", 4)
    trading.sync()
    ok(trading.rig.post("/assets/default/pause"))
    trading.after("day_ahead")
    trading.after("ida1")
    assert trading.book_mwh() == {("day_ahead", AT): 4}


def test_a_result_is_read_before_the_gate_when_an_outage_ends_just_in_time(trading):
    trading.farm()
    trading.bid_by_hand(16)
    trading.at(CYCLES["ida1"])
    trading.order("ida1", 4)
    for minutes, faults in [(6, {"status": 503}), (8, {}), (9, {})]:  # the gate is at 10
        trading.faults(**faults)
        trading.at(CYCLES["ida1"] + minutes * MINUTE)
        with signed_in(trading.rig.service, trading.settings) as member:
            collect_results(member)
            place_orders(member)
    trading.after("ida1")
    assert trading.book_mwh() == {("day_ahead", AT): 4}


def sell_12_mw_by_hand(exchange):
    points = [{"price": price, "volume": -12} for price in (-600, 4000)]
    order = {"orderId": "by-hand", "state": "New", "comment": "", "portfolio": "Demo Wind", "areaCode": "DK1"}
    exchange.orders.append(order | {"curves": [{"contractId": AT, "curvePoints": points}]})


def test_a_bid_by_hand_is_seen_though_its_trades_come_after_the_auctions_state(quick_rig, exchange):
    trading = Trading(quick_rig, exchange.url)
    trading.farm()
    sell_12_mw_by_hand(exchange)
    exchange.status = "PreliminaryResults"
    exchange.interject = lambda _, path, __: (200, []) if path.endswith("trades") else None
    trading.after("day_ahead")
    exchange.status, exchange.interject = "Final", lambda *_: None
    trading.sync(CYCLES["ida1"])
    assert trading.order("ida1", 4)["volume_mwh"] == 0


def test_a_residual_beside_a_bid_by_hand_is_that_bids(member, exchange):
    member.sync()
    ok(member.rig.post("/withdraw"))
    sell_12_mw_by_hand(exchange)
    exchange.residuals_mw[AFTERNOON] = 0.1
    member.after("day_ahead")
    ok(member.rig.post("/resume"))
    ok(report(member.rig, trade("by-hand", "day_ahead", 3.025, 50)))
    assert ok(member.rig.post("/exchange/reconcile"))["agrees"]
    assert member.order("ida1", 0)["volume_mwh"] == -3.025


def test_a_persons_order_is_left_alone_though_its_comment_names_windbid(trading):
    trading.farm()
    trading.order("day_ahead", 1)
    trading.faults(status=503)
    trading.sync()
    assert "503" in trading.alerts()["exchange_order"]
    trading.faults()
    trading.bid_by_hand(16, "Windbid is down")
    trading.sync()
    assert (trading.writes(), "not Windbid's" in trading.alerts()["exchange_order"]) == ([], True)


def test_an_edit_of_windbids_own_order_is_put_back_and_told(member, exchange):
    member.sync()
    for point in exchange.orders[0]["curves"][0]["curvePoints"]:
        point["volume"] = -15
    member.sync()
    member.sync()
    assert "has put it back" in member.alerts()["exchange_order"]
    member.after("day_ahead")
    assert member.booked_mwh() == {("day_ahead", AT): 2.5}
