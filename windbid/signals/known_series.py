"""What was known when an offer was made. Features can read nothing else, so they cannot see the future."""

import math
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from app.market.arrays import Floats

FULL_PCT = 100.0
LOOKBACK = timedelta(days=4)
LOOKAHEAD_MINUTES = 120


class Track(NamedTuple):
    """A stretch of one series. Offsets count periods from the delivery period, which is 0."""

    values: Floats
    first: int

    def at(self, offset: int) -> float | None:
        index = offset - self.first
        if not 0 <= index < len(self.values):
            return None
        value: float = self.values.item(index)
        return None if math.isnan(value) else value

    def latest(self, count: int) -> list[tuple[int, float]]:
        """Return up to `count` known (offset, value) pairs from before delivery, newest first."""
        stop = max(min(len(self.values), -self.first), 0)
        newest = self.values[max(stop - count, 0) : stop].tolist()
        if not math.isnan(sum(newest)):
            return [(self.first + stop - 1 - back, value) for back, value in enumerate(reversed(newest))]
        indices = np.flatnonzero(~np.isnan(self.values[:stop]))[: -count - 1 : -1].tolist()
        return [(self.first + index, self.values.item(index)) for index in indices]


NO_TRACK = Track(np.empty(0), 0)


class Known(NamedTuple):
    """A farm and its market around one delivery period, reaching `LOOKBACK` behind the gate.

    Energy is in percent of the period's capacity, prices and clipped penalties in EUR/MWh. The raw
    forecast and the forward price may reach `LOOKAHEAD_MINUTES` past delivery. Any value can be missing.
    """

    delivery_start: datetime
    period_minutes: int
    raw_forecast_pct: Track
    production_pct: Track
    surplus_penalty: Track
    shortfall_penalty: Track
    forward_price: Track
    activation_mw: Track = NO_TRACK
    activation_price: Track = NO_TRACK


def clip_pct(energy_pct: float) -> float:
    """Apply the box projection π."""
    return 0.0 if energy_pct < 0.0 else FULL_PCT if energy_pct > FULL_PCT else energy_pct  # noqa: FURB136 - min is slower
