"""Whatever users do, in whatever order, no cycle fails, `verify` finds no difference, what was entered is still
there, and the ledger agrees with a separate model of the receiver.
"""

import json
import random
from datetime import datetime
from functools import partial
from statistics import fmean

import pytest
from typer.testing import CliRunner

from app.assets.asset_config import AssetConfig
from app.assets.config import read_config
from app.audit.backup import back_up, restore
from app.audit.verify import verify
from app.cli.main import cli
from app.controls.asset_changes import apply_declared
from app.monitoring.alerts import AlertWatcher
from app.server import startup
from tests.support.markets import ALL_MARKETS, AUCTIONS, Broker
from tests.support.processes import IS_LONG
from tests.support.receiver import SECRET, send_to
from tests.support.rig import DAY, HOUR, METERED, ON_PAPER, PENALTIES, ok
from windbid.errors import WindbidError
from windbid.market.periods import MINUTE, floor_to, iso
from windbid.sources.energinet.datasets import DAY_AHEAD_PRICES
from windbid.sources.simulated_market import SimulatedMarket

STEPS = 100
LOST_ANSWER = 0
CHOICES = {
    "gate": ["rolling", "rolling", "day_ahead"],
    "gate_minutes": [0, 60, 180, None],
    "capacity_mw": [8, 20],
    "production": ["area", "metered"],
    "autonomous": [True, True, False],
    "settlement": ["two_price", "single_price"],
    "area": ["DK1", "DK2"],
    "strategy": [{"name": "olnv"}, {"name": "quantile"}],
    "shadows": [[], [{"name": "mean"}]],
    "lot_mw": [None, 1],
    "daily_loss_limit_eur": [None, 1],
    "period_minutes": [30, 60],
    "imbalance_fee_eur_per_mwh": [0, 1.5],
    "technology": ["onshore", "offshore"],
    "metering_points": [[], ["570000000000000004"]],
    "meter_delay_hours": [1, 48],
    "send_offers": [True, True, True, False],
    "features": [["intercept", "forecast"], ["intercept", "forecast", "surplus_penalty_lag"]],
    "max_deviation_pct": [None, 10],
    "price_floor_eur_per_mwh": [None, 0, 60],
    "stop_on_imbalance": [True, False],
    "markets": [[], [], ALL_MARKETS, AUCTIONS, ["day_ahead", "continuous"], ["ida2", "ida3"]],
    "max_intraday_spread_eur_per_mwh": [None, 20],
    "nordpool_portfolio": [None, None, "Demo Wind"],
}
OF_THE_TERMS = ["production", "production", "area", "gate", "price_floor_eur_per_mwh"]
PLACES = [{"latitude": 56.4, "longitude": 8.3}, {"latitude": None, "longitude": None}]


class Counterparty:
    """What a receiver holds, from nothing but the calls that it got: each period's highest-numbered offer."""

    def __init__(self, receiver):
        self.receiver, self.forgotten = receiver, []

    def held(self, start):
        came = [call.data for call in self.receiver.calls if call.type == "offer.made" and call.status < 300]
        offers = [offer for offer in came if offer["delivery_start"] == start]
        return max(offers, key=lambda offer: offer["offer_number"], default=None)

    def is_lost_to_paper(self, line):
        """Tell whether a restore has wiped out the real offer for a period that the ledger has on paper."""
        held = self.held(line["delivery_start"])
        return line["paper"] and line["markets"] is None and held in self.forgotten and not held["paper"]

    def check(self, line, day_ahead_price):
        """Tell whether the line could be compared with a real sale."""
        held = self.held(line["delivery_start"])
        if line["markets"] is not None:
            assert held is None or not held["offer_mwh"] or held in self.forgotten, line
            return False
        if line["confirmed"] is False:
            return False
        if held is None or held["paper"]:
            is_passed_on_by_hand = held is None and line["delivery"] is None
            assert line["paper"] or line["sold_mwh"] == 0 or is_passed_on_by_hand, line
            return False
        limit = held.get("limit_price")
        assert (line["paper"], line["area"] or held["area"], line["limit_price"]) == (
            False,
            held["area"],
            limit,
        )
        if limit is None:
            assert line["sold_mwh"] == held["offer_mwh"], line
        elif line["price_basis"] == "day_ahead":
            assert line["sold_mwh"] == held["offer_mwh"] * (day_ahead_price(held) >= limit), line
        return True


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(False if value is None else value)


def holds(stored, entered):
    """Tell whether a stored value has all that was entered. Defaults may have been filled in."""
    if isinstance(entered, dict):
        return all(holds(stored[key], each) for key, each in entered.items())
    if isinstance(entered, list):
        return len(stored) == len(entered) and all(map(holds, stored, entered))
    return stored == entered


class User:
    """Many of its requests are refused, which must do no harm either."""

    def __init__(self, rig, dice, receiver, backup, fixed=(), **fields):
        self.rig, self.dice, self.receiver, self.backup = rig, dice, receiver, backup
        self.counterparty, self.fixed = Counterparty(receiver), fixed
        self.fields, self.table = {}, {}  # all that was entered, and the asset's TOML table
        first = {"period_minutes": dice.choice([30, 60]), "send_offers": True, "meter_delay_hours": 48}
        self.fields = dice.choice([METERED, METERED, ON_PAPER]) | first | fields
        assert self._by_toml(self.fields)

    def act(self):
        start = floor_to(self.rig.clock.now, 60) + self.dice.randint(-6, 4) * HOUR
        acts = [self.wait] * 3 + [self.change, self.report, self.upload] * 2 + [self.offer, self.control]
        self.dice.choice(
            [*acts, *acts, self.jump, self.back_up, self.restore, self.override, self.override, self.archive]
        )(start)
        self.receiver.status = self.dice.choice([204, 204, 204, 503, LOST_ANSWER])
        if self.dice.random() < 0.7:
            send_to(self.receiver.url, self.rig)
            AlertWatcher(self.rig.service).check_deliveries()

    def jump(self, _):
        now = self.rig.clock.now
        self.rig.tick(now + self.dice.choice([3 * HOUR, DAY]))
        send_to(self.receiver.url, self.rig)
        AlertWatcher(self.rig.service).check_deliveries()
        self.rig.tick(now + MINUTE)

    def archive(self, start):
        self.rig.http.delete("/assets/default")
        for act in self.dice.sample([self.offer, self.report, self.upload, self.jump, self.override], 2):
            act(start)
        self.rig.tick(self.rig.clock.now + self.dice.choice([1, 200]) * MINUTE)
        self.rig.post("/assets/default/unarchive")

    def back_up(self, _):
        back_up(self.rig.database, self.backup, self.rig.clock.now, overwrite=True)
        self.backed_up = self.fields, self.table, len(self.receiver.calls)

    def restore(self, _):
        if self.backup.exists():
            self.rig.clock.now += MINUTE
            restore(self.rig.database, self.backup, self.rig.clock.now, "command", replace=True)
            self.fields, self.table, calls = self.backed_up
            self.counterparty.forgotten += [call.data for call in self.receiver.calls[calls:]]

    def put_right(self, lost_lines):
        """Report the real sales that restores have left on paper."""
        if not lost_lines:
            return
        self.rig.clock.now += 3 * DAY
        assert self._by_patch({"production": "metered", "capacity_mw": 20})
        for start in (line["delivery_start"] for line in lost_lines):
            sold_mwh = self.counterparty.held(start)["offer_mwh"]
            assert self.rig.settle(start, sold_mwh=sold_mwh, production_mwh=1, correction=True).is_success
            line = self.rig.line(start=datetime.fromisoformat(start))
            assert (line["paper"], line["sold_mwh"], line["production_mwh"]) == (False, sold_mwh, 1)
        verify(self.rig.database)

    def override(self, _):
        start = floor_to(self.rig.clock.now, 60) + self.dice.randint(1, 5) * HOUR
        path = f"/assets/default/offers/{iso(start)}/override"
        self.rig.post(path, offer_mwh=self.dice.choice([None, 1, 2, 3]), reason="Chance")

    def wait(self, _):
        self.rig.tick(self.rig.clock.now + self.dice.choice([1, 60, 60, 200]) * MINUTE)
        assert self.rig.get("/status")["assets"][0]["activity"] != "failing"

    def change(self, start):
        outages = [[], [{"start": iso(start), "end": iso(start + 2 * HOUR)}]]
        field = self.dice.choice([*CHOICES, *OF_THE_TERMS * 3, "outages", "outages", "place"])
        edit = (
            self.dice.choice(PLACES)
            if field == "place"
            else {field: self.dice.choice((CHOICES | {"outages": outages})[field])}
        )
        if field not in self.fixed and self.dice.choice(
            [self._by_put, self._by_patch, self._by_command, self._by_toml]
        )(edit):
            self.fields = self.fields | edit

    def _by_put(self, edit):
        return self.rig.http.put("/assets/default", json=self.fields | edit).is_success

    def _by_patch(self, edit):
        return self.rig.http.patch("/assets/default", json=edit).is_success

    def _by_command(self, edit):
        fields = [f"{name}={json.dumps(value)}" for name, value in edit.items()]
        result = CliRunner().invoke(cli, ["assets", "change", "default", *fields])
        assert isinstance(result.exception, WindbidError | SystemExit | None), result.exception
        return result.exit_code == 0

    def _by_toml(self, edit):
        table, path = self.table | edit, self.backup.with_name("windbid.toml")
        if any(name in self.table and self.table[name] == value for name, value in edit.items()):
            return False  # no edit of the table
        path.write_text("[assets.default]\n" + "".join(f"{k} = {as_toml(v)}\n" for k, v in table.items()))
        try:
            self.rig.service.config = read_config(path)
            apply_declared(self.rig.service, only_if_empty=False)
        except WindbidError:
            return False
        self.table = table
        return True

    def offer(self, start):
        self.rig.offer(start, forecast_mwh=self.dice.choice([None, self._energy_mwh()]))

    def report(self, start):
        prices = {"forward_price": 50, "imbalance_price": self.dice.uniform(0, 100)}
        more = self.dice.choice([{}, prices, PENALTIES, {"curtailed": True}, {"forward_price": 40}])
        production_mwh = self.dice.choice([None, self._energy_mwh()])
        self.rig.settle(start, production_mwh=production_mwh, correction=self.dice.random() < 0.4, **more)

    def upload(self, start):
        column = self.dice.choice(["forecast_mwh", "production_mwh"])
        rows = [{"delivery_start": start + hours * HOUR, column: self._energy_mwh()} for hours in range(2)]
        self.rig.post("/assets/default/data", rows=rows, correction=self.dice.random() < 0.5)

    def control(self, start):
        bodies = {
            **{f"{scope}/{verb}": {} for scope in ("", "/assets/default") for verb in ("pause", "resume")},
            "/assets/default/curtail": {"start": start, "end": start + HOUR},
            "/assets/default/model/restore": {"at": start},
        }
        path = self.dice.choice([*bodies, "/resume", "/assets/default/resume"])
        self.rig.post(path, reason="Chance", **bodies[path])

    def _energy_mwh(self):
        return self.dice.uniform(0, 4)


def day_ahead_price(rig, offer):
    first, end = (datetime.fromisoformat(offer[name]) for name in ("delivery_start", "delivery_end"))
    values = SimulatedMarket.read(rig.market, DAY_AHEAD_PRICES, first, end)
    return fmean(each.value for each in values if each.area == offer["area"] and first <= each.start < end)


def test_the_random_lives_change_every_field():
    assert {*CHOICES, *PLACES[0], "outages"} == set(AssetConfig.model_fields)


@pytest.fixture
def rig(open_rig, database_url, receiver, monkeypatch):
    """The service, with the command on its database and its clock."""
    rig = open_rig(database_url, has_webhook=True)
    monkeypatch.setenv("WINDBID_DATABASE_URL", database_url)
    monkeypatch.setenv("WINDBID_WEBHOOK_URL", receiver.url)
    monkeypatch.setenv("WINDBID_WEBHOOK_SECRET", SECRET)
    monkeypatch.setattr(startup, "open_service", partial(startup.open_service, clock=rig.clock))
    return rig


@pytest.mark.parametrize("database_url", ["sqlite", "postgres"] if IS_LONG else ["sqlite"], indirect=True)
@pytest.mark.parametrize("seed", range(40 if IS_LONG else 1))
def test_a_random_life_verifies_and_agrees_with_the_receiver(rig, receiver, tmp_path, seed):
    user = User(rig, random.Random(seed), receiver, tmp_path / "backup")
    began_on_paper = "production" in user.fields
    rig.tick()
    for _ in range(3):
        send_to(receiver.url, rig)
        rig.run(hours=1)
    for _ in range(STEPS):
        user.act()
    assert verify(rig.database).offers >= 4
    stored = rig.get("/assets/default")
    assert {name: value for name, value in user.fields.items() if not holds(stored[name], value)} == {}
    lines = rig.ledger()
    lost = [line for line in lines if user.counterparty.is_lost_to_paper(line)]
    compared = [
        user.counterparty.check(line, partial(day_ahead_price, rig)) for line in lines if line not in lost
    ]
    assert any(compared) or began_on_paper
    user.put_right(lost)


@pytest.mark.parametrize("seed", range(40 if IS_LONG else 1))
def test_a_random_life_in_several_markets_ends_on_the_brokers_own_book(rig, receiver, tmp_path, seed):
    dice, fixed = random.Random(seed), ("send_offers", "settlement", "imbalance_fee_eur_per_mwh")
    terms = {
        "markets": ALL_MARKETS,
        "production": "metered",
        "period_minutes": 60,
        "imbalance_fee_eur_per_mwh": 1.5,
    }
    user, broker = User(rig, dice, receiver, tmp_path / "backup", fixed, **terms), Broker(rig, receiver, dice)
    rows = [
        {"delivery_start": floor_to(rig.clock.now, 60) + hours * HOUR, "forecast_mwh": hours % 7}
        for hours in range(99)
    ]
    ok(rig.post("/assets/default/data", rows=rows))
    rig.tick()
    send_to(receiver.url, rig)
    for _ in range(STEPS):
        user.act()
        broker.act()
    ok(rig.post("/pause"))
    rig.clock.now += 3 * DAY
    broker.clear()
    broker.report_all()
    book, lines = broker.book(), [line for line in rig.ledger() if line["markets"] is not None]
    assert len(book) >= 24
    assert hasattr(user, "backed_up") or not any(
        line["paper"] and line["delivery_start"] in book for line in lines
    )
    outcome = {"production_mwh": 3, "forward_price": 50, "imbalance_price": 20, "correction": True}
    for start in (line["delivery_start"] for line in lines if not line["paper"]):
        position_mwh, trades_eur = book.get(start, (0, 0))
        revenue_eur = trades_eur + (3 - position_mwh) * 20 - 1.5 * abs(3 - position_mwh)
        answer = ok(rig.settle(start, **outcome))
        assert (answer["sold_mwh"], answer["revenue_eur"]) == pytest.approx((position_mwh, revenue_eur)), (
            start
        )
    assert verify(rig.database).orders >= 24
