"""The rig against the stand-in for Nord Pool, whose intraday prices are simulated."""

import json
from collections import defaultdict

import httpx
import pytest

from app.audit.backup import back_up, restore
from app.exchange.member import signed_in
from app.exchange.placement import place_orders
from app.exchange.reconciliation import reconcile_if_due
from app.exchange.results import collect_results
from app.monitoring.alerts import AlertWatcher
from app.server.startup import announce_exchange
from tests.support.exchange import (
    QUARTER,
    SmallExchange,
    open_second_portfolio,
    signed_in_at,
    stand_in_handler,
)
from tests.support.loopback import LoopbackServer
from tests.support.markets import AFTERNOON, AUCTIONS, CYCLES
from tests.support.rig import DAY, ok
from windbid.market.periods import MINUTE, danish_day, danish_time, iso

# Driven by its caller, so that no test waits for a warm-up.
FARM = {
    "capacity_mw": 20,
    "period_minutes": 15,
    "strategy": {"name": "forecast"},
    "markets": AUCTIONS,
    "nordpool_portfolio": "Demo Wind",
}


class Trading:
    """`controls` are the stand-in's. The small exchange has none, as it follows the rig's clock."""

    def __init__(self, rig, url, controls=None):
        self.rig, self.url, self.controls = rig, url, controls
        self.sign_in("production")
        self.at(CYCLES["day_ahead"])

    def sign_in(self, environment, **changed):
        self.settings = signed_in_at(self.url, environment, **changed)
        self.rig.api.state.settings = self.settings
        announce_exchange(self.rig.service, self.settings)

    def at(self, now):
        self.rig.clock.now = now
        if self.controls is not None:
            self.controls.put("/_clock", json={"now": iso(now)}).raise_for_status()

    def faults(self, **faults):
        self.controls.put("/_faults", json=faults).raise_for_status()

    def farm(self, asset="default", **fields):
        self.rig.put_asset(asset, FARM, **fields)

    def order(self, market, forecast_mwh, asset="default", start=AFTERNOON):
        return ok(self.rig.offer(start, asset=asset, market=market, forecast_mwh=forecast_mwh))

    def sync(self, now=None):
        """Do what a tick does at the exchange."""
        self.at(now or self.rig.clock.now)
        with signed_in(self.rig.service, self.settings) as member:
            collect_results(member, thorough=True)
            reconcile_if_due(member, only_after_restore=True)
            place_orders(member, thorough=True)

    def after(self, market):
        self.sync(CYCLES[market] + 60 * MINUTE)

    def book(self):
        return {(each["market"], each["start"]): each for each in self.controls.get("/_book").json()}

    def writes(self):
        return [call.split()[0] for call in self.controls.get("/_calls").json() if "curveorders" in call]

    def trades(self, asset="default"):
        return self.rig.get(f"/assets/{asset}/trades", limit=10_000)["items"]

    def booked_mwh(self, *assets):
        sums = defaultdict(float)
        for trade in (each for asset in assets or ["default"] for each in self.trades(asset)):
            sums[trade["market"], trade["delivery_start"]] += trade["volume_mwh"]
        return {key: round(mwh, 9) for key, mwh in sums.items() if round(mwh, 9)}

    def book_mwh(self):
        return {key: round(each["mwh"], 9) for key, each in self.book().items()}

    def alerts(self):
        AlertWatcher(self.rig.service).check_all()
        messages = defaultdict(str)
        for each in self.rig.get("/alerts")["items"]:
            messages[each["kind"]] += each["message"]
        return {kind: text for kind, text in messages.items() if kind.startswith(("exchange", "restored"))}

    def bid_by_hand(self, sold_mw, comment="By hand"):
        """Place a person's own day-ahead order, for one quarter."""
        with signed_in(self.rig.service, self.settings) as member:
            (key,) = member.curve_keys(CYCLES["day_ahead"], CYCLES["day_ahead"] + 60 * MINUTE)
            auction = member.auction_of(key)
            points = [{"price": price, "volume": -sold_mw} for price in (-500, 4000)]
            curve = {
                "contractId": auction.contracts["DK1"][AFTERNOON, AFTERNOON + QUARTER],
                "curvePoints": points,
            }
            order = {"auctionId": auction.id, "portfolio": "Demo Wind", "areaCode": "DK1", "curves": [curve]}
            assert (
                member.client.write("POST", "/curveorders", json.dumps(order | {"comment": comment})).status
                == 200
            )
        self.writes()

    def back_up(self, folder):
        """Return the function that restores this moment's backup, so many minutes after it is called."""

        def restore_later(minutes):
            self.at(self.rig.clock.now + minutes * MINUTE)
            restore(self.rig.database, folder / "backup", self.rig.clock.now, "command", replace=True)

        back_up(self.rig.database, folder / "backup", self.rig.clock.now)
        return restore_later


@pytest.fixture
def nord_pool(shared):
    handler = stand_in_handler(shared, CYCLES["day_ahead"])
    open_second_portfolio(handler.exchange)
    with LoopbackServer(handler) as server, httpx.Client(base_url=server.url) as controls:
        yield server.url, controls


@pytest.fixture
def exchange(quick_rig):
    gate, first = CYCLES["day_ahead"] + 10 * MINUTE, danish_time(danish_day(AFTERNOON))
    with SmallExchange(quick_rig.clock, gate, first) as running:
        yield running


@pytest.fixture
def member(quick_rig, exchange):
    """A farm that has ordered 2.5 MWh, not yet placed, at the small exchange."""
    trading = Trading(quick_rig, exchange.url)
    trading.farm()
    trading.order("day_ahead", 2.5)
    return trading


@pytest.fixture
def trading(open_rig, sqlite_url, nord_pool):
    return Trading(open_rig(sqlite_url, history=DAY, has_webhook=True), *nord_pool)


@pytest.fixture
def trading_on_both(open_rig, database_url, nord_pool):
    return Trading(open_rig(database_url, history=DAY, has_webhook=True), *nord_pool)
