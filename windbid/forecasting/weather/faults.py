"""Telling the hours in which a meter shows the wind from those in which it shows a stop or a fault."""

import numpy as np
from numpy.typing import NDArray

from windbid.forecasting.held_back import held_back
from windbid.forecasting.weather import power_curve
from windbid.market.arrays import Floats

IDLE_BELOW_PCT = 0.5  # a meter at rest shows a little noise, or the farm's own consumption
WINDY_ABOVE_PCT = 30.0  # of the generic curve: a forecast that a true calm seldom belies for long
STOPPED_HOURS = 3
SURELY_RUNNING_PCT = 70.0
FROZEN_HOURS = 4
FLAT_OUT_SHARE = 0.97  # of the farm's peak, where a steady reading is its limit and no fault


def shows_the_wind(production_pct: Floats, speed_ms: Floats) -> NDArray[np.bool_]:
    """Mark the consecutive hours whose reading shows the wind. A stop's calm hours would teach zeros, so go too."""
    usual_pct, is_read = power_curve.expected_pct(speed_ms), ~np.isnan(production_pct)
    is_windy, is_idle = usual_pct > WINDY_ABOVE_PCT, production_pct < IDLE_BELOW_PCT
    is_stopped = is_idle & (
        (_count_in_stretch(is_idle, is_windy) >= STOPPED_HOURS) | (usual_pct > SURELY_RUNNING_PCT)
    )
    is_flat_out = is_windy & (production_pct >= FLAT_OUT_SHARE * production_pct[is_read].max(initial=0.0))
    is_frozen = (_count_in_stretch(production_pct, is_read) >= FROZEN_HOURS) & ~is_idle & ~is_flat_out
    sound: NDArray[np.bool_] = is_read & ~np.isnan(speed_ms) & ~is_stopped & ~is_frozen
    return sound


def without_price_stops(production_pct: Floats, speed_ms: Floats, lowest_price: Floats) -> Floats:
    """Blank production in the consecutive hours with a negative or unknown price, if the farm holds back then."""
    if held_back(production_pct, power_curve.expected_pct(speed_ms), lowest_price, 60) is None:
        return production_pct
    return np.where(lowest_price >= 0, production_pct, np.nan)


def _count_in_stretch(values: Floats | NDArray[np.bool_], counted: NDArray[np.bool_]) -> Floats:
    """Return, for each hour, how many hours are `counted` in its stretch of equal values."""
    stretch = np.concatenate([[0], np.cumsum(values[1:] != values[:-1])])[: len(values)]
    counts: Floats = np.bincount(stretch, counted)[stretch].astype(float)
    return counts
