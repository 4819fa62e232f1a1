"""Learning from past weather runs as the service would have: each hour has the run that was out at its gate."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

import numpy as np

from windbid.forecasting.weather.faults import without_price_stops
from windbid.forecasting.weather.forecasts import issue
from windbid.forecasting.weather.model import ForecastModel, fit
from windbid.forecasting.weather.wind import FEATURE_COUNT, features, speed_ms
from windbid.market.arrays import Floats
from windbid.market.periods import DAY, HOUR, Gate, epoch_s, from_epoch_s
from windbid.market.weather import HOUR_S, ForecastIssue, WeatherRun

SPAN = 730 * DAY
GROWTH = 0.25  # of the history, which is worth a new fit
LONGEST_WITHOUT_FIT = 30 * DAY


def refit_after(learned_hours: int) -> timedelta:
    """Return how long a forecast model serves before it is fitted again.

    >>> [refit_after(days * 24).days for days in (0, 20, 365)]
    [1, 5, 30]
    """
    return min(max(GROWTH * learned_hours * HOUR, DAY), LONGEST_WITHOUT_FIT)


class WeatherHistory:
    """A farm's weather runs, and its production in the hours from `first_s`, with NaN for those to leave out.

    `lowest_price` is each hour's lowest day-ahead price, or NaN. It was out the day before the hour's reading.
    """

    def __init__(
        self,
        runs: Sequence[WeatherRun],
        first_s: int,
        production_pct: Floats,
        gate: Gate,
        lowest_price: Floats | None = None,
    ) -> None:
        self._runs, self._first_s = sorted(runs, key=lambda run: run.start_s), first_s
        self._production_pct = production_pct
        self._lowest_price = np.full(len(production_pct), np.nan) if lowest_price is None else lowest_price
        self._x = _known_at_gates(self._runs, first_s, production_pct, gate)

    def fit(self, until_s: int, *, learns_percentiles: bool = True) -> ForecastModel:
        """Fit a forecast model on the hours that have ended by `until_s`."""
        end = max((until_s - self._first_s) // HOUR_S, 0)
        hours = slice(max(end - SPAN // HOUR, 0), end)
        x = self._x[hours]
        wind_pct = without_price_stops(self._production_pct[hours], speed_ms(x), self._lowest_price[hours])
        return fit(x, wind_pct, learns_percentiles=learns_percentiles)

    def hindcast(self, since_s: int, meter_delay: timedelta) -> Iterator[ForecastIssue]:
        """Issue a forecast from each weather run since `since_s`, by a model that knew only the readings in by then.

        The bands are the generic ones, since no strategy reads them.
        """
        model, refit_at_s = None, since_s
        for run in sorted(self._runs, key=lambda run: run.known_at_s):
            if run.known_at_s < since_s:
                continue
            if model is None or run.known_at_s >= refit_at_s:
                model = self.fit(run.known_at_s - int(meter_delay.total_seconds()), learns_percentiles=False)
                refit_at_s = run.known_at_s + int(refit_after(model.learned_hours).total_seconds())
            yield issue(model, run, "", run.known_at_s)


def _known_at_gates(
    oldest_first: Sequence[WeatherRun], first_s: int, production_pct: Floats, gate: Gate
) -> Floats:
    """Return the features of each hour that has a reading, from the newest weather run that was out at its gate."""
    hours = len(production_pct)
    x, closes_s = np.full((hours, FEATURE_COUNT), np.nan), np.full(hours, -np.inf)
    for hour in np.flatnonzero(~np.isnan(production_pct)).tolist():
        closes_s[hour] = epoch_s(gate.closes(from_epoch_s(first_s + hour * HOUR_S)))
    for run in oldest_first:
        run_first_s, run_x = features(run.wind, fills_in=True)
        rows = (run_first_s - first_s) // HOUR_S + np.arange(len(run_x))
        is_usable = (rows >= 0) & (rows < hours) & ~np.isnan(run_x[:, 0])
        is_usable[is_usable] = run.known_at_s < closes_s[rows[is_usable]]
        x[rows[is_usable]] = run_x[is_usable]
    return x
