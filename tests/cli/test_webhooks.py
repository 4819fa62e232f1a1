"""The webhooks as the real commands run them."""

from tests.support.processes import Server, wait_until, windbid
from tests.support.receiver import SECRET, TOKEN, Receiver
from tests.support.rig import METERED, SENDING, START, ok
from windbid.clock import wall_clock
from windbid.market.periods import MINUTE, iso


def test_serve_without_the_scheduler_sends_what_a_bare_command_offers_and_logs_no_secret(
    open_rig, sqlite_url
):
    rig = open_rig(sqlite_url, now=wall_clock() + 5 * MINUTE)  # so the gate in reach stays open
    rig.put_asset("farm", METERED)
    ok(rig.post("/assets/farm/pause"))
    rig.tick()
    with Receiver() as receiver:
        receiver.status = 500
        settings = {"scheduler": "false", "webhook_url": receiver.url, "webhook_secret": SECRET}
        with Server(sqlite_url, **settings) as server:
            assert windbid(sqlite_url, "resume", "farm").returncode == 0
            wait_until(lambda: receiver.calls)
            receiver.status = 200
            wait_until(lambda: rig.ledger("farm")[-1]["confirmed"])
            server.process.terminate()
            server.process.wait(30)
            log = server.log()

    newest = rig.ledger("farm")[-1]["delivery"]
    assert (newest["id"], "valid") in [(call.id, call.signature) for call in receiver.accepted]
    assert newest["state"] == "delivered"
    assert "Webhook attempts failed" in log
    assert "Webhook messages delivered" in log
    assert not any(
        secret in log
        for secret in (
            TOKEN,
            SECRET.removeprefix("whsec_"),
        )
    )


def test_tick_sends_and_tells_of_a_failure_at_once_and_status_shows_it(quick_rig):
    quick_rig.service.has_webhook = True
    quick_rig.put_asset("farm", SENDING)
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
