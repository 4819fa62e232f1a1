"""The forecast of a farm whose points or size change. The weather and the meter are simulated."""

from contextlib import closing

import numpy as np
import pytest

from app.cycle.runner import CycleHooks
from app.meters.calls import session_of
from app.meters.cycle_steps import read_meters
from app.settings import Settings
from tests.support.meter import REFRESH_TOKEN, MeterServer, Turbines, point_id
from tests.support.weather import production_pct
from tests.support.weather_rig import FARM, MORNING, WeatherRig
from windbid.market.periods import DAY, HOUR, danish_day, epoch_s


@pytest.mark.parametrize(
    ("before", "after", "lived"),
    [((20, 1), (20, 2), HOUR), ((20, 2), (10, 1), 7 * DAY), ((10, 1), (20, 2), 14 * DAY)],
    ids=["a point was left out", "half is sold", "as much again is bought"],
)
def test_the_forecast_follows_other_points_in_the_same_cycle(sqlite_url, before, after, lived):
    with WeatherRig(sqlite_url) as rig, MeterServer(rig.clock) as server:
        for number in range(2):
            server.points[point_id(number)] = Turbines(minutes=60, registered=danish_day(MORNING) - 16 * DAY)
        server.delay = 2 * DAY
        settings = Settings(eloverblik_url=server.url, eloverblik_token=REFRESH_TOKEN)
        with closing(session_of(rig.service, settings)) as session:
            hooks = CycleHooks(chores=[lambda stop: read_meters(rig.service, session, stop, trial=True)])
            for (capacity_mw, count), wait in [(before, 0 * DAY), (before, lived), (after, HOUR)]:
                points = list(map(point_id, range(count)))
                rig.put_asset("farm", FARM, capacity_mw=capacity_mw, metering_points=points)
                rig.tick(rig.clock.now + wait, hooks=hooks)
                server.delay -= DAY * (wait == lived)
        periods = rig.get("/assets/farm/forecast")["periods"][:48]
        starts_s = epoch_s(rig.clock.now.replace(minute=0)) + 3600 * np.arange(1, 49)
    produced_mwh = production_pct(starts_s).sum() / 10 * after[1]
    assert sum(each["expected_mwh"] for each in periods) == pytest.approx(produced_mwh, rel=0.08)
