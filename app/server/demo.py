"""The real service and cycle on a simulated market, with a clock that is moved by hand."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime, time, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from app.assets.asset_config import AssetConfig
from app.assets.config import Config
from app.controls.actor import CONFIGURATION, Actor
from app.controls.asset_changes import put_asset
from app.cycle.runner import run_cycle
from app.ledger.service import Service
from app.monitoring.alerts import AlertWatcher
from app.uploads.farm_data import take_rows
from windbid.clock import SetClock
from windbid.errors import WindbidError
from windbid.files.farm import FarmRow
from windbid.history import market_values
from windbid.history.database import Database
from windbid.history.energinet_pull import Pull
from windbid.history.migrations import migrate
from windbid.market.arrays import Floats
from windbid.market.markets import MARKETS, MarketName, covers
from windbid.market.periods import DAY, HOUR, danish_day, danish_time, floor_to, from_epoch_s
from windbid.market.series import Window
from windbid.market.values import FORECAST, INTRADAY_PRICE, PRODUCTION, MarketValue, Quantity
from windbid.sources.energinet.datasets import Dataset
from windbid.sources.simulated_market import SimulatedMarket, simulate

HISTORY = timedelta(weeks=3)
WARM_UP = timedelta(days=8)  # of market data before the first offer
DATA_HOUR = time(8)  # at which a farm sends yesterday's readings and its forecasts, in Danish time
UPDATE_HOURS = (DATA_HOUR, time(14), time(21))  # at which a farm that trades again sends newer forecasts
FULL_ERROR_AHEAD = timedelta(hours=36)  # such a forecast errs less, the nearer its period is
# How much of the way from the day-ahead price to the imbalance price each market's made-up price goes.
FORESIGHT: dict[MarketName, float] = {"ida1": 0.1, "ida2": 0.2, "ida3": 0.3, "continuous": 0.5}
FARM_LEAD = HOUR  # the wind reaches a farm this long before its area, so the two differ


class DemoAsset(NamedTuple):
    id: str
    fields: dict[str, Any]
    sends_data: bool = False
    age: timedelta = HISTORY

    @property
    def config(self) -> AssetConfig:
        return AssetConfig.model_validate({"autonomous": True} | self.fields)


ASSETS = (
    DemoAsset(
        "demo-coast",
        {"capacity_mw": 100, "production": "area", "shadows": [{"name": "mean"}, {"name": "quantile"}]},
    ),
    DemoAsset(
        "demo-dune",
        {"capacity_mw": 60, "production": "area", "markets": MARKETS, "max_intraday_spread_eur_per_mwh": 30},
        sends_data=True,
        age=timedelta(days=3),
    ),
    DemoAsset(
        "demo-heath",
        {
            "capacity_mw": 17,
            "area": "DK2",
            "strategy": {"name": "mean"},
            "shadows": [{"name": "olnv"}],
            "lot_mw": 0.1,
            "price_floor_eur_per_mwh": 0,
            "meter_delay_hours": 32,
            "send_offers": False,
        },
        sends_data=True,
    ),
    DemoAsset(
        "demo-sea",
        {
            "capacity_mw": 400,
            "technology": "offshore",
            "production": "area",
            "gate": "day_ahead",
            "period_minutes": 15,
            "shadows": [{"name": "mean"}],
        },
        sends_data=True,
        age=timedelta(days=5),
    ),
)


class _YoungMarket(SimulatedMarket):
    """A simulated market with no values before `since`, which keeps the first pull and the warm-ups short."""

    def __init__(self, since: datetime) -> None:
        self._since = since

    def read(
        self, dataset: Dataset, first: datetime, end: datetime, budget_s: float = 0.0
    ) -> list[MarketValue]:
        return super().read(dataset, max(first, self._since), end, budget_s)


class Demo:
    def __init__(self, database: Database, now: datetime, history: timedelta) -> None:
        config = Config()
        self._present = config.schedule.last_slot(now)
        self._beginning = self._present - history
        self._clock = SetClock(self._present)
        self.service = Service(database, config, self._clock, simulated=True)
        self._pull = Pull(self.service, _YoungMarket(floor_to(self._beginning - WARM_UP, 60)), trial=True)
        self._running: list[DemoAsset] = []

    def trade_history(self, on_progress: Callable[[float], None] = lambda _: None) -> None:
        """Run every cycle up to the present, and report the share that is done.

        One pull serves them all: it dates each value by its publication, so no cycle sees it earlier.
        """
        self._pull_all(min(asset.age for asset in ASSETS if asset.config.markets))
        self._clock.now = self._beginning
        self._cycle(lambda: None)
        while self._clock.now < self._present:
            self._clock.now += self.service.config.schedule.interval
            self._cycle(lambda: None)
            on_progress((self._clock.now - self._beginning) / (self._present - self._beginning))

    def advance(self, step: timedelta) -> None:
        """Move the clock on. It waits at each slot for that cycle, so a slow machine misses no gate."""
        schedule, end = self.service.config.schedule, self._clock.now + step
        while (slot := schedule.last_slot(self._clock.now) + schedule.interval) <= end:
            self._clock.now = slot
            self._cycle(self._pull_all)
            AlertWatcher(self.service).check_all()
        self._clock.now = end

    def _pull_all(self, back: timedelta = DAY) -> None:
        """Pull the market, and store the made-up intraday prices of DK1 that are published by now."""
        self._pull()
        now, publication = self._clock.now, self.service.config.publication
        starts_s = Window.between(floor_to(now - back, 60), now + 2 * DAY, 60, now).starts_s
        day_ahead, imbalance = (
            simulate(each, "DK1", starts_s) for each in ("forward_price", "imbalance_price")
        )
        values = [
            MarketValue(INTRADAY_PRICE[market], "DK1", start, 60, round(price, 2))
            for market, share in FORESIGHT.items()
            for start, price in zip(
                map(from_epoch_s, starts_s.tolist()),
                (day_ahead + share * (imbalance - day_ahead)).tolist(),
                strict=True,
            )
            if covers(market, start)
        ]

        def known_at(value: MarketValue) -> datetime:
            return publication.usual_time(value.quantity, value.start, value.minutes)

        with self.service.database.write() as connection:
            market_values.store(connection, (each for each in values if known_at(each) <= now), known_at, now)

    def _cycle(self, pull: Callable[[], None]) -> None:
        now = self._clock.now
        for asset in ASSETS:
            hours = UPDATE_HOURS if "markets" in asset.fields else (DATA_HOUR,)
            is_data_hour = any(floor_to(now, 60) == danish_time(danish_day(now), hour) for hour in hours)
            is_new = asset not in self._running and now >= self._present - asset.age
            if is_new:
                with self.service.desk() as work:
                    put_asset(work, asset.id, asset.config, Actor(CONFIGURATION, "A simulated asset"))
                self._running.append(asset)
            if asset.sends_data and asset in self._running and (is_new or is_data_hour):
                self._send_data(asset.id, WARM_UP if is_new else DAY)
        run_cycle(self.service, pull)

    def _send_data(self, asset_id: str, back: timedelta) -> None:
        """Upload the demo farm's data for the asset as it is now: a visitor may have edited it or sent readings."""
        with suppress(WindbidError), self.service.desk() as work:
            take_rows(work, asset_id, self._own_data(work.book(asset_id).config, back), correction=False)

    def _own_data(self, config: AssetConfig, back: timedelta) -> list[FarmRow]:
        """Make up a farm's readings until last midnight, and its forecasts until the end of the next auction day."""
        now = self._clock.now
        today = danish_day(now)
        first, midnight, end = (danish_time(today + days) for days in (-back - DAY, timedelta(0), 3 * DAY))
        starts_s = Window.between(first, end, config.period_minutes, now).starts_s
        area_s = starts_s + (0 if config.on_paper else int(FARM_LEAD.total_seconds()))
        area_mw = self.service.config.wind_capacity_mw.in_mw(config.area, config.technology, area_s)

        def energy_mwh(quantity: Quantity) -> Floats:
            return (simulate(quantity, config.area, area_s) / area_mw * config.capacity_mwh).round(3)

        forecasts_mwh, produced_mwh = (energy_mwh(each[config.technology]) for each in (FORECAST, PRODUCTION))
        if config.markets:
            share = ((starts_s - now.timestamp()) / FULL_ERROR_AHEAD.total_seconds()).clip(0.3, 1)
            forecasts_mwh = (produced_mwh + share * (forecasts_mwh - produced_mwh)).round(3)
        columns = zip(
            map(from_epoch_s, starts_s.tolist()),
            forecasts_mwh.tolist(),
            produced_mwh.tolist(),
            strict=True,
        )
        return [
            FarmRow(start, forecast_mwh, production_mwh if start < midnight and not config.on_paper else None)
            for start, forecast_mwh, production_mwh in columns
        ]


@contextmanager
def open_demo(now: datetime, history: timedelta = HISTORY) -> Iterator[Demo]:
    """Open a demo in a scratch database, which is removed afterwards. No setting is read."""
    with (
        TemporaryDirectory(prefix="windbid-demo-") as folder,
        closing(Database(f"sqlite:///{Path(folder, 'demo.db')}", scratch=True)) as database,
    ):
        migrate(database)
        yield Demo(database, now, history)
