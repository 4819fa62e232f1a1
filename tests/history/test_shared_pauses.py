"""A wait that Energinet, here a server on loopback, asks of any command or cycle holds for all of them."""

from contextlib import closing
from http.server import BaseHTTPRequestHandler

import numpy as np
import pytest

from app.assets.asset_config import AssetConfig
from app.server.connections import ConnectionChecker
from app.settings import Settings
from tests.support.history import fetch
from tests.support.loopback import LoopbackServer
from tests.support.rig import DAY, HOUR, START
from windbid.errors import UnavailableError
from windbid.history.energinet_fetch import Fetch
from windbid.history.energinet_pull import Pull
from windbid.market.periods import MINUTE, epoch_s
from windbid.sources.energinet.client import Energinet
from windbid.sources.energinet.datasets import ACTIVATIONS, DAY_AHEAD_PRICES, IMBALANCE_PRICES, LIVE

LONG_AGO = START.replace(minute=0) - 200 * DAY  # in a dataset that the cycles no longer read
RECENTLY = START.replace(minute=0) - 20 * DAY


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name, body = self.path.split("?")[0].split("/")[-1], b'{"records": []}'
        self.server.asked.append(name)
        status = self.server.status_of(name)
        self.send_response(status)
        if status == 429:
            self.send_header("Retry-After", "1800")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def energinet():
    with LoopbackServer(_Handler) as server, closing(Energinet(server.url)) as server.client:
        server.asked, server.status_of, server.client.url = [], lambda name: 403, server.url
        yield server


def fetching(rig, source):
    with pytest.raises(UnavailableError, match="again after 2025-11-10T11:20"):
        fetch(rig, LONG_AGO, LONG_AGO + DAY, source)


def read_periods(rig, source, dataset):
    return Fetch(rig.service, source, lambda _: None, print).periods(
        [(dataset, np.array([epoch_s(RECENTLY)]))]
    )


def backtesting(rig, source, dataset=IMBALANCE_PRICES):
    with pytest.raises(UnavailableError, match="again after 2025-11-10T11:20"):
        read_periods(rig, source, dataset)


def cycling(rig, source):
    Pull(rig.service, source)()


def checking(rig, source):
    settings = Settings(energinet_url=source.url, weather_url=source.url, eloverblik_url=source.url)
    with closing(ConnectionChecker(rig.service, settings)) as checker:
        assert not checker.check(AssetConfig(capacity_mw=10)).works


@pytest.mark.parametrize("blocked", [fetching, backtesting, cycling, checking])
def test_a_block_keeps_everyone_away_for_30_minutes(rig, open_rig, energinet, blocked):
    blocked(rig, energinet.client)
    assert energinet.asked
    energinet.asked.clear()
    later = open_rig(rig.url, now=START + 10 * MINUTE)
    for ask in (fetching, backtesting, cycling, checking, fetching):
        ask(later, energinet.client)
    assert energinet.asked == []
    later.clock.now = START + 31 * MINUTE
    cycling(later, energinet.client)
    assert set(energinet.asked) == {dataset.name for dataset in LIVE}


def test_a_rate_limit_holds_for_its_dataset_alone_also_if_it_comes_during_a_cycle(quick_rig, energinet):
    class Interrupted:
        def read(self, dataset, *span):
            if dataset is IMBALANCE_PRICES and not energinet.asked:
                backtesting(quick_rig, energinet.client)
            return quick_rig.market.read(dataset, *span)

    energinet.status_of = lambda name: 429
    cycling(quick_rig, Interrupted())
    quick_rig.market.calls.clear()
    cycling(quick_rig, quick_rig.market)
    assert {DAY_AHEAD_PRICES.name, IMBALANCE_PRICES.name} & set(quick_rig.market.calls) == {
        DAY_AHEAD_PRICES.name
    }


def test_a_pause_for_activations_outlasts_a_cycle_and_adds_no_feed(quick_rig, energinet):
    energinet.status_of = lambda name: 429
    for _ in range(2):
        read_periods(quick_rig, energinet.client, ACTIVATIONS)
        assert len(quick_rig.get("/status")["feeds"]) == len(LIVE)
        cycling(quick_rig, quick_rig.market)
    assert energinet.asked == [ACTIVATIONS.name]


@pytest.mark.parametrize("refused", [cycling, checking])
def test_one_forbidden_dataset_costs_the_cycles_no_other(quick_rig, energinet, refused):
    energinet.status_of = lambda name: 403 if name == IMBALANCE_PRICES.name else 200
    refused(quick_rig, energinet.client)
    energinet.asked.clear()
    cycling(quick_rig, energinet.client)
    assert {DAY_AHEAD_PRICES.name, IMBALANCE_PRICES.name} & set(energinet.asked) == {DAY_AHEAD_PRICES.name}


def test_a_block_does_not_hold_for_a_clock_set_before_it(quick_rig, energinet):
    fetching(quick_rig, energinet.client)
    quick_rig.clock.now = START - HOUR
    cycling(quick_rig, quick_rig.market)
    assert IMBALANCE_PRICES.name in quick_rig.market.calls
