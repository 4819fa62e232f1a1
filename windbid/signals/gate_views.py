"""What the gates of many periods knew, side by side, so that their signals can be worked out together."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from windbid.market.arrays import Floats, Ints
from windbid.market.periods import MINUTE, epoch_s
from windbid.signals.known_series import LOOKAHEAD_MINUTES, LOOKBACK, KnownSeries, SeriesSlice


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
