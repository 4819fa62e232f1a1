"""Curve orders and their results, against the exchange's own book."""

import pytest

from app.audit.verify import verify
from app.exchange.member import signed_in
from app.exchange.portfolio_curves import QUARTER
from tests.support.markets import AFTERNOON, ALL_MARKETS, CYCLES, report, trade
from tests.support.receiver import send_to
from tests.support.rig import HOUR, ok, refused
from windbid.market.periods import DAY, iso
from windbid.sources.nordpool import NordPool

AT = iso(AFTERNOON)
SOLD = {("day_ahead", AT): 2.5}
OTHER_ANSWERS = {"second_post": "replace", "patch": "merge", "unsigned_trades": True, "prices_in_array": True}


@pytest.mark.parametrize("faults", [{}, OTHER_ANSWERS], ids=["usual", "other answers"])
def test_two_farms_share_one_curve_and_opposite_orders_cross(trading_on_both, faults):
    trading = trading_on_both
    trading.faults(**faults)
    trading.farm("a", price_floor_eur_per_mwh=0)
    trading.farm("b")
    trading.farm("priced-out", price_floor_eur_per_mwh=3000)
    for asset, forecast_mwh in (("a", 3.01), ("b", 1), ("priced-out", 2)):
        trading.order("day_ahead", forecast_mwh, asset)
    trading.sync()
    trading.sync()
    assert trading.writes() == ["POST"]
    trading.sync(CYCLES["ida1"])
    assert trading.book_mwh() == trading.booked_mwh("a", "b", "priced-out") == {("day_ahead", AT): 4}
    sold_mwh = trading.trades("a")[0]["volume_mwh"], trading.trades("b")[0]["volume_mwh"]
    assert trading.order("ida1", sold_mwh[0] - 0.5, "a")["volume_mwh"] == pytest.approx(-0.5)
    trading.order("ida1", sold_mwh[1] + 0.5, "b")
    trading.sync()
    trading.after("ida1")
    crossed = [trading.trades(asset)[-1] for asset in "ab"]
    assert [each["volume_mwh"] for each in crossed] == pytest.approx([-0.5, 0.5])
    assert crossed[0]["price"] == crossed[1]["price"] != trading.trades("a")[0]["price"]
    assert ("ida1", AT) not in trading.book()
    assert (
        trading.rig.line("a", AFTERNOON)["confirmed"],
        trading.rig.line("priced-out", AFTERNOON)["sold_mwh"],
    ) == (True, 0)
    assert (trading.alerts(), ok(trading.rig.post("/exchange/reconcile"))["agrees"]) == ({}, True)
    verify(trading.rig.database)


def test_a_lost_answer_is_followed_by_a_listing_and_no_second_order(trading):
    trading.farm()
    trading.order("day_ahead", 1)
    trading.faults(lose_answers=2)
    trading.sync()
    trading.order("day_ahead", 2.5)
    trading.sync()
    assert trading.writes() == ["POST", "PATCH"]
    trading.after("day_ahead")
    assert trading.book_mwh() == trading.booked_mwh() == SOLD
    requests = trading.rig.get("/exchange/requests")["items"]
    assert [(each["method"], each["status"]) for each in requests] == [("POST", None), ("PATCH", None)]
    assert "secret" not in str(trading.rig.dump())


def test_a_process_that_dies_after_its_write_loses_no_trade(trading, monkeypatch):
    def dying(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    write = NordPool.write
    trading.farm()
    trading.order("day_ahead", 2.5)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(NordPool, "write", dying)
        trading.sync()
    trading.order("day_ahead", 1)  # never placed
    trading.after("day_ahead")
    assert trading.book_mwh() == trading.booked_mwh() == SOLD


def test_while_a_result_is_late_nothing_is_bought_back_and_only_what_fits_is_sold(trading):
    trading.faults(results_late_minutes=180)
    trading.farm()
    for quarters in (0, 1):
        trading.order("day_ahead", 3, start=AFTERNOON + quarters * QUARTER)
    trading.order("day_ahead", 2.5)
    trading.sync()
    trading.sync(CYCLES["ida1"])
    assert "have not come" in trading.alerts()["exchange_result"]
    assert trading.order("ida1", 1)["volume_mwh"] == 0
    assert trading.order("ida1", 5, start=AFTERNOON + QUARTER)["volume_mwh"] == 2
    trading.faults(status=503)
    trading.sync()
    trading.faults()
    trading.sync()
    assert trading.alerts().keys() == {"exchange_result"}
    assert "order_held_back" not in str(trading.rig.get("/alerts"))
    trading.sync(CYCLES["ida2"])
    assert trading.order("ida2", 1)["volume_mwh"] == -1.5


def test_a_cancelled_auction_is_made_good_in_the_next(trading):
    trading.faults(cancelled=["ida1"])
    trading.farm()
    trading.sync(CYCLES["ida1"])
    trading.order("ida1", 2.5)
    trading.sync()
    trading.after("ida1")
    assert "cancelled" in trading.alerts()["exchange_result"]
    assert trading.order("ida2", 2.5)["volume_mwh"] == 2.5


@pytest.mark.parametrize(
    ("fields", "login", "said"),
    [
        ({"nordpool_portfolio": "Demo View"}, {}, "may not write"),
        ({"nordpool_portfolio": "Another"}, {}, "no portfolio 'Another'"),
        ({}, {"password": "wrong"}, "sign-in was refused"),
    ],
)
def test_an_order_that_cannot_be_placed_raises_an_alert_and_sells_nothing(trading, fields, login, said):
    trading.sign_in("production", **login)
    trading.farm(**fields)
    trading.order("day_ahead", 2.5)
    trading.sync()
    assert said in trading.alerts()["exchange_order"]
    trading.sync(CYCLES["ida1"])
    assert trading.order("ida1", 2.5)["volume_mwh"] == 2.5


def test_another_order_in_the_portfolio_is_left_alone_and_not_booked(trading):
    trading.farm()
    trading.order("day_ahead", 1)
    trading.sync()
    (request,) = trading.rig.get("/exchange/requests")["items"]
    (standing,) = trading.rig.get("/exchange/orders")["items"]
    with signed_in(trading.rig.service, trading.settings) as member:
        taken_over = str(request["body"] | {"comment": "By hand"}).replace("'", '"')
        assert member.client.write("PATCH", f"/curveorders/{standing['order_id']}", taken_over).status == 200
    trading.writes()
    trading.order("day_ahead", 2.5)
    trading.sync()
    assert (trading.writes(), "not Windbid's" in trading.alerts()["exchange_order"]) == ([], True)
    trading.after("day_ahead")
    assert (trading.book_mwh(), trading.booked_mwh()) == ({("day_ahead", AT): 1}, {})


def test_a_paused_asset_keeps_its_share_as_far_as_it_can_deliver(trading):
    for asset in "ab":
        trading.farm(asset)
        trading.order("day_ahead", 2, asset)
    trading.sync()
    trading.order("day_ahead", 4, "a")
    ok(trading.rig.post("/assets/a/pause"))
    trading.order("day_ahead", 3, "b")
    trading.sync()
    assert trading.rig.get("/exchange/orders")["items"][0]["sells_mwh"] == 5
    trading.rig.post(
        "/assets/a/outages", start=AFTERNOON, end=AFTERNOON + HOUR, available_mw=2
    ).raise_for_status()
    trading.sync()
    assert "were cut" in trading.alerts()["exchange_order"]
    trading.after("day_ahead")
    assert [trading.trades(asset)[0]["volume_mwh"] for asset in "ab"] == [0.5, 3]


def test_no_curve_passes_the_portfolios_limit(trading):
    trading.farm(capacity_mw=800)
    trading.order("day_ahead", 150)
    trading.sync()
    assert "volume limit" in trading.alerts()["exchange_order"]
    trading.after("day_ahead")
    assert trading.book_mwh() == trading.booked_mwh() == {("day_ahead", AT): 125}


@pytest.mark.parametrize("resumes", [False, True])
def test_a_withdrawal_pauses_and_is_read_back(trading, resumes):
    trading.faults(**OTHER_ANSWERS)
    trading.farm()
    trading.order("day_ahead", 2.5)
    trading.sync()
    trading.faults(status=503)
    assert not ok(trading.rig.post("/withdraw"))["confirmed"]
    trading.faults(**OTHER_ANSWERS)
    done = ok(trading.rig.post("/withdraw"))
    assert (done["confirmed"], [each["state"] for each in done["orders"]]) == (True, ["withdrawn"])
    assert trading.rig.get("/status")["all_paused"]
    if resumes:
        ok(trading.rig.post("/resume"))
    trading.sync()
    trading.after("day_ahead")
    assert trading.book_mwh() == trading.booked_mwh() == (SOLD if resumes else {})


def test_test_trades_are_paper_and_no_part_of_a_real_position_after_a_switch(trading):
    trading.sign_in("test")
    trading.farm()
    assert "sells nothing real" in trading.alerts()["exchange_not_real"]
    trading.order("day_ahead", 2.5)
    trading.sync()
    trading.sync(CYCLES["ida1"])
    assert [each["paper"] for each in trading.trades()] == [True]
    assert (
        trading.rig.get("/assets/default/preview", market="ida1", delivery_start=AFTERNOON, forecast_mwh=3)[
            "position_mwh"
        ]
        == 2.5
    )
    trading.sign_in("production")
    assert (trading.order("ida1", 3)["position_mwh"], trading.alerts()) == (0, {})
    trading.sync()
    trading.after("ida1")
    assert trading.rig.line(start=AFTERNOON)["sold_mwh"] == 3
    verify(trading.rig.database)


def test_no_order_goes_both_ways(trading, receiver):
    trading.farm(markets=ALL_MARKETS, send_offers=True, nordpool_portfolio=None)
    trading.order("day_ahead", 1)
    send_to(receiver.url, trading.rig)
    trading.farm(markets=ALL_MARKETS, send_offers=True)
    for market in ("day_ahead", "ida1", "continuous"):
        trading.at(CYCLES[market])
        trading.order(market, 2 + (market == "ida1"))
        send_to(receiver.url, trading.rig)
        trading.sync()
    assert {call.data["market"] for call in receiver.calls} == {"day_ahead", "continuous"}
    assert trading.book_mwh() == {("ida1", AT): 1}


def test_reconciling_finds_a_trade_that_the_exchange_lacks(trading):
    trading.farm()
    trading.order("day_ahead", 2.5)
    trading.sync()
    trading.after("day_ahead")
    ok(report(trading.rig, trade("twice", "day_ahead", 2.5, 50)))
    trading.at(trading.rig.clock.now + DAY)
    assert not ok(trading.rig.post("/exchange/reconcile"))["agrees"]
    assert "the ledger 5 MWh" in trading.alerts()["exchange_difference"]
    ok(trading.rig.http.delete("/assets/default/trades/twice"))
    assert (ok(trading.rig.post("/exchange/reconcile"))["agrees"], trading.alerts()) == (True, {})


def test_a_dry_run_shows_the_curve_and_places_nothing(trading):
    trading.farm(autonomous=True, price_floor_eur_per_mwh=0)
    ok(trading.rig.post("/assets/default/data", rows=[{"delivery_start": AFTERNOON, "forecast_mwh": 2.5}]))
    before = trading.rig.dump()
    (preview,) = trading.rig.get("/exchange/preview")["items"]
    points = [
        [(p["price"], p["volume"]) for p in curve["curvePoints"]] for curve in preview["order"]["curves"]
    ]
    assert [(-500, 0), (-0.01, 0), (0, -10), (4000, -10)] in points
    assert (len(points), trading.writes(), trading.rig.dump() == before) == (96, [], True)


def test_an_asset_that_would_take_the_curve_past_200_points_is_refused(quick_rig):
    farm = {"capacity_mw": 1, "markets": ["day_ahead"], "nordpool_portfolio": "Demo Wind"}
    for number in range(49):
        quick_rig.put_asset(
            f"farm-{number}", farm, max_intraday_spread_eur_per_mwh=number, price_floor_eur_per_mwh=0
        )
    refused(quick_rig.http.put("/assets/more", json=farm | {"price_floor_eur_per_mwh": 1}), 409)
    quick_rig.put_asset("more", farm, price_floor_eur_per_mwh=0)
