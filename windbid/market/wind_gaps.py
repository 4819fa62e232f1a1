"""Gaps in a weather run. Open-Meteo writes them as nulls, and at times as zeros."""

from collections.abc import Collection

import numpy as np

from windbid.market.arrays import Floats
from windbid.market.periods import from_epoch_s
from windbid.market.weather import Wind

NEEDED_HOURS = 54  # from a run's start to the end of the day that its auction sells
BRIDGED_HOURS = 2  # a run that lacks no more than this counts as whole
ZERO_SPEED_HOURS = 3  # even a calm is not exactly 0.00 m/s for this long
ZERO_DIRECTION_HOURS = 12
BLANK = Wind(0, *np.full((3, 1), np.nan))  # stands for an answer that held no wind


def without_false_zeros(wind: Wind) -> Wind:
    """Return a weather run's wind with each long stretch of exact zeros turned into NaN."""
    return Wind(
        wind.first_s,
        _without_zeros(wind.speed_100m, ZERO_SPEED_HOURS),
        _without_zeros(wind.direction_100m, ZERO_DIRECTION_HOURS),
        _without_zeros(wind.speed_10m, ZERO_SPEED_HOURS),
    )


def known_hours(wind: Wind) -> int:
    """Count the hours that have a speed at 100 m, the one value that a forecast cannot do without."""
    return int(np.count_nonzero(~np.isnan(wind.speed_100m)))


def has_gap(wind: Wind) -> bool:
    """Tell whether the speed at 100 m is missing in the hours that an auction needs."""
    return int(np.count_nonzero(~np.isnan(wind.speed_100m[:NEEDED_HOURS]))) < NEEDED_HOURS - BRIDGED_HOURS


def lacking_values(wind: Wind) -> str | None:
    """Name what a weather run lacks beside a known speed at 100 m: the speed at 10 m, or the direction."""
    is_known = ~np.isnan(wind.speed_100m)
    lesser = {"wind at 10 m": wind.speed_10m, "wind direction": wind.direction_100m}
    lacking = [name for name, values in lesser.items() if np.isnan(values[is_known]).sum() > BRIDGED_HOURS]
    return " or ".join(lacking) or None


def _without_zeros(values: Floats, least_hours: int) -> Floats:
    is_zero = values == 0
    if np.count_nonzero(is_zero) < least_hours:
        return values
    stretch = np.cumsum(~is_zero)
    return np.where(is_zero & (np.bincount(stretch, is_zero)[stretch] >= least_hours), np.nan, values)


def past_gaps_warning(starts_s: Collection[int]) -> str:
    """Describe the past runs that came without wind, given their starts."""
    first, last = (f"{from_epoch_s(pick(starts_s)):%Y-%m-%d}" for pick in (min, max))
    runs = f"the run of {first}" if first == last else f"{len(starts_s):,} runs from {first} to {last}"
    return f"Open-Meteo's archive lacked wind for {runs}."
