"""A period settles on the terms that its receiver holds, and a change reaches every open offer."""

import pytest

from app.audit.backup import back_up, restore
from app.audit.differences import DifferenceError
from app.audit.verify import verify
from app.monitoring.alerts import AlertWatcher
from tests.support.markets import AFTERNOON, CYCLES, TRADING, forecast, held_orders, report, trade
from tests.support.receiver import send_to
from tests.support.rig import CALLER_DRIVEN, DAY, HOUR, METERED, NOON, START, ok, refused
from windbid.market.periods import MINUTE, iso

AFTER, TOMORROW = NOON + 2 * HOUR, NOON + DAY
PRICES = {"forward_price": 50, "imbalance_price": 20}
FARM = METERED | {"strategy": {"name": "forecast"}, "send_offers": True}
PAPER = FARM | {"production": "area"}


@pytest.fixture
def rig(open_rig, database_url):
    return open_rig(database_url, history=DAY, has_webhook=True)


@pytest.fixture
def quick_rig(open_rig, sqlite_url):
    return open_rig(sqlite_url, history=DAY, has_webhook=True)


def override(rig, offer_mwh, start=NOON):
    return ok(rig.post(f"/assets/default/offers/{iso(start)}/override", offer_mwh=offer_mwh, reason="Icing"))


def change(rig, **fields):
    ok(rig.http.patch("/assets/default", json=fields))


def deliver_ten(rig, receiver, fields):
    rig.put_asset(base=fields)
    rig.tick()
    override(rig, 10)
    send_to(receiver.url, rig)
    assert receiver.holds["default", iso(NOON)] == 10


def real_money(rig):
    lines = rig.get("/statement", month="2025-11")["assets"]
    return [(each["sold_mwh"], round(each["revenue_eur"], 6)) for each in lines if not each["paper"]]


def set_prices(rig, **by_area):
    def edit(value):
        names = ["forward_price", "imbalance_price"]
        is_set = value.quantity in names and value.area in by_area
        return value._replace(value=by_area[value.area][names.index(value.quantity)]) if is_set else value

    rig.market.edit = edit


def test_a_paper_offer_that_the_receiver_holds_sells_nothing_real(rig, receiver):
    deliver_ten(rig, receiver, PAPER)
    receiver.status = 503
    change(rig, production="metered")
    override(rig, 9)
    send_to(receiver.url, rig)
    rig.clock.now = AFTER
    assert (rig.line()["sold_mwh"], rig.line()["confirmed"]) == (0, None)
    ok(rig.settle(production_mwh=7, **PRICES))
    assert real_money(rig) == [(0, 140)]
    verify(rig.database)


@pytest.mark.parametrize("has_cycled", [False, True])
def test_a_real_sale_stands_through_an_unsent_override_on_paper(rig, receiver, has_cycled):
    set_prices(rig, DK1=(50, 20))
    deliver_ten(rig, receiver, FARM)
    change(rig, production="area", send_offers=False)
    assert "is not sent" in override(rig, 0)["warnings"][0]
    assert (rig.line()["paper"], rig.line()["sold_mwh"]) == (False, 10)
    rig.clock.now = AFTER
    if has_cycled:
        rig.tick()
    ok(rig.settle(production_mwh=7), 200 if has_cycled else 202)
    rig.tick()
    assert real_money(rig) == [(10, 440)]
    assert rig.line()["confirmed"] is True
    verify(rig.database)


def test_in_doubt_a_real_sale_goes_before_an_unanswered_paper_offer(quick_rig, receiver):
    deliver_ten(quick_rig, receiver, FARM)
    change(quick_rig, production="area")
    override(quick_rig, 0)
    receiver.status = 0
    send_to(receiver.url, quick_rig)
    quick_rig.clock.now = AFTER
    ok(quick_rig.settle(production_mwh=7, **PRICES))
    assert (real_money(quick_rig), quick_rig.line()["confirmed"]) == ([(10, 440)], False)
    verify(quick_rig.database)


def settle_after_a_move(rig, receiver):
    set_prices(rig, DK1=(50, 20), DK2=(90, 70))
    deliver_ten(rig, receiver, FARM)
    receiver.status = 503
    change(rig, area="DK2", imbalance_fee_eur_per_mwh=1)
    override(rig, 9)
    send_to(receiver.url, rig)
    rig.tick(AFTER)
    ok(rig.settle(production_mwh=7))


def test_a_period_settles_in_the_area_and_at_the_fee_of_the_offer_that_arrived(rig, receiver):
    settle_after_a_move(rig, receiver)
    assert (real_money(rig), rig.line()["confirmed"], rig.line()["learned"]) == ([(10, 440)], True, False)
    ok(rig.settle(production_mwh=8, correction=True))
    assert real_money(rig) == [(10, 460)]
    verify(rig.database)


@pytest.mark.parametrize(
    ("tampering", "named"),
    [
        ("UPDATE periods SET market_area = 'DK2' WHERE sold_mwh = 10", "market_area"),
        ("UPDATE outbox SET body = replace(body, '\"paper\":false', '\"paper\":true')", "paper"),
        ("UPDATE outbox SET body = replace(body, 'DK1', 'DK2')", "area"),
    ],
)
def test_verify_checks_the_terms(quick_rig, receiver, tampering, named):
    settle_after_a_move(quick_rig, receiver)
    with quick_rig.database.write() as connection:
        connection.exec_driver_sql(tampering)
    with pytest.raises(DifferenceError, match=named):
        verify(quick_rig.database)


@pytest.mark.parametrize("autonomous", [True, False])
@pytest.mark.parametrize("origin", ["override", "caller"])
def test_an_open_offer_made_by_hand_is_sent_as_real_when_the_asset_goes_real(
    quick_rig, receiver, origin, autonomous
):
    quick_rig.put_asset(base=PAPER, send_offers=False, autonomous=autonomous)
    quick_rig.tick()
    start = NOON + HOUR
    override(quick_rig, 10, start) if origin == "override" else ok(quick_rig.offer(start, forecast_mwh=10))
    change(quick_rig, production="metered", send_offers=True)
    send_to(receiver.url, quick_rig)
    (sent,) = [call.data for call in receiver.accepted if call.data["delivery_start"] == iso(start)]
    assert (sent["offer_mwh"], sent["paper"]) == (pytest.approx(10), False)
    assert quick_rig.line(start=start)["origin"] == origin
    verify(quick_rig.database)


def test_the_same_request_gives_a_new_offer_once_the_asset_has_gone_real(quick_rig):
    quick_rig.put_asset(base=PAPER, send_offers=False, autonomous=False)
    assert ok(quick_rig.offer(forecast_mwh=10))["paper"]
    change(quick_rig, production="metered")
    answers = [ok(quick_rig.offer(forecast_mwh=10)) for _ in range(2)]
    assert [(each["paper"], each["offer_number"]) for each in answers] == [(False, 2)] * 2


@pytest.mark.parametrize(("paper_mwh", "real_mwh", "is_stopped"), [(20, 0, True), (0, 20, False)])
def test_only_real_money_counts_towards_the_loss_limit_of_a_real_asset(rig, paper_mwh, real_mwh, is_stopped):
    set_prices(rig, DK1=(50, 20))
    rig.put_asset(base=PAPER, send_offers=False, daily_loss_limit_eur=10)
    forecasts = [
        {"delivery_start": NOON + hours * HOUR, "forecast_mwh": 2 if hours else 8} for hours in range(9)
    ]
    ok(rig.post("/assets/default/data", rows=forecasts))
    rig.tick()
    override(rig, paper_mwh)
    rig.tick(AFTER)
    assert rig.line()["paper"]
    assert rig.line()["settled_at"]
    change(rig, production="metered")
    override(rig, real_mwh, NOON + 4 * HOUR)
    rig.tick(NOON + 5 * HOUR)
    ok(rig.settle(NOON + 4 * HOUR, production_mwh=2, **PRICES))
    AlertWatcher(rig.service).check_all()
    assert ("loss_limit" in [alert["kind"] for alert in rig.get("/alerts")["items"]]) == is_stopped


def test_a_correction_back_to_both_prices_takes_back_a_traded_price(quick_rig):
    rig = quick_rig
    rig.put_asset(base=CALLER_DRIVEN, settlement="single_price")
    ok(rig.offer(forecast_mwh=10))
    revenues_eur = [
        ok(rig.settle(production_mwh=12, sold_mwh=10, **PRICES))["revenue_eur"],
        ok(rig.settle(forward_price=70, correction=True))["revenue_eur"],
    ]
    refused(rig.settle(**PRICES), 409, "forward_price")
    revenues_eur.append(ok(rig.settle(correction=True, **PRICES))["revenue_eur"])
    assert revenues_eur == pytest.approx([540, 740, 540])
    verify(rig.database)


@pytest.mark.parametrize(("status", "state", "stopped"), [(503, "expired", False), (204, "delivered", True)])
def test_a_period_is_stopped_only_if_the_advice_arrived(rig, receiver, status, state, stopped):
    set_prices(rig, DK1=(-5, 20))
    rig.put_asset(base=FARM, price_floor_eur_per_mwh=0)
    rig.tick()
    rig.tick(NOON - 10 * MINUTE)
    receiver.status = status
    send_to(receiver.url, rig)
    rig.clock.now = NOON + HOUR
    AlertWatcher(rig.service).check_deliveries()
    assert ("undelivered_advice" in [alert["kind"] for alert in rig.get("/alerts")["items"]]) != stopped
    (first, *_) = rig.get("/assets/default/advice", **{"from": NOON})["items"]
    assert (first["action"], first["delivery"]["state"]) == ("stop", state)
    ok(rig.settle(production_mwh=7, **PRICES))
    assert (rig.line()["stopped"], rig.line()["learned"]) == (stopped, not stopped)


def test_a_stop_stands_if_the_advice_that_takes_it_back_never_arrives(quick_rig, receiver):
    rig = quick_rig
    set_prices(rig, DK1=(-5, 20))
    rig.put_asset(base=FARM, price_floor_eur_per_mwh=0)
    rig.tick()
    rig.tick(NOON - 10 * MINUTE)
    send_to(receiver.url, rig)
    change(rig, price_floor_eur_per_mwh=-50)
    rig.clock.now = NOON + HOUR
    ok(rig.settle(production_mwh=0, **PRICES))
    assert rig.line()["stopped"]


def test_an_offer_can_be_withdrawn_again_while_a_restore_holds_it(quick_rig, receiver, tmp_path):
    rig = quick_rig
    deliver_ten(rig, receiver, FARM)
    back_up(rig.database, tmp_path / "backup", rig.clock.now)
    override(rig, 0)
    send_to(receiver.url, rig)
    rig.clock.now += MINUTE
    restore(rig.database, tmp_path / "backup", rig.clock.now, "command", replace=True, paused=True)
    override(rig, 0)
    rig.clock.now += MINUTE
    ok(rig.post("/resume"))
    send_to(receiver.url, rig)
    assert [call.data["offer_mwh"] for call in receiver.accepted] == [10, 0, 0]
    ok(rig.post("/pause"))
    refused(rig.post(f"/assets/default/offers/{iso(NOON)}/override", offer_mwh=1, reason="Thaw"), 409)


def schedule_ten(rig, receiver, start=NOON, **fields):
    rig.put_asset(base=FARM, **fields)
    forecast(rig, 10, start)
    rig.tick()
    send_to(receiver.url, rig)
    assert receiver.holds["default", iso(start)] == pytest.approx(10)


def alert_kinds(rig):
    AlertWatcher(rig.service).check_all()
    return {each["kind"] for each in rig.get("/alerts")["items"]}


@pytest.mark.parametrize(
    ("edit", "dk1", "dk2", "traded", "sold_mwh", "is_shown_first"),
    [
        ({"area": "DK2"}, 70, 30, 30, 10, True),
        ({"area": "DK2"}, 30, 70, 70, 0, True),
        ({"price_floor_eur_per_mwh": None}, 30, 30, 70, 0, True),
        ({"price_floor_eur_per_mwh": None}, 70, 70, 50, 10, False),
    ],
)
def test_a_held_limit_order_is_judged_by_its_own_auction(
    quick_rig, receiver, edit, dk1, dk2, traded, sold_mwh, is_shown_first
):
    rig = quick_rig
    set_prices(rig, DK1=(dk1, 20), DK2=(dk2, 20))
    schedule_ten(rig, receiver, TOMORROW, gate="day_ahead", price_floor_eur_per_mwh=60)
    change(rig, **edit)
    if is_shown_first:
        rig.tick(NOON + HOUR)
        assert rig.line(start=TOMORROW)["sold_mwh"] == pytest.approx(sold_mwh)
    rig.tick(TOMORROW + 2 * HOUR)
    line = ok(rig.settle(TOMORROW, production_mwh=10, **PRICES | {"forward_price": traded}))
    assert line["sold_mwh"] == pytest.approx(sold_mwh)
    verify(rig.database)


@pytest.mark.parametrize("market", [None, "continuous"])
def test_the_portfolio_has_a_period_that_the_caller_prices_in_the_held_area(quick_rig, receiver, market):
    rig = quick_rig
    rig.put_asset(gate_minutes=60, send_offers=True, markets=[market] if market else [])
    ok(rig.offer(forecast_mwh=10, market=market))
    send_to(receiver.url, rig)
    change(rig, area="DK2")
    ok(rig.offer(forecast_mwh=9, market=market))
    rig.clock.now = AFTER
    assert [each["area"] for each in rig.get("/portfolio")["totals"]] == ["DK1"]
    ok(rig.settle(production_mwh=7, **PRICES))
    assert [each["area"] for each in rig.get("/portfolio")["totals"]] == ["DK1"]


@pytest.mark.parametrize("fields", [FARM | {"gate": "day_ahead"}, TRADING])
def test_open_offers_are_sent_once_a_restart_brings_the_webhook(open_rig, sqlite_url, receiver, fields):
    rig = open_rig(sqlite_url, history=DAY, now=CYCLES["day_ahead"] - HOUR)
    rig.put_asset(base=fields)
    forecast(rig, 10)
    rig.tick()
    assert rig.line(start=AFTERNOON)["offer_mwh"] == pytest.approx(10)
    rig = open_rig(sqlite_url, history=DAY, now=CYCLES["day_ahead"], has_webhook=True)
    rig.tick()
    send_to(receiver.url, rig)
    if "markets" in fields:
        assert held_orders(receiver)[iso(AFTERNOON), "day_ahead"]["volume_mwh"] == pytest.approx(10)
    else:
        assert receiver.holds["default", iso(AFTERNOON)] == pytest.approx(10)


def test_an_open_override_without_a_gate_is_sent_when_sending_is_turned_on(quick_rig, receiver):
    quick_rig.put_asset()
    override(quick_rig, 10)
    change(quick_rig, send_offers=True)
    send_to(receiver.url, quick_rig)
    assert receiver.holds == {("default", iso(NOON)): 10}


def test_a_real_sale_that_lacks_its_reading_is_an_alert_on_paper_too(quick_rig, receiver):
    schedule_ten(quick_rig, receiver, meter_delay_hours=1)
    change(quick_rig, production="area", send_offers=False)
    quick_rig.tick(START + 6 * HOUR)
    assert "meter_overdue" in alert_kinds(quick_rig)
    ok(quick_rig.settle(production_mwh=7))
    assert "meter_overdue" not in alert_kinds(quick_rig)


def test_a_real_loss_that_settled_while_on_paper_counts_on_going_real(quick_rig, receiver):
    rig = quick_rig
    schedule_ten(rig, receiver, daily_loss_limit_eur=10)
    override(rig, 0)
    send_to(receiver.url, rig)
    rig.clock.now = AFTER
    change(rig, production="area")
    ok(rig.settle(production_mwh=10, **PRICES))
    assert "loss_limit" not in alert_kinds(rig)
    change(rig, production="metered")
    assert "loss_limit" in alert_kinds(rig)


def lose_a_real_sale(rig, path, *, is_settled, **fields):
    """Restore a backup from when the asset was on paper, after the gate, and go real again."""
    set_prices(rig, DK1=(50, 20))
    rig.put_asset(base=PAPER, send_offers=False, **fields)
    rig.tick()
    back_up(rig.database, path, rig.clock.now)
    rig.clock.now = NOON - 30 * MINUTE
    restore(rig.database, path, rig.clock.now, "command", replace=True)
    change(rig, production="metered", send_offers=True)
    if is_settled:
        rig.tick(AFTER)
    assert (rig.line()["paper"], rig.line()["settled_at"] is not None) == (True, is_settled)


def test_sold_mwh_makes_a_paper_period_real_whose_sale_a_restore_wiped_out(quick_rig, tmp_path):
    lose_a_real_sale(quick_rig, tmp_path / "backup", is_settled=False)
    ok(quick_rig.settle(sold_mwh=10), 202)
    quick_rig.tick(AFTER)
    ok(quick_rig.settle(production_mwh=7))
    assert real_money(quick_rig) == [(10, 440)]
    verify(quick_rig.database)


@pytest.mark.parametrize("is_uploaded", [False, True])
def test_such_a_period_that_has_settled_on_paper_needs_its_reading_too(quick_rig, tmp_path, is_uploaded):
    rig = quick_rig
    lose_a_real_sale(rig, tmp_path / "backup", is_settled=True)
    assert "needs its reading" in refused(rig.settle(sold_mwh=10, correction=True), 409, "production_mwh")
    if is_uploaded:
        ok(rig.post("/assets/default/data", rows=[{"delivery_start": NOON, "production_mwh": 7}]))
    sale = {"sold_mwh": 10} | ({} if is_uploaded else {"production_mwh": 7})
    refused(rig.settle(**sale), 409, "sold_mwh")
    ok(rig.settle(**sale, correction=True))
    rig.tick()
    assert real_money(rig) == [(10, 440)]
    verify(rig.database)


@pytest.mark.parametrize("markets", [[], ["continuous"]])
@pytest.mark.parametrize("is_settled", [False, True])
def test_a_reported_trade_makes_such_a_period_real(quick_rig, tmp_path, markets, is_settled):
    rig = quick_rig
    lose_a_real_sale(rig, tmp_path / "backup", is_settled=is_settled, markets=markets)
    rig.clock.now = AFTER
    ok(rig.post("/assets/default/data", rows=[{"delivery_start": NOON, "production_mwh": 7}]))
    ok(report(rig, trade("lost", "continuous", 10, 50, NOON), correction=is_settled))
    rig.tick()
    assert real_money(rig) == [(10, 440)]
    verify(rig.database)


def advise_a_stop(rig, receiver, fields, **more):
    set_prices(rig, DK1=(-5, 20))
    rig.put_asset(base=fields, price_floor_eur_per_mwh=0, **more)
    rig.tick()
    send_to(receiver.url, rig)


def stops_on_paper(rig, receiver):
    send_to(receiver.url, rig)
    told = [call.data for call in receiver.calls if call.type == "advice.given"]
    return [each["paper"] for each in told if each["start"] == iso(NOON)]


@pytest.mark.parametrize(("fields", "production"), [(FARM, "area"), (PAPER, "metered")])
def test_a_stop_is_of_its_periods_kind(quick_rig, receiver, fields, production):
    advise_a_stop(quick_rig, receiver, fields)
    quick_rig.clock.now += 20 * MINUTE
    change(quick_rig, production=production)
    quick_rig.tick(NOON - 10 * MINUTE)
    assert stops_on_paper(quick_rig, receiver) == [fields is PAPER]
    assert quick_rig.get("/advice")["items"][-1]["paper"] == (fields is PAPER)


@pytest.mark.parametrize("arrives", [True, False])
def test_a_stop_on_paper_is_sent_again_as_real_and_only_that_stops_the_farm(quick_rig, receiver, arrives):
    advise_a_stop(quick_rig, receiver, PAPER, gate_minutes=0)
    quick_rig.tick(NOON - 10 * MINUTE)
    assert stops_on_paper(quick_rig, receiver) == [True]
    change(quick_rig, production="metered")
    if arrives:
        assert stops_on_paper(quick_rig, receiver) == [True, False]
    quick_rig.clock.now = AFTER
    ok(quick_rig.settle(production_mwh=7, **PRICES))
    assert quick_rig.line()["stopped"] == arrives


@pytest.mark.parametrize("send_offers", [True, False])
def test_a_stop_that_downtime_kept_from_the_webhook_stops_nothing(quick_rig, receiver, send_offers):
    advise_a_stop(quick_rig, receiver, FARM, send_offers=send_offers)
    quick_rig.tick(AFTER)
    ok(quick_rig.settle(production_mwh=7))
    assert (stops_on_paper(quick_rig, receiver), quick_rig.line()["stopped"]) == ([], not send_offers)
