"""Forecast wind, and the features by which a model knows an hour."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from windbid.market.arrays import Floats, Ints
from windbid.market.weather import HOUR_S, Wind

AROUND_HOURS = 6
FEATURE_COUNT = 30
CALM_MS = 0.5  # keeps the shear finite
USUAL_SHEAR = 10 ** (1 / 7)  # from 10 m to 100 m, by the one-seventh power law


class Hours(NamedTuple):
    """Hours from `first_s` on, with a row of features for each. A row is NaN where the wind is not known."""

    first_s: int
    x: Floats


def speed_ms(x: Floats) -> Floats:
    """Return each hour's mean speed at 100 m."""
    return x[:, 0]


def features(wind: Wind, *, fills_in: bool = False) -> Hours:
    """Return a forecast model's features for the hour that ends at each of the wind's instants.

    A weather model often has a front right and its timing wrong, so the hours around count too.
    With `fills_in`, a speed at 100 m is enough: the usual shear, and no direction, stand in for what is missing.
    """
    bearing = np.radians(wind.direction_100m)
    east, north = np.sin(bearing), np.cos(bearing)
    if fills_in:
        east, north = np.nan_to_num(east), np.nan_to_num(north)
        usual_ms = wind.speed_100m / USUAL_SHEAR
        wind = wind._replace(speed_10m=np.where(np.isnan(wind.speed_10m), usual_ms, wind.speed_10m))
    shear = wind.speed_100m / np.maximum(wind.speed_10m, CALM_MS)
    clock = (wind.first_s // HOUR_S + np.arange(len(bearing))) % 24 * (2 * np.pi / 24)
    is_known = ~np.isnan(shear + east)
    series = np.array(
        [wind.speed_100m, wind.speed_10m, shear, wind.speed_100m * east, wind.speed_100m * north]
    )
    speeds, low_speeds, shears, easts, norths = _around(series, np.flatnonzero(is_known))

    def hours(values: Floats, first: int, last: int) -> Floats:
        return values[:, AROUND_HOURS + first : AROUND_HOURS + last + 1]

    def mean(values: Floats, first: int, last: int) -> Floats:
        means: Floats = hours(values, first, last).mean(axis=1)
        return means

    x = np.column_stack(
        [
            mean(speeds, -1, 0),
            hours(speeds, -3, 3),
            *(mean(speeds, *span) for span in ((-2, 1), (-4, 3), (-6, -1), (1, 6))),
            *(mean(part, *span) for part in (easts, norths) for span in ((0, 0), (-3, 3), (-6, -1), (1, 6))),
            *(wind.speed_10m, mean(low_speeds, -2, 1), shear, mean(shears, -2, 2)),
            *(east, north, np.sin(clock), np.cos(clock)),
            hours(speeds, -3, 3).std(axis=1),
            hours(speeds, 1, 1) - hours(speeds, -2, -2),
        ]
    )
    x[~is_known] = np.nan
    return Hours(wind.first_s - HOUR_S, x)


def _around(series: Floats, known: Ints) -> Floats:
    """Return, for each series and instant, its values around that instant. Gaps are bridged, and ends held."""
    reach = np.arange(-AROUND_HOURS, series.shape[1] + AROUND_HOURS)
    filled = [np.interp(reach, known, each[known]) if len(known) else reach * np.nan for each in series]
    return sliding_window_view(np.array(filled), 2 * AROUND_HOURS + 1, axis=1)
