"""The forecasts that were issued for a farm, read as they were known at any moment."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from windbid.forecasting.weather.model import ForecastModel
from windbid.forecasting.weather.wind import features
from windbid.market.arrays import Floats, Ints
from windbid.market.series import Window
from windbid.market.weather import HOUR_S, ForecastIssue, WeatherRun
from windbid.market.wind_gaps import lacking_values

BAND = np.array([10, 90])
REACH_S = 16 * 24 * HOUR_S  # no run is longer


class Band(NamedTuple):
    """One period's forecast with its 10th and 90th percentiles, and the issue that they come from."""

    issue: ForecastIssue
    expected_pct: float
    low_pct: float
    high_pct: float
    gap_run_s: int | None = None  # the start of a newer run that has no wind for the period


def issue(model: ForecastModel, run: WeatherRun, place: str, known_at_s: int) -> ForecastIssue:
    """Turn a weather run into a production forecast, from the hour before the run is known."""
    first_s, x = features(run.wind, fills_in=True)
    past = max((known_at_s - first_s) // HOUR_S - 1, 0)
    expected_pct = model.expected_pct(x[past:])
    hours_pct = np.column_stack([expected_pct, model.percentiles_pct(expected_pct, BAND)]).round(2)
    rows = [None if math.isnan(row[0]) else row for row in hours_pct.tolist()]
    is_learned, lacks = model.trees is not None, lacking_values(run.wind)
    return ForecastIssue(known_at_s, run.start_s, place, is_learned, first_s + past * HOUR_S, rows, lacks)


class Forecasts:
    """A farm's issued forecasts. Of those that cover a period and were known by its start, the newest counts."""

    def __init__(self, issues: Iterable[ForecastIssue] = ()) -> None:
        self._issues = sorted(issues, key=lambda each: each.known_at_s)
        self._known_at_s = [each.known_at_s for each in self._issues]
        self._tracks: dict[Window, Floats] = {}

    def __bool__(self) -> bool:
        return bool(self._issues)

    def at(self, start_s: int, minutes: int, as_of_s: int) -> Band | None:
        newest_run_s = 0
        for each in self._newest_first(start_s, min(as_of_s, start_s)):
            newest_run_s = max(newest_run_s, each.run_s)
            if (values_pct := _in_period(each, start_s, minutes)) is not None:
                expected_pct, low_pct, high_pct = values_pct
                gap_run_s = newest_run_s if newest_run_s > each.run_s else None
                return Band(each, expected_pct, low_pct, high_pct, gap_run_s)
        return None

    def expected_pct(self, window: Window) -> Floats:
        """Return each period's expected production, or NaN. The result is shared, so leave it unchanged."""
        if window not in self._tracks:
            track, starts_s = np.full(window.periods, np.nan), window.starts_s
            for each in self._newest_first(window.first_s, window.as_of_s):
                if each.first_s + len(each.hours_pct) * HOUR_S > window.first_s:
                    is_open = np.isnan(track) & (starts_s >= each.known_at_s)
                    track[is_open] = _expected_pct(each, starts_s[is_open], window.minutes)
            self._tracks = {window: track}
        return self._tracks[window]

    def _newest_first(self, first_s: int, as_of_s: int) -> Iterator[ForecastIssue]:
        oldest, end = (bisect_right(self._known_at_s, moment_s) for moment_s in (first_s - REACH_S, as_of_s))
        return reversed(self._issues[oldest:end])


def _in_period(issued: ForecastIssue, start_s: int, minutes: int) -> list[float] | None:
    """Return a period's forecast and band, interpolated between the middles of hours so that ramps have no steps."""
    rows, (hour, into_s) = issued.hours_pct, divmod(start_s - issued.first_s, HOUR_S)
    own = rows[hour] if 0 <= hour < len(rows) else None
    if own is None:
        return None
    lean = (into_s + minutes * 30) / HOUR_S - 0.5
    beside = hour + (1 if lean > 0 else -1)
    other = (rows[beside] if 0 <= beside < len(rows) else None) or own
    return [round(here + abs(lean) * (there - here), 6) for here, there in zip(own, other, strict=True)]


def _expected_pct(issued: ForecastIssue, starts_s: Ints, minutes: int) -> Floats:
    """Return many periods' expected production from one issue, interpolated as in `_in_period`."""
    padded = np.array([np.nan, *(np.nan if row is None else row[0] for row in issued.hours_pct), np.nan])
    hours, into_s = np.divmod(starts_s - issued.first_s, HOUR_S)
    lean = (into_s + minutes * 30) / HOUR_S - 0.5
    own, other = (padded.take(at + 1, mode="clip") for at in (hours, hours + np.where(lean > 0, 1, -1)))
    between_pct: Floats = (own + np.abs(lean) * np.nan_to_num(other - own)).round(6)
    return between_pct
