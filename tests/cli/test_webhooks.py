"""The webhooks as the real commands run them."""

from app.market.periods import iso
from tests.support.processes import Server, wait_until, windbid
from tests.support.receiver import SECRET, TOKEN, Receiver
from tests.support.rig import START, ok

SENDING = {"capacity_mw": 20, "send_offers": True, "gate_minutes": None}


def test_serve_sends_and_retries_without_the_scheduler_and_logs_no_secret(sqlite_url):
    with Receiver() as receiver:
        receiver.status = 500
        settings = {"scheduler": "false", "webhook_url": receiver.url, "webhook_secret": SECRET}
        with Server(sqlite_url, **settings) as server:
            ok(server.http.put("/assets/farm", json=SENDING))
            ok(server.http.post("/offer", json={"asset": "farm", "forecast_mwh": 4}))
            wait_until(lambda: receiver.calls)
            receiver.status = 200
            wait_until(lambda: receiver.accepted)
            server.process.terminate()
            server.process.wait(30)
            log = server.log()

    failed, accepted = receiver.calls
    assert (failed.id, accepted.signature) == (accepted.id, "valid")
    assert "Webhook attempts failed" in log
    assert "Webhook messages delivered" in log
    assert not any(
        secret in log for secret in (TOKEN, SECRET.removeprefix("whsec_"), str(receiver.server_port))
    )


def test_tick_sends_and_tells_of_a_failure_at_once_and_status_shows_it(quick_rig):
    quick_rig.service.has_webhook = True
    quick_rig.put_asset("farm", SENDING, gate_minutes=60)
    ok(quick_rig.offer(asset="farm", forecast_mwh=4))
    with Receiver() as offers, Receiver() as alerts:
        offers.status = 503
        settings = {"webhook_url": offers.url, "alert_webhook_url": alerts.url, "webhook_secret": SECRET}
        ticked = windbid(quick_rig.url, "tick", "--at", iso(START), **settings)

    assert ticked.returncode == 0, ticked.stderr
    assert [(call.type, call.signature) for call in offers.calls] == [("offer.made", "valid")]
    assert ("undelivered_offer", "farm") in [
        (call.data["kind"], call.data["subject"]) for call in alerts.calls
    ]
    assert TOKEN not in ticked.stderr
    assert "undelivered" in windbid(quick_rig.url, "status").stdout
