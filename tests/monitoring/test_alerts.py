import logging
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import select, update

from app.delivery.webhooks import senders
from app.monitoring.alerts import AlertWatcher
from app.server.scheduler import send_and_watch
from app.tables import assets
from tests.support.receiver import webhook_settings
from tests.support.rig import DAY, HOUR, METERED, NOON, ON_PAPER, SENDING, START, ok
from windbid.market.periods import MINUTE, iso


def active(rig):
    AlertWatcher(rig.service).check_all()
    return [(alert["kind"], alert["subject"]) for alert in rig.get("/alerts")["items"]]


def history(rig, kind):
    return [alert for alert in rig.get("/alerts", history=True)["items"] if alert["kind"] == kind]


def run(rig, hours):
    """Return the active alerts after each hourly cycle."""
    seen = []
    for _ in range(hours):
        rig.run(1)
        seen.append(active(rig))
    return seen


def miss_a_gate(rig):
    rig.put_asset("farm", ON_PAPER)
    rig.tick()
    rig.tick(START + 2 * HOUR)


def test_a_healthy_service_raises_none_even_before_its_first_cycle(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER)
    assert active(quick_rig) == []
    assert run(quick_rig, 5) == [[]] * 5


def test_a_missed_gate_is_told_once_across_restarts_to_the_log_and_the_webhook(
    rig, open_rig, receiver, caplog
):
    miss_a_gate(rig)
    with caplog.at_level(logging.INFO, "app.reporting.alerts"):
        for _ in range(4):
            send_and_watch(open_rig(rig.url, now=rig.clock.now).service, webhook_settings(alerts=receiver))
            rig.run(1)

    (alert,) = history(rig, "missed_gate")
    assert alert == {
        "kind": "missed_gate",
        "subject": "farm",
        "asset": "farm",
        "message": "Nothing is sold for 2025-11-10T13:00:00Z: no offer was made before its gate.",
        "started_at": "2025-11-10T12:50:00Z",
        "cleared_at": "2025-11-10T14:50:00Z",
    }
    started, cleared = receiver.calls
    assert [(call.type, call.signature) for call in receiver.calls] == [
        ("alert.started", "valid"),
        ("alert.cleared", "valid"),
    ]
    assert cleared.data.items() >= alert.items()
    assert started.data == cleared.data | {"cleared_at": None}
    logged = [record.message for record in caplog.records if record.name == "app.reporting.alerts"]
    assert logged == ["Alert started", "Alert cleared"]


def test_the_alert_of_an_asset_that_is_deleted_is_told_to_have_cleared(rig, receiver):
    rig.put_asset("mistyped")
    with rig.database.write() as connection:
        connection.execute(update(assets).values(cycle_error="It broke."))
    AlertWatcher(rig.service, has_webhook=True).check_all()
    assert ok(rig.http.delete("/assets/mistyped"))["outcome"] == "deleted"
    send_and_watch(rig.service, webhook_settings(alerts=receiver))
    assert [call.type for call in receiver.calls] == ["alert.started", "alert.cleared"]


def test_replicas_that_see_the_same_change_at_once_tell_it_once(rig, open_rig):
    miss_a_gate(rig)
    replicas, together = [open_rig(rig.url) for _ in range(3)], threading.Barrier(3)

    def check(replica):
        calls = []

        def clock():  # a survey reads the clock after it has read what is active
            calls.append(None)
            if len(calls) == 1:
                together.wait(30)
            return rig.clock.now

        replica.service.clock = clock
        AlertWatcher(replica.service, has_webhook=True).check_all()

    for messages in (1, 2):
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(check, replicas))
        assert (len(rig.dump()["alerts"]), len(rig.dump()["outbox"])) == (1, messages)
        rig.run(2)


def test_a_clearing_never_overtakes_its_start_and_needs_no_secret(rig, receiver):
    miss_a_gate(rig)
    settings, receiver.status = webhook_settings(alerts=receiver, secret=None), 500
    for _ in range(3):
        send_and_watch(rig.service, settings)
        rig.run(1)
    assert history(rig, "missed_gate")[0]["cleared_at"]
    assert {call.type for call in receiver.calls} == {"alert.started"}

    receiver.status = 200
    ok(rig.post("/pause"))  # which holds offers only
    send_and_watch(rig.service, settings)
    told = [(call.type, call.signature) for call in receiver.accepted]
    assert told == [("alert.started", "none"), ("alert.cleared", "none")]


def test_a_period_without_data_is_told_before_its_gate_and_clears_when_data_comes(rig):
    rig.put_asset("farm", METERED, gate="day_ahead")
    rig.tick(START - HOUR)
    assert active(rig) == [("missed_gate", "farm")]
    assert "no data" in history(rig, "missed_gate")[0]["message"]
    rows = [{"delivery_start": NOON + hours * HOUR, "forecast_mwh": 5.0} for hours in range(11, 35)]
    ok(rig.post("/assets/farm/data", rows=rows))
    assert active(rig) == []


def test_a_pause_is_no_missed_gate(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER)
    ok(quick_rig.post("/assets/farm/pause"))
    assert run(quick_rig, 4) == [[]] * 4


def test_a_feed_is_stale_by_its_own_delay_and_clears_when_it_is_read(quick_rig):
    rig = quick_rig
    rig.tick()
    rig.market.down = {"ImbalancePrice", "Forecasts_Hour"}
    stale = [("stale_feed", "ImbalancePrice")]  # the forecast is not due before the evening
    assert run(rig, 3) == [[], stale, stale]
    rig.market.down = set()
    assert run(rig, 1) == [[]]
    (alert,) = history(rig, "stale_feed")
    assert (alert["asset"], "HTTP 500" in alert["message"]) == (None, True)


def test_feeds_are_not_judged_while_they_are_being_read(quick_rig):
    rig, seen = quick_rig, []
    rig.tick()
    read = rig.market.read

    def read_and_watch(dataset, *span):
        if dataset.name == "ImbalancePrice":
            seen.append(active(rig))
        return read(dataset, *span)

    rig.market.read = read_and_watch
    rig.tick(START + 5 * HOUR)
    assert seen == [[]]


def test_an_undelivered_offer_is_told_before_the_gate_and_lasts_until_a_later_one_arrives(rig, receiver):
    rig.service.has_webhook, receiver.status = True, 500
    rig.put_asset("default", SENDING)
    (sender,), undelivered = (
        senders(rig.service, webhook_settings(receiver)),
        [("undelivered_offer", "default")],
    )

    def after(minutes, *, offer=False):
        rig.clock.now = START + minutes * MINUTE
        if offer:
            ok(rig.offer(None, forecast_mwh=4))
        sender.send()
        return active(rig)

    assert after(0, offer=True) == []
    assert after(1) == undelivered
    assert after(10) == undelivered
    assert rig.line()["delivery"]["state"] == "expired"
    assert after(180, offer=True) == undelivered
    receiver.status = 200
    assert after(181) == []
    (alert,) = history(rig, "undelivered_offer")
    assert alert["message"] == (
        "An offer due by 2025-11-10T11:00:00Z has not reached the webhook: HTTP 500. "
        "For 2025-11-10T12:00:00Z the receiver holds no offer."
    )


@pytest.mark.parametrize(("minutes", "is_told"), [(6, False), (7, True), (600, True)])
def test_an_offer_that_nothing_has_tried_is_told_near_its_gate_or_after(quick_rig, minutes, is_told):
    quick_rig.service.has_webhook = True
    quick_rig.put_asset("default", SENDING)
    ok(quick_rig.offer(forecast_mwh=4))
    quick_rig.clock.now += minutes * MINUTE
    assert active(quick_rig) == active(quick_rig) == [("undelivered_offer", "default")] * is_told


@pytest.mark.parametrize("scope", ["", "/assets/default"])
def test_an_offer_held_by_a_pause_expires_without_an_alert(quick_rig, scope):
    rig = quick_rig
    rig.service.has_webhook = True
    rig.put_asset("default", SENDING)
    ok(rig.offer(forecast_mwh=4))
    ok(rig.post(f"{scope}/pause"))
    rig.clock.now += 10 * MINUTE
    assert active(rig) == []
    ok(rig.post(f"{scope}/resume"))
    assert (active(rig), rig.line()["delivery"]["state"]) == ([], "expired")


def test_a_loss_limit_is_told_until_the_danish_day_ends(quick_rig):
    rig = quick_rig
    rig.put_asset(daily_loss_limit_eur=100)
    ok(rig.offer(forecast_mwh=40))
    ok(rig.post(f"/assets/default/offers/{iso(NOON)}/override", offer_mwh=90.0, reason="A slip"))
    assert active(rig) == []
    ok(rig.settle(production_mwh=40, surplus_penalty=0.0, shortfall_penalty=10.0))
    rig.clock.now = NOON + 11 * HOUR - MINUTE
    assert active(rig) == [("loss_limit", "default")]
    rig.clock.now += MINUTE
    assert active(rig) == []


def test_a_reading_is_overdue_after_the_meters_own_delay_and_until_it_comes(rig):
    for asset, fields in {
        "quick": {"meter_delay_hours": 1},
        "slow": {},
        "free": {"gate_minutes": None},
    }.items():
        rig.put_asset(asset, {"capacity_mw": 20}, **fields)
        ok(rig.offer(asset=asset, forecast_mwh=4))
    rig.clock.now = NOON + 4 * HOUR - MINUTE
    assert active(rig) == []
    rig.clock.now += MINUTE
    assert active(rig) == [("meter_overdue", "quick")]
    rig.clock.now += DAY
    assert active(rig) == [("meter_overdue", "slow"), ("meter_overdue", "quick")]
    ok(rig.post("/assets/quick/data", rows=[{"delivery_start": NOON, "production_mwh": 0.0}]))
    assert active(rig) == [("meter_overdue", "slow")]


def test_a_failing_asset_is_told_and_counted_from_any_page_until_it_cycles(rig):
    for asset in ("a", "z"):
        rig.put_asset(asset, ON_PAPER)
    rig.tick()
    is_z = assets.c.id == "z"
    with rig.database.write() as connection:
        model = connection.scalar(select(assets.c.model).where(is_z))
        connection.execute(update(assets).where(is_z).values(model="damaged"))
    assert run(rig, 1) == [[("cycle_failed", "z")]]
    assert rig.get("/status", limit=1)["summary"] == "Bidding for 1 of 2 autonomous assets: 1 cannot."
    assert rig.get("/status", asset="a")["summary"] == "Bidding for 1 of 1 autonomous asset."
    with rig.database.write() as connection:
        connection.execute(update(assets).where(is_z).values(model=model))
    rig.tick(rig.clock.now + 2 * MINUTE)
    assert active(rig) == []


def test_cycles_that_stop_are_told_before_any_is_there_to_book_the_miss(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER)
    quick_rig.tick()
    quick_rig.clock.now += 66 * MINUTE
    assert active(quick_rig) == [("cycles_stopped", "scheduler")]
    quick_rig.tick()
    assert active(quick_rig) == []
