"""The proxy variables as the real commands meet them."""

import os

import httpx
import pytest

from tests.faults.feed import Feed, serving
from tests.support.processes import windbid
from tests.support.proxies import Relay, socks5
from tests.support.receiver import SECRET
from tests.support.rig import SENDING, START, ok
from windbid.market.periods import iso


@pytest.fixture(autouse=True)
def _no_proxies(monkeypatch):
    for name in os.environ:
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


def test_a_tick_reads_past_a_socks_proxy_and_sends_through_it(quick_rig, receiver, monkeypatch):
    quick_rig.service.has_webhook = True
    quick_rig.put_asset("farm", SENDING)
    ok(quick_rig.offer(asset="farm", forecast_mwh=4))
    webhook = {"webhook_url": "http://localhost:9/offers", "webhook_secret": SECRET}
    with serving(Feed(quick_rig.clock)) as feed_url, Relay(httpx.URL(receiver.url).port, socks5) as proxy:
        monkeypatch.setenv("ALL_PROXY", f"socks5://127.0.0.1:{proxy.port}")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1,[::1]")
        ticked = windbid(quick_rig.url, "tick", "--at", iso(START), energinet_url=feed_url, **webhook)
    assert ticked.returncode == 0, ticked.stderr
    assert {feed["error"] for feed in quick_rig.get("/status")["feeds"]} == {None}
    assert ([call.type for call in receiver.accepted], proxy.connections) == (["offer.made"], 1)


@pytest.mark.parametrize(
    ("command", "name", "value"),
    [("serve", "ALL_PROXY", "socks4://127.0.0.1:9"), ("tick", "SSL_CERT_FILE", "/no/such/file")],
)
def test_what_cannot_work_is_refused_in_one_sentence_at_start(sqlite_url, monkeypatch, command, name, value):
    monkeypatch.setenv(name, value)
    result = windbid(sqlite_url, command)
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert result.stderr.startswith(f"Error: {name} ")
