"""The service in the test's process, reading a simulated Open-Meteo as `serve` does."""

from datetime import UTC, datetime

import numpy as np

from app.cycle.runner import CycleHooks, run_cycle
from app.weather.cycle_steps import WeatherChores
from tests.support.rig import Rig, ok
from tests.support.weather import WeatherServer, production_pct
from windbid.history.energinet_pull import Pull
from windbid.market.periods import DAY, HOUR, MINUTE, epoch_s, from_epoch_s
from windbid.sources.open_meteo import OpenMeteo

MORNING = datetime(2025, 11, 10, 9, 50, tzinfo=UTC)  # the first cycle that offers in the auction
TOMORROW = datetime(2025, 11, 10, 23, tzinfo=UTC)
FARM = {"capacity_mw": 20, "autonomous": True, "gate": "day_ahead", "latitude": 56.4, "longitude": 8.3}


class WeatherRig(Rig):
    def __init__(self, url, *, now=MORNING, weather_key=None, trial=False, **options):
        super().__init__(url, now=now, **options)
        self.weather = WeatherServer(self.clock)
        self.client = OpenMeteo(self.weather.url, weather_key)
        self.chores = WeatherChores(self.service, self.client, trial=trial)

    def __enter__(self):
        self.weather.__enter__()
        return super().__enter__()

    def __exit__(self, *_):
        super().__exit__()
        self.client.close()
        self.weather.__exit__()

    def tick(self, at=None, source=None, hooks=None):
        self.clock.now = at or self.clock.now
        pull = self.chores.after(Pull(self.service, source or self.market, trial=True))
        hooks = hooks or CycleHooks()
        run_cycle(self.service, pull, hooks=hooks._replace(chores=[*hooks.chores, self.chores.after_offers]))

    def meter(self, days, asset="farm", *, minutes=60, share=1.0, until=None, **body):
        """Upload the simulated farm's readings for the days up to the last whole hour."""
        end = (until or self.clock.now).replace(minute=0)
        starts_s = np.arange(epoch_s(end - days * DAY), epoch_s(end), minutes * 60)
        readings_mwh = share * production_pct(starts_s, minutes) / 5 * (minutes * MINUTE / HOUR)
        rows = [
            {"delivery_start": from_epoch_s(start_s), "production_mwh": mwh}
            for start_s, mwh in zip(starts_s.tolist(), readings_mwh.tolist(), strict=True)
        ]
        return ok(self.post(f"/assets/{asset}/data", rows=rows, **body))
