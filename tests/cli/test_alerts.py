"""Mail from the real commands."""

from tests.support.mail import PASSWORD
from tests.support.processes import windbid
from tests.support.rig import HOUR, ON_PAPER, START
from windbid.market.periods import MINUTE, iso


def test_tick_mails_an_outage_once(quick_rig, mail):
    rig = quick_rig
    rig.put_asset("east", ON_PAPER)
    rig.put_asset("west", ON_PAPER)
    rig.tick()
    rig.tick(START + 2 * HOUR)
    for minutes in (1, 2):
        ticked = windbid(rig.url, "tick", "--at", iso(rig.clock.now + minutes * MINUTE), alert_urls=mail.url)
        assert ticked.returncode == 0, ticked.stderr
        assert PASSWORD not in ticked.stderr
        assert mail.subjects == ["Windbid: Missed gate (2 assets)"]


def test_a_test_alert_says_which_address_failed_and_shows_no_password(sqlite_url, mail):
    urls = f"{mail.url.replace(PASSWORD, 'wrong-' + PASSWORD)} {mail.url}"
    tested = windbid(sqlite_url, "test-alert", alert_urls=urls)

    assert tested.stdout.splitlines() == [
        "Not sent to address 1 (E-Mail): refused or not reached.",
        "Sent to address 2 (E-Mail).",
    ]
    assert (tested.returncode, mail.subjects) == (1, ["Windbid: test alert"])
    assert PASSWORD not in tested.stderr


def test_serve_refuses_an_address_that_cannot_work(sqlite_url):
    served = windbid(sqlite_url, "serve", "--port", "0", alert_urls=f"mail://{PASSWORD}")
    assert (served.returncode, len(served.stderr.splitlines())) == (1, 1)
    assert "WINDBID_ALERT_URLS: address 1" in served.stderr
    assert PASSWORD not in served.stderr
