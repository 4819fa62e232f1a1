"""Whatever users do, in whatever order, no cycle fails `verify` finds no difference, and
what the ledger confirms as sold is what the receiver holds.
"""

import random

import pytest

from app.audit.verify import verify
from app.market.periods import MINUTE, floor_to, iso
from app.reporting.alerts import Watch
from app.storage.backup import back_up, restore
from tests.support.processes import IS_LONG
from tests.support.receiver import send_to
from tests.support.rig import DAY, HOUR, METERED, ON_PAPER, PENALTIES, jsonable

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
}


class User:
    """Many of its requests are refused, which must do no harm either."""

    def __init__(self, rig, dice, receiver, backup):
        self.rig, self.dice, self.receiver, self.backup = rig, dice, receiver, backup
        self.fields = dice.choice([METERED, METERED, ON_PAPER]) | {
            "period_minutes": dice.choice([30, 60]),
            "send_offers": True,
        }
        rig.put_asset(base=self.fields)

    def act(self):
        start = floor_to(self.rig.clock.now, 60) + self.dice.randint(-6, 4) * HOUR
        acts = [self.wait] * 3 + [self.change, self.report, self.upload] * 2 + [self.offer, self.control]
        self.dice.choice(
            [*acts, *acts, self.jump, self.back_up, self.restore, self.override, self.override, self.archive]
        )(start)
        self.receiver.status = self.dice.choice([204, 204, 204, 503, LOST_ANSWER])
        if self.dice.random() < 0.7:
            send_to(self.receiver.url, self.rig)
            Watch(self.rig.service).check_deliveries()

    def jump(self, _):
        now = self.rig.clock.now
        self.rig.tick(now + self.dice.choice([3 * HOUR, DAY]))
        send_to(self.receiver.url, self.rig)
        Watch(self.rig.service).check_deliveries()
        self.rig.tick(now + MINUTE)

    def archive(self, start):
        self.rig.http.delete("/assets/default")
        for act in self.dice.sample([self.offer, self.report, self.upload, self.jump, self.override], 2):
            act(start)
        self.rig.tick(self.rig.clock.now + self.dice.choice([1, 200]) * MINUTE)
        self.rig.post("/assets/default/unarchive")

    def back_up(self, _):
        back_up(self.rig.database, self.backup, self.rig.clock.now, overwrite=True)

    def restore(self, _):
        if self.backup.exists():
            self.rig.clock.now += MINUTE
            restore(self.rig.database, self.backup, self.rig.clock.now, "command", replace=True)

    def override(self, _):
        start = floor_to(self.rig.clock.now, 60) + self.dice.randint(1, 5) * HOUR
        path = f"/assets/default/offers/{iso(start)}/override"
        self.rig.post(path, offer_mwh=self.dice.choice([None, 1, 2, 3]), reason="Chance")

    def wait(self, _):
        self.rig.tick(self.rig.clock.now + self.dice.choice([1, 60, 60, 200]) * MINUTE)
        assert self.rig.get("/status")["assets"][0]["activity"] != "failing"

    def change(self, start):
        choices = CHOICES | {"outages": [[], [{"start": start, "end": start + 2 * HOUR}]]}
        field = self.dice.choice(list(choices))
        fields = self.fields | {field: self.dice.choice(choices[field])}
        if self.rig.http.put("/assets/default", json=jsonable(fields)).is_success:
            self.fields = fields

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


@pytest.mark.parametrize("seed", range(40 if IS_LONG else 2))
def test_a_random_life_verifies_and_agrees_with_the_receiver(
    open_rig, database_url, receiver, tmp_path, seed
):
    rig = open_rig(database_url, has_webhook=True)
    user = User(rig, random.Random(seed), receiver, tmp_path / "backup")
    rig.tick()
    for _ in range(3):
        send_to(receiver.url, rig)
        rig.run(hours=1)
    for _ in range(STEPS):
        user.act()
    assert verify(rig.database).offers >= 4
    sure = [line for line in rig.ledger() if line["confirmed"] is not False and not line["paper"]]
    held_mwh = [receiver.holds.get(("default", line["delivery_start"]), 0) for line in sure]
    assert [line["sold_mwh"] for line in sure] == held_mwh
    assert receiver.holds
