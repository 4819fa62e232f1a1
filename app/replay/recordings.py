"""Stored market values and a farm's own data, given to a replay when each would have come."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import product
from typing import NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from app.assets.asset_config import AssetConfig
from app.assets.config import Config
from app.cycle.asset_steps import USUAL_OUTCOME_DELAY
from app.ledger import period_rows
from app.ledger.sales import OPEN_SPAN
from app.uploads import farm_values
from app.uploads.farm_values import QUANTITIES
from windbid.backtesting.engine.options import ForecastIssued
from windbid.files import FarmRow
from windbid.history import energinet_pull, market_values
from windbid.history.database import Database
from windbid.history.market import SLOT_MINUTES
from windbid.market.arrays import Floats, Ints
from windbid.market.markets import MarketGates
from windbid.market.periods import HOUR, MINUTE, epoch_s, floor_to, from_epoch_s
from windbid.market.series import Window
from windbid.market.usable_series import usable_series
from windbid.market.values import AREAS, FORECAST, INTRADAY_PRICE, Area, Publication, Quantity
from windbid.market.zero_wind import OTHER_WIND, zero_wind_warnings

# Values that came on time are stored this far ahead, and hidden by the time that they became known.
# Every write makes the service rebuild its series in memory, and a long stretch makes those slow to build.
PRELOAD = timedelta(days=7)

Mask = NDArray[np.bool_]
SeriesKey = tuple[Quantity, Area]


class MarketRecording:
    """The market values that cycles at `slots` would pull, each as `tick --at` would store it then."""

    def __init__(self, connection: Connection, publication: Publication, slots: list[datetime]) -> None:
        span = (
            floor_to(slots[0] - energinet_pull.BACKFILL, 60),
            floor_to(slots[-1] + energinet_pull.AHEAD, 60),
        )
        slots_s = np.array([epoch_s(slot) for slot in slots])
        self._stored = {
            series: market_values.between(connection, *series, *span)
            for series in product(get_args(Quantity), AREAS)
        }
        self._due: dict[int, list[tuple[SeriesKey, Floats]]] = {}
        for series, rows in self._stored.items():
            usual_s = _usual_s(publication, series[0], rows)
            if series[0] in INTRADAY_PRICE.values():  # imported long after an exchange's members knew them
                rows[:, 3] = usual_s
            for cycle, due in _by_cycle(rows, usual_s, slots_s):
                self._due.setdefault(cycle, []).append((series, due))

    def is_known(self, quantity: Quantity, area: Area, window: Window) -> Mask:
        series = usable_series(quantity, lambda each: self._stored[each, area], SLOT_MINUTES)
        return ~np.isnan(series.means(window))

    def zero_wind_warnings(self, area: Area, window: Window) -> list[str]:
        return zero_wind_warnings(area, window, *(self._stored[quantity, area] for quantity in OTHER_WIND))

    def play(self, database: Database, cycle: int) -> None:
        """Store the market values that are published before this cycle, counted from 0."""
        if cycle in self._due:
            with database.write() as connection:
                for series, rows in self._due[cycle]:
                    market_values.add(connection, *series, rows)


def _usual_s(publication: Publication, quantity: Quantity, rows: Floats) -> Floats:
    times = (
        publication.usual_time(quantity, from_epoch_s(s), int(minutes)) for s, minutes in rows[:, :2].tolist()
    )
    return np.fromiter(map(epoch_s, times), float)


def _by_cycle(rows: Floats, usual_s: Floats, slots_s: Ints) -> Iterator[tuple[int, Floats]]:
    """Yield each cycle that stores any of a series' rows, with those rows.

    A cycle notices a revised or late value by its new row, so those are never stored ahead.
    """
    start_s, minutes, _, known_at_s = rows.T
    is_first = np.zeros(len(rows), dtype=bool)
    is_first[np.unique(start_s * 100 + minutes, return_index=True)[1]] = True
    is_on_time = is_first & (
        known_at_s <= np.minimum(usual_s, start_s + USUAL_OUTCOME_DELAY.total_seconds() / 2)
    )
    seen_in = slots_s.searchsorted(known_at_s)
    is_seen = seen_in < len(slots_s)
    rows, usual_s, is_on_time, seen_in = (
        rows[is_seen],
        usual_s[is_seen],
        is_on_time[is_seen],
        seen_in[is_seen],
    )

    # The first cycle backfills, and so takes everything as known at its usual time.
    seen_at_s = np.where(seen_in == 0, np.minimum(usual_s, slots_s[0]), slots_s[seen_in])
    rows[:, 3] = np.where(is_on_time, rows[:, 3], seen_at_s)
    preload_s = int(PRELOAD.total_seconds())
    preloaded_in = slots_s.searchsorted(slots_s[0] + (slots_s[seen_in] - slots_s[0]) // preload_s * preload_s)
    cycles = np.where(is_on_time, preloaded_in, seen_in)
    for cycle in np.unique(cycles).tolist():
        yield cycle, rows[cycles == cycle]


class Upload(NamedTuple):
    at: datetime
    asset: str
    rows: list[FarmRow]


def read_uploads(
    connection: Connection, config: Config, asset_id: str, slots: list[datetime], issued: ForecastIssued
) -> list[Upload]:
    """Return the asset's uploads in order. All that was known by the first cycle comes just before it."""
    asset, span = config.assets[asset_id], (slots[0] - energinet_pull.BACKFILL, slots[-1] + OPEN_SPAN)
    stored = farm_values.between(connection, [asset_id], *span).get(asset_id, {})
    forecasts, uploaded = (stored[each].tolist() if stored else [] for each in QUANTITIES)
    arrivals = list(_forecasts(config, asset, forecasts, issued))
    if not asset.on_paper:
        readings = {from_epoch_s(start_s): energy_mwh for start_s, energy_mwh, _ in uploaded}
        for period in period_rows.reported(connection, [asset_id], *span)[asset_id]:  # what `/settle` brought
            if period.production_mwh is not None and period.production_at is not None:
                readings[period.delivery_start] = period.production_mwh
        delay = asset.period_minutes * MINUTE + asset.meter_delay_hours * HOUR
        arrivals += [(start + delay, FarmRow(start, None, mwh)) for start, mwh in readings.items()]

    by_time: dict[datetime, dict[datetime, FarmRow]] = defaultdict(dict)
    for at, row in sorted(arrivals, key=lambda arrival: arrival[0]):
        if at <= slots[-1]:
            rows = by_time[max(at, slots[0])]
            if row.forecast_mwh is None and row.start in rows:
                rows[row.start] = rows[row.start]._replace(production_mwh=row.production_mwh)
            else:
                rows[row.start] = row
    return [Upload(at, asset_id, list(rows.values())) for at, rows in by_time.items()]


def _forecasts(
    config: Config, asset: AssetConfig, stored: list[list[float]], issued: ForecastIssued
) -> Iterator[tuple[datetime, FarmRow]]:
    """Yield each forecast that was received before its gate, at that time. For other periods, assume a time."""
    gate = asset.gate_rule
    if gate is None:
        return
    versions = defaultdict(list)
    for start_s, energy_mwh, received_at_s in stored:
        versions[from_epoch_s(start_s)].append((from_epoch_s(received_at_s), energy_mwh))
    for start, values in versions.items():
        timely = [
            (at, FarmRow(start, energy_mwh, None)) for at, energy_mwh in values if at < gate.closes(start)
        ]
        yield from timely
        if not timely:
            at = config.schedule.offering_slot(gate, start)
            if issued == "day_before":
                if markets := asset.markets_of(start):
                    at = config.schedule.offering_slot(
                        MarketGates((markets[0],), asset.gate_minutes or 0), start
                    )
                at = min(
                    at, config.publication.usual_time(FORECAST[asset.technology], start, asset.period_minutes)
                )
            yield at, FarmRow(start, values[-1][1], None)
