"""A change or a failure in the middle of an order's life."""

from functools import partial

import pytest

from app.audit.verify import verify
from app.exchange.member import signed_in
from app.exchange.reconciliation import reconcile_if_due
from tests.support.exchange import QUARTER, SECOND_PORTFOLIO, sold_mw
from tests.support.markets import AFTERNOON, CYCLES, report, trade
from tests.support.rig import DAY, HOUR, ok
from windbid.market.periods import MINUTE, iso

AT = iso(AFTERNOON)
SOLD = {("day_ahead", AT): 2.5}


def test_a_change_to_zero_that_was_not_read_back_still_limits_the_next_sale(member, exchange):
    def failing_from_the_write(method, *_):
        if method == "PATCH":
            exchange.interject = lambda *_: (503, {})
            return 503, {}
        return None

    member.sync()
    member.order("day_ahead", 0)
    exchange.interject = failing_from_the_write
    member.sync()
    member.sync(CYCLES["ida1"])
    assert member.order("ida1", 4)["volume_mwh"] == 5 - 2.5


def test_an_alert_of_a_cut_does_not_keep_a_failed_change_from_being_told(trading):
    trading.farm(capacity_mw=800)
    trading.order("day_ahead", 150)
    trading.sync()
    assert "volume limit" in trading.alerts()["exchange_order"]
    trading.order("day_ahead", 0)
    trading.faults(status=503)
    trading.sync()
    trading.alerts()
    assert sorted("503" in alert["message"] for alert in trading.rig.get("/alerts")["items"]) == [False, True]


def test_a_position_is_corrected_in_the_portfolio_that_holds_it(trading):
    trading.farm()
    trading.order("day_ahead", 4)
    trading.sync()
    trading.farm(nordpool_portfolio=SECOND_PORTFOLIO)
    trading.sync(CYCLES["ida1"])
    for start in (AFTERNOON, AFTERNOON + QUARTER):
        trading.order("ida1", 1, start=start)
    trading.sync()
    trading.after("ida1")
    book = [(each["portfolio"], each["mwh"]) for each in trading.book().values()]
    assert book == [("Demo Wind", 4), ("Demo Wind", -3), (SECOND_PORTFOLIO, 1)]
    assert trading.book_mwh() == trading.booked_mwh()
    with signed_in(trading.rig.service, trading.settings) as member:
        reconcile_if_due(member)
    assert (ok(trading.rig.post("/exchange/reconcile"))["agrees"], trading.alerts()) == (True, {})


def test_the_dry_run_shows_what_is_sent_after_a_change_of_area(trading):
    trading.farm()
    trading.order("day_ahead", 4)
    trading.sync()
    trading.sync(CYCLES["ida1"])
    trading.farm(area="DK2")
    trading.order("ida1", 1)
    shown = {
        each["order"]["areaCode"]: each["order"] for each in trading.rig.get("/exchange/preview")["items"]
    }
    trading.sync()
    sent = trading.rig.get("/exchange/requests")["items"][-1]["body"]
    assert shown["DK1"]["curves"] == sent["curves"] != []


def fill_an_hour_unevenly(member, exchange, **terms):
    """Sell 2 MW in the hour's first quarter, and 8 in the others. Return the function that orders for that hour."""
    member.farm("hourly", period_minutes=60, **terms)
    order = partial(member.order, asset="hourly", start=AFTERNOON + HOUR)
    order("day_ahead", 8)
    member.sync()
    exchange.residuals_mw[AFTERNOON + HOUR] = -6
    member.sync(CYCLES["ida1"])
    return order


def placed_mw(member, exchange, market):
    exchange.gate, exchange.orders = CYCLES[market] + 10 * MINUTE, []
    member.sync(CYCLES[market])
    return [sold_mw(curve["curvePoints"], 50) for order in exchange.orders for curve in order["curves"]]


def test_an_hourly_asset_buys_back_only_what_each_quarter_has_sold(member, exchange):
    order = fill_an_hour_unevenly(member, exchange)
    assert order("ida1", 5)["warnings"] == []  # which every quarter has room for
    order("ida1", 0)
    assert placed_mw(member, exchange, "ida1") == [-2] * 4
    member.alerts()
    told = {alert["kind"]: alert["message"] for alert in member.rig.get("/alerts")["items"]}
    assert "Trade the rest by hand" in told["order_held_back"]


def test_an_hourly_asset_counts_no_unknown_result_towards_its_emptiest_quarter(member, exchange):
    order = fill_an_hour_unevenly(member, exchange)
    order("ida1", 12)
    assert placed_mw(member, exchange, "ida1") == [5.5] * 4
    placed_mw(member, exchange, "ida2")  # IDA1's result never comes
    order("ida2", 0)
    assert placed_mw(member, exchange, "ida2") == [-2] * 4


def test_an_hourly_assets_continuous_order_is_bound_by_its_quarters(member, exchange):
    order = fill_an_hour_unevenly(member, exchange, markets=["day_ahead", "continuous"])
    assert [order("continuous", forecast_mwh)["volume_mwh"] for forecast_mwh in (0, 20)] == [-2, 12]
    verify(member.rig.database)


def test_a_fill_is_booked_after_the_capacity_was_lowered(member):
    member.sync()
    member.at(CYCLES["day_ahead"] + 20 * MINUTE)
    member.farm(capacity_mw=4)
    member.after("day_ahead")
    assert member.booked_mwh() == SOLD
    verify(member.rig.database)


@pytest.mark.parametrize("is_mended", [True, False], ids=["mended", "gone from the exchange"])
def test_a_difference_can_clear_after_a_week(member, exchange, is_mended):
    member.farm(markets=["day_ahead"])
    member.sync()
    member.after("day_ahead")
    ok(report(member.rig, trade("twice", "day_ahead", 2.5, 50)))
    for days in (6, 2):
        member.at(member.rig.clock.now + days * DAY)
        assert not ok(member.rig.post("/exchange/reconcile"))["agrees"]
    if is_mended:
        ok(member.rig.http.delete("/assets/default/trades/twice?correction=true"))
    else:
        exchange.interject = lambda _, path, __: (404, {}) if path.endswith("trades") else None
    assert (ok(member.rig.post("/exchange/reconcile"))["agrees"], member.alerts()) == (True, {})


def test_an_order_in_the_test_environment_does_not_spoil_a_real_withdrawal(member):
    member.sign_in("test")
    member.order("day_ahead", 2.5, start=AFTERNOON + QUARTER)
    member.sync()
    assert ok(member.rig.post("/withdraw"))["confirmed"]
    member.sign_in("production")
    done = ok(member.rig.post("/withdraw"))
    assert (done["confirmed"], ["(test)" in warning for warning in done["warnings"]]) == (True, [True])
    assert "paused" in member.rig.get("/exchange/preview")["items"][0]["warnings"][0]


def test_a_withdrawal_in_the_test_environment_is_not_confirmed_while_a_real_order_stands(member):
    member.sync()
    member.sign_in("test")
    assert not ok(member.rig.post("/withdraw"))["confirmed"]


def test_archiving_warns_of_a_share_that_stands(member):
    member.sync()
    assert "Nord Pool" in member.rig.http.delete("/assets/default").headers["Windbid-Warning"]


@pytest.mark.parametrize(
    ("markets", "is_missed"), [(["day_ahead"], False), (["day_ahead", "continuous"], True)]
)
def test_a_webhook_is_missed_only_for_continuous_orders(member, markets, is_missed):
    member.farm(markets=markets, send_offers=True)
    assert ("No webhook" in str(member.rig.get("/status")["assets"])) == is_missed
