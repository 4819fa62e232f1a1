"""What was known when an offer was made. Features can read nothing else, so they cannot see the future."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from windbid.market.arrays import Floats, Ints
from windbid.market.periods import MINUTE, epoch_s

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


class SeriesAtGates(NamedTuple):
    """One series as several gates knew it: gate i knew the values before the index `ends[i]`."""

    values: Floats
    ends: Ints

    def at(self, indices: Ints) -> Floats:
        """Return one value for each gate, or NaN where that gate did not know it."""
        return np.where(indices < self.ends, self.values[indices], np.nan)


class GateViews(NamedTuple):
    """The series of `KnownSeries` on one grid, which reaches as far before and after each of `rows` as they do."""

    period_minutes: int
    starts_s: Ints
    rows: Ints
    raw_forecast_pct: SeriesAtGates
    production_pct: SeriesAtGates
    surplus_penalty: SeriesAtGates
    shortfall_penalty: SeriesAtGates
    forward_price: SeriesAtGates
    activation_mw: SeriesAtGates
    activation_price: SeriesAtGates

    @classmethod
    def of(cls, known: KnownSeries) -> Self:
        """Return the series that one offer's gate knew, as a batch of one."""
        rows, end = np.zeros(1, dtype=np.int64), np.array([1 + LOOKAHEAD_MINUTES // known.period_minutes])
        tracks = (
            known.raw_forecast_pct,
            known.production_pct,
            known.surplus_penalty,
            known.shortfall_penalty,
            known.forward_price,
            known.activation_mw,
            known.activation_price,
        )
        return cls.cut(known.period_minutes, epoch_s(known.delivery_start), rows, [(t, end) for t in tracks])

    @classmethod
    def cut(
        cls, period_minutes: int, origin_s: int, rows: Ints, series: Sequence[tuple[SeriesSlice, Ints]]
    ) -> Self:
        """Cut each series to what the rising delivery `rows` can see. All indices count periods from `origin_s`."""
        first = rows.item(0) - lookback_periods(period_minutes)
        end = rows.item(-1) + 1 + LOOKAHEAD_MINUTES // period_minutes
        grid = np.full((len(series), end - first), np.nan)
        seen = [
            SeriesAtGates(track.copy_into(grid[at], first), ends - first)
            for at, (track, ends) in enumerate(series)
        ]
        return cls(period_minutes, origin_s + rows * (period_minutes * 60), rows - first, *seen)


def lookback_periods(period_minutes: int) -> int:
    return LOOKBACK // (period_minutes * MINUTE)


def latest_rows(present: NDArray[np.bool_], ends: Ints) -> Ints:
    """Return the last row before each of `ends` that is `present`, or -1.

    >>> latest_rows(np.array([False, True, False]), np.array([0, 1, 2, 3])).tolist()
    [-1, -1, 1, 1]
    """
    row_ends = np.arange(len(present) + 1)
    row_ends[1:] *= present
    return np.maximum.accumulate(row_ends)[ends] - 1
