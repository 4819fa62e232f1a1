"""The rig against the stand-in for Nord Pool, whose intraday prices are simulated."""

from collections import defaultdict

import pytest
from pydantic import SecretStr

from app.exchange.member import signed_in
from app.exchange.placement import place_orders
from app.exchange.reconciliation import reconcile_if_due
from app.exchange.results import collect_results
from app.monitoring.alerts import AlertWatcher
from app.server.startup import announce_exchange
from app.settings import Settings
from tests.support.markets import AFTERNOON, AUCTIONS, CYCLES
from tests.support.processes import stand_in
from tests.support.rig import DAY, ok
from windbid.market.periods import MINUTE, iso

LOGIN = {"username": "demo", "password": "secret", "client_id": "client", "client_secret": "secret"}
# Driven by its caller, so that no test waits for a warm-up.
FARM = {
    "capacity_mw": 20,
    "period_minutes": 15,
    "strategy": {"name": "forecast"},
    "markets": AUCTIONS,
    "nordpool_portfolio": "Demo Wind",
}


class Trading:
    def __init__(self, rig, controls):
        self.rig, self.controls = rig, controls
        self.sign_in("production")
        self.at(CYCLES["day_ahead"])

    def sign_in(self, environment, **changed):
        login = {f"nordpool_{name}": SecretStr(value) for name, value in (LOGIN | changed).items()}
        self.settings = Settings(
            nordpool_url=str(self.controls.base_url), nordpool_environment=environment, **login
        )
        self.rig.api.state.settings = self.settings
        announce_exchange(self.rig.service, self.settings)

    def at(self, now):
        self.rig.clock.now = now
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
        return {
            each["kind"]: each["message"]
            for each in self.rig.get("/alerts")["items"]
            if "exchange" in each["kind"]
        }


@pytest.fixture
def nord_pool(shared):
    with stand_in(shared, tool="nordpool_standin.py") as controls:
        yield controls


@pytest.fixture
def trading(open_rig, sqlite_url, nord_pool):
    return Trading(open_rig(sqlite_url, history=DAY, has_webhook=True), nord_pool)


@pytest.fixture
def trading_on_both(open_rig, database_url, nord_pool):
    return Trading(open_rig(database_url, history=DAY, has_webhook=True), nord_pool)
