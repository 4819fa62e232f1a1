"""The ledger against what the receiver holds, and against the caller's word."""

import csv
import io

import pytest
from sqlalchemy import text

from app.audit.backup import back_up, restore
from app.audit.differences import DifferenceError
from app.audit.verify import verify
from app.delivery import outbox
from app.monitoring.alerts import AlertWatcher
from tests.support.processes import free_port
from tests.support.receiver import send_to
from tests.support.rig import HOUR, METERED, NOON, SENDING, START, ok, refused
from windbid.market.periods import MINUTE, iso

GATE, AFTER = NOON - HOUR, NOON + 2 * HOUR
PRICES = {"forward_price": 50, "imbalance_price": 20}
OVERRIDE = f"/assets/default/offers/{iso(NOON)}/override"
PLAIN = {"strategy": {"name": "forecast"}}


@pytest.fixture
def rig(open_rig, database_url):
    return open_rig(database_url, has_webhook=True)


@pytest.fixture
def quick_rig(open_rig, sqlite_url):
    return open_rig(sqlite_url, has_webhook=True)


def bid(rig, forecast_mwh, **fields):
    rig.put_asset(base=METERED | PLAIN, **fields)
    ok(rig.post("/assets/default/data", rows=[{"delivery_start": NOON, "forecast_mwh": forecast_mwh}]))
    rig.tick()
    ok(rig.offer(forecast_mwh=forecast_mwh))


def settled(rig):
    """Produce 7 MWh. Return what was sold, whether that is confirmed, and the revenue."""
    rig.clock.now = AFTER
    ok(rig.settle(production_mwh=7, **PRICES))
    verify(rig.database)
    line = rig.line()
    return round(line["sold_mwh"], 9), line["confirmed"], pytest.approx(line["revenue_eur"])


def exported(rig, name):
    rows = csv.DictReader(io.StringIO(rig.http.get(f"/assets/default/{name}.csv").text))
    return next(row for row in rows if row["start_utc"] == iso(NOON))


def test_a_refused_replacement_leaves_the_accepted_offer_sold(rig, receiver):
    bid(rig, 2.37)
    send_to(receiver.url, rig)
    receiver.status = 503
    rig.put_asset(base=METERED | PLAIN, outages=[{"start": NOON, "end": NOON + HOUR, "available_mw": 0.5}])
    ok(rig.offer(forecast_mwh=2.4))
    for minutes in range(0, 12, 2):
        rig.clock.now = START + minutes * MINUTE
        send_to(receiver.url, rig)
        AlertWatcher(rig.service).check_deliveries()

    assert "the receiver holds 2.37 MWh" in rig.get("/alerts")["items"][0]["message"]
    assert (exported(rig, "schedule")["offer_mwh"], exported(rig, "schedule")["sold_mwh"]) == ("0.5", "2.37")
    assert settled(rig) == (2.37, True, 2.37 * 50 + 4.63 * 20)
    assert (exported(rig, "ledger")["sold_mwh"], exported(rig, "ledger")["imbalance_mwh"]) == ("2.37", "4.63")
    traded = rig.get("/assets/default/scoreboard")["strategies"]["traded"]
    assert traded["imbalance_mwh"] == pytest.approx(4.63)


@pytest.mark.parametrize("cause", ["pause", "no connection", "refusal"])
def test_an_offer_that_cannot_have_arrived_sells_nothing_and_is_still_learned_from(rig, receiver, cause):
    bid(rig, 6)
    receiver.status = 422
    if cause == "pause":
        ok(rig.post("/pause"))
    send_to(f"http://127.0.0.1:{free_port()}" if cause == "no connection" else receiver.url, rig)
    assert settled(rig) == (0, None, 140)
    assert rig.line()["learned"]
    assert rig.get("/status")["assets"][0]["all_time"]["unsold_periods"] == 1


def test_an_unanswered_attempt_is_sold_unconfirmed_whatever_later_ones_get(rig, receiver):
    bid(rig, 2)
    send_to(receiver.url, rig)
    ok(rig.offer(forecast_mwh=6))
    for receiver.status in (0, 503):
        send_to(receiver.url, rig)
        rig.clock.now += MINUTE
    assert settled(rig) == (6, False, 320)


def test_an_offer_whose_sender_died_may_have_arrived(quick_rig):
    bid(quick_rig, 6)
    with quick_rig.database.write() as connection:
        outbox.claim(connection, "offer", START, START, 10, GATE)
    assert settled(quick_rig) == (6, False, 320)


@pytest.mark.parametrize(("autonomous", "confirmed"), [(True, False), (False, True)])
def test_an_override_that_is_not_sent_is_confirmed_only_where_a_caller_trades(
    open_rig, sqlite_url, autonomous, confirmed
):
    rig = open_rig(sqlite_url)
    rig.put_asset(base=METERED, autonomous=autonomous)
    ok(rig.post(OVERRIDE, offer_mwh=6, reason="Icing"))
    assert settled(rig) == (6, confirmed, 320)


def at_an_imbalance_price_of_20(rig):
    prices = {"imbalance_price": 20.0, "forward_price": 80.0}
    rig.market.edit = lambda value: value._replace(value=prices.get(value.quantity, value.value))


def test_a_part_fill_and_its_price_come_alone_and_are_corrected_without_a_second_lesson(rig):
    at_an_imbalance_price_of_20(rig)
    bid(rig, 6)
    rig.clock.now = GATE
    for report in ({"sold_mwh": 1}, {"sold_mwh": 2.5}, {"forward_price": 50}):
        ok(rig.settle(**report), 202)
    rig.tick(AFTER)
    first = ok(rig.settle(production_mwh=7))
    assert (first["offer_mwh"], first["sold_mwh"], first["revenue_eur"], first["price_basis"]) == (
        6,
        2.5,
        215,
        "caller",
    )

    model = rig.model()
    assert ok(rig.settle(sold_mwh=2.5, forward_price=50)) == first
    refused(rig.settle(sold_mwh=0), 409, "sold_mwh")
    refused(rig.settle(forward_price=60), 409, "forward_price")
    assert ok(rig.settle(forward_price=60, correction=True))["revenue_eur"] == 240
    last = ok(rig.settle(sold_mwh=0, correction=True))
    assert (last["revenue_eur"], last["corrections"], rig.model()) == (140, 2, model)
    assert rig.get("/status")["assets"][0]["all_time"]["revenue_eur"] == pytest.approx(140)
    assert verify(rig.database).lessons == 1


def test_what_was_sold_and_at_what_price_does_not_change_the_lesson(quick_rig):
    for asset in ("default", "twin"):
        quick_rig.put_asset(asset, METERED)
    quick_rig.tick()
    quick_rig.tick(AFTER)
    ok(quick_rig.settle(production_mwh=7, sold_mwh=1, forward_price=500))
    ok(quick_rig.settle(asset="twin", production_mwh=7))
    assert quick_rig.model()["weights"] == quick_rig.model("twin")["weights"]


def test_a_file_gives_what_was_sold_and_needs_a_correction_once_it_is_settled(quick_rig):
    def upload(rows, **options):
        body = f"time,production_mwh,sold_mwh,forward_price\n{rows}"
        return quick_rig.http.post("/assets/default/data/file", content=body, params=options)

    at_an_imbalance_price_of_20(quick_rig)
    bid(quick_rig, 6)
    quick_rig.tick(AFTER)
    taken = ok(upload(f"{iso(NOON - 2 * HOUR)},1,1,1\n{iso(NOON - HOUR)},1,,\n{iso(NOON)},7,2.5,50\n"))
    assert (taken["trades"], quick_rig.line()["revenue_eur"]) == (1, 215)
    assert "left out for 1 periods" in taken["warnings"][0]
    restated = f"{iso(NOON - HOUR)},1,,\n{iso(NOON)},,0,\n"
    assert "another sold_mwh" in refused(upload(restated), 409)
    assert (ok(upload(restated, correction=True))["corrected"], quick_rig.line()["revenue_eur"]) == (1, 140)


def test_a_trade_is_checked_and_makes_the_offer_stand(quick_rig):
    quick_rig.put_asset(base=SENDING)
    ok(quick_rig.offer(forecast_mwh=6))
    refused(quick_rig.settle(sold_mwh=-1), 422, "sold_mwh")
    assert "kWh" in refused(quick_rig.settle(sold_mwh=2500), 422, "sold_mwh")
    refused(quick_rig.settle(forward_price=50), 422, "imbalance_price")
    ok(quick_rig.settle(sold_mwh=2), 202)
    assert "stands" in refused(quick_rig.offer(forecast_mwh=9), 409)


def restore_at(rig, path, moment):
    rig.clock.now = moment
    restore(rig.database, path, moment, "command", replace=True)


@pytest.mark.parametrize("into_a_new_database", [False, True])
def test_after_a_restore_the_next_offer_outranks_the_lost_ones(
    rig, open_rig, receiver, tmp_path, into_a_new_database
):
    rig.put_asset(base=SENDING | PLAIN)
    back_up(rig.database, tmp_path / "backup", START)
    for round_number in range(2):
        for forecast_mwh in (1, 2):
            ok(rig.offer(forecast_mwh=forecast_mwh))
            send_to(receiver.url, rig)
        now = rig.clock.now + MINUTE
        if into_a_new_database:
            rig = open_rig(f"sqlite:///{tmp_path}/new-{round_number}.db", has_webhook=True)
        restore_at(rig, tmp_path / "backup", now)
    ok(rig.offer(forecast_mwh=6))
    send_to(receiver.url, rig)

    numbers = [call.data["offer_number"] for call in receiver.calls]
    assert numbers[:2] == [1, 2]
    assert numbers == sorted(set(numbers))
    assert settled(rig) == (6, True, 320)


@pytest.mark.parametrize(("restored_at", "held"), [(START + MINUTE, (2, True)), (GATE, (2, False))])
def test_an_offer_in_a_backup_is_sent_again_or_else_unconfirmed(
    quick_rig, receiver, tmp_path, restored_at, held
):
    rig = quick_rig
    bid(rig, 2)
    send_to(receiver.url, rig)
    back_up(rig.database, tmp_path / "backup", START)
    ok(rig.post(OVERRIDE, offer_mwh=6, reason="Lost with the restore"))
    send_to(receiver.url, rig)
    restore_at(rig, tmp_path / "backup", restored_at)
    rig.tick()
    send_to(receiver.url, rig)
    assert receiver.holds["default", iso(NOON)] == (2 if held[1] else 6)
    assert settled(rig)[:2] == held


def test_a_period_sent_since_the_backup_is_put_right_even_before_it_is_booked(quick_rig, tmp_path):
    rig = quick_rig
    rig.put_asset(base=METERED)
    rig.tick(START - HOUR)
    back_up(rig.database, tmp_path / "backup", rig.clock.now)
    restore_at(rig, tmp_path / "backup", AFTER)
    ok(rig.settle(sold_mwh=6), 202)
    rig.tick()
    assert (rig.line(start=NOON + HOUR)["status"], rig.line(start=NOON + HOUR)["confirmed"]) == (
        "missed",
        False,
    )
    assert settled(rig) == (6, True, 320)


@pytest.mark.parametrize("way", ["settle", "upload"])
def test_a_caller_s_offer_that_a_restore_lost_is_put_right_after_its_gate(quick_rig, tmp_path, way):
    rig = quick_rig
    rig.put_asset(base=SENDING | PLAIN)
    back_up(rig.database, tmp_path / "backup", START)
    ok(rig.offer(forecast_mwh=6))
    restore_at(rig, tmp_path / "backup", AFTER)
    refused(rig.settle(production_mwh=7, **PRICES), 404)  # or it would settle as if nothing was sold
    refused(rig.settle(NOON - HOUR, sold_mwh=6), 404)  # its gate had closed before the backup
    if way == "settle":
        ok(rig.settle(sold_mwh=6), 202)
    else:
        ok(rig.post("/assets/default/data", rows=[{"delivery_start": NOON, "sold_mwh": 6}]))
    assert settled(rig) == (6, True, 320)


@pytest.mark.parametrize(
    "tampering",
    [
        "UPDATE outbox SET state = 'expired', unanswered = false",
        "UPDATE outbox SET body = replace(body, '\"offer_mwh\":6', '\"offer_mwh\":5')",
        "DELETE FROM outbox",
        "UPDATE periods SET sold_mwh = 5",
        "UPDATE periods SET given_sold_mwh = 5",
    ],
)
def test_verify_checks_what_was_sold_against_the_deliveries(quick_rig, receiver, tampering):
    quick_rig.put_asset(base=SENDING | PLAIN)
    ok(quick_rig.offer(forecast_mwh=6))
    send_to(receiver.url, quick_rig)
    assert settled(quick_rig) == (6, True, 320)
    with quick_rig.database.write() as connection:
        connection.exec_driver_sql(tampering)
    with pytest.raises(DifferenceError, match=r"sold_mwh|messages"):
        verify(quick_rig.database)


@pytest.mark.parametrize("way", ["upload", "batch"])
@pytest.mark.parametrize(("second_hour_mwh", "is_stopped"), [(14, False), (0, True)])
def test_the_loss_limit_is_judged_on_all_that_arrives_together(quick_rig, way, second_hour_mwh, is_stopped):
    rig, hours = quick_rig, {NOON: 150, NOON + HOUR: -150}
    rig.put_asset(base={"capacity_mw": 20, "gate_minutes": None, "daily_loss_limit_eur": 100} | PLAIN)
    # Against the forecast the first hour loses 500 EUR, and the second gains 2,000 or loses 800.
    for (start, price), offer_mwh in zip(hours.items(), (9, second_hour_mwh), strict=True):
        ok(rig.offer(start, forecast_mwh=4))
        ok(rig.post(f"/assets/default/offers/{iso(start)}/override", offer_mwh=offer_mwh, reason="A view"))
        ok(rig.settle(start, forward_price=50, imbalance_price=price), 202)
    rows = [{"delivery_start": start, "production_mwh": 4} for start in hours]
    ok(
        rig.post("/assets/default/data", rows=rows)
        if way == "upload"
        else rig.post("/settle/batch", items=rows)
    )
    with rig.database.read() as connection:
        assert (connection.scalar(text("SELECT loss_stops FROM assets")) is not None) == is_stopped


def test_a_price_alone_holds_no_offer_back_and_the_day_ahead_price_is_no_correction(quick_rig):
    at_an_imbalance_price_of_20(quick_rig)
    bid(quick_rig, 2)
    ok(quick_rig.settle(forward_price=50), 202)
    ok(quick_rig.offer(forecast_mwh=6))
    quick_rig.tick(AFTER + HOUR)
    rows = [
        {"delivery_start": NOON, "production_mwh": 7, "sold_mwh": 6},
        {"delivery_start": NOON + HOUR, "production_mwh": 7},
    ]
    ok(quick_rig.post("/assets/default/data", rows=rows))
    assert quick_rig.line()["revenue_eur"] == pytest.approx(320)
    assert ok(quick_rig.settle(NOON + HOUR, forward_price=80))["corrections"] == 0
