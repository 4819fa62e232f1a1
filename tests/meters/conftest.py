from contextlib import closing

import pytest

from app.cycle.runner import CycleHooks, run_cycle
from app.meters.calls import session_of
from app.meters.cycle_steps import read_meters
from app.monitoring.alerts import AlertWatcher
from app.settings import Settings
from app.uploads import farm_values
from tests.support.meter import REFRESH_TOKEN, MeterServer, point_id
from tests.support.processes import NOWHERE
from tests.support.rig import METERED
from windbid.history.energinet_pull import Pull
from windbid.market.periods import DAY


class Metering:
    """A service and a simulated Eloverblik on one clock. Each read signs in anew, as each `tick` must."""

    def __init__(self, rig, server):
        self.rig, self.server, self.token = rig, server, REFRESH_TOKEN

    @property
    def settings(self):
        outside = {"energinet_url": NOWHERE, "weather_url": NOWHERE, "eloverblik_url": self.server.url}
        return Settings(eloverblik_token=self.token, **outside)

    def add(self, asset="farm", numbers=(1,), base=METERED, **fields):
        for number in numbers:
            if point_id(number) not in self.server.points:
                self.server.add(number, minutes=60)
        return self.rig.put_asset(asset, base, metering_points=list(map(point_id, numbers)), **fields)

    def point(self, number=1):
        return self.server.points[point_id(number)]

    def read(self, must_stop=lambda: False):
        with closing(session_of(self.rig.service, self.settings)) as session:
            read_meters(self.rig.service, session, must_stop, trial=True)

    def tick(self, after=0 * DAY):
        rig = self.rig
        rig.clock.now += after
        run_cycle(
            rig.service, Pull(rig.service, rig.market, trial=True), None, CycleHooks(chores=[self.read])
        )

    def alerts(self):
        AlertWatcher(self.rig.service).check_all()
        found = self.rig.get("/alerts")["items"]
        return {(each["kind"], each["subject"]): each["message"] for each in found if "meter" in each["kind"]}

    def readings_mwh(self, asset="farm"):
        now = self.rig.clock.now
        with self.rig.database.read() as connection:
            stored = farm_values.newest(connection, asset, now - 999 * DAY, now + DAY)
        return {start: mwh for (_, start), mwh in stored.items()}

    def settled_mwh(self, asset="farm"):
        lines = self.rig.ledger(asset)
        return {line["delivery_start"]: line["production_mwh"] for line in lines if line["settled_at"]}


@pytest.fixture
def metering(quick_rig):
    with MeterServer(quick_rig.clock) as server:
        yield Metering(quick_rig, server)
        assert server.excess == []


@pytest.fixture
def metering_on_each_database(rig):
    with MeterServer(rig.clock) as server:
        yield Metering(rig, server)
