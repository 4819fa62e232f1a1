"""What was known when an offer was made. Features can read nothing else, so they cannot see the future."""

import math
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from windbid.market.arrays import Floats

FULL_PCT = 100.0
LOOKBACK = timedelta(days=4)
LOOKAHEAD_MINUTES = 120


class SeriesSlice(NamedTuple):
    """A stretch of one series. Offsets count periods from the delivery period, which is 0."""

    values: Floats
    first: int

    def at(self, offset: int) -> float | None:
        index = offset - self.first
        if not 0 <= index < len(self.values):
            return None
        value: float = self.values.item(index)
        return None if math.isnan(value) else value

    def copy_into(self, grid: Floats, first: int) -> Floats:
        """Fill a grid that begins at the offset `first`, as far as this stretch reaches."""
        low, high = max(self.first, first), min(self.first + len(self.values), first + len(grid))
        if low < high:
            grid[low - first : high - first] = self.values[low - self.first : high - self.first]
        return grid

    def latest(self, count: int) -> list[tuple[int, float]]:
        """Return up to `count` known (offset, value) pairs from before delivery, newest first."""
        stop = max(min(len(self.values), -self.first), 0)
        newest = self.values[max(stop - count, 0) : stop].tolist()
        if not math.isnan(sum(newest)):
            return [(self.first + stop - 1 - back, value) for back, value in enumerate(reversed(newest))]
        indices = np.flatnonzero(~np.isnan(self.values[:stop]))[: -count - 1 : -1].tolist()
        return [(self.first + index, self.values.item(index)) for index in indices]


NO_TRACK = SeriesSlice(np.empty(0), 0)


class KnownSeries(NamedTuple):
    """A farm and its market around one delivery period, reaching `LOOKBACK` behind the gate.

    Energy is in percent of the period's capacity, prices and clipped penalties in EUR/MWh. The raw
    forecast and the forward price may reach `LOOKAHEAD_MINUTES` past delivery. Any value can be missing.
    """

    delivery_start: datetime
    period_minutes: int
    raw_forecast_pct: SeriesSlice
    production_pct: SeriesSlice
    surplus_penalty: SeriesSlice
    shortfall_penalty: SeriesSlice
    forward_price: SeriesSlice
    activation_mw: SeriesSlice = NO_TRACK
    activation_price: SeriesSlice = NO_TRACK


def clip_pct(energy_pct: float) -> float:
    """Clip an energy to between 0 and 100% of capacity: the paper's box projection π."""
    return 0.0 if energy_pct < 0.0 else FULL_PCT if energy_pct > FULL_PCT else energy_pct  # noqa: FURB136 - min is slower
