"""The paper's enhanced forecast: least squares on an intercept, the raw forecast and three known productions."""

import numpy as np

from windbid.market.arrays import Floats, Ints, Values
from windbid.signals.known_series import FULL_PCT, SeriesSlice, clip_pct

READINGS = 3
MIN_FIT_PERIODS = 72


class Enhancer:
    """Fits on one stretch of a series, once for each lag.

    The weight that a reading deserves depends on its age, so each forecast uses the fit for the lag that
    its newest reading really has. With too little history the raw forecast is returned.
    """

    def __init__(self, raw_forecast_pct: Floats, production_pct: Floats) -> None:
        self._raw_pct = raw_forecast_pct
        self._production_pct = production_pct
        self._fits: dict[int | None, list[float] | None] = {}

    def forecast_pct(self, raw_pct: float, production_pct: SeriesSlice) -> float:
        readings = production_pct.latest(READINGS)
        lag = -readings[0][0] if len(readings) == READINGS else None
        return clip_pct(self._enhanced_pct(lag, raw_pct, [value for _, value in readings]))

    def forecasts_pct(self, raw_pct: Floats, production_pct: Floats, firsts: Ints, ends: Ints) -> Floats:
        """Do the same for every row of a series, each from the readings between its own first and end."""
        measured = np.flatnonzero(~np.isnan(production_pct))
        counts = measured.searchsorted(ends)
        rows = np.flatnonzero(counts - measured.searchsorted(firsts) >= READINGS)
        newest = measured[counts[rows] - np.arange(1, READINGS + 1)[:, None]]
        lags = rows - newest[0]
        enhanced_pct = self._enhanced_pct(None, raw_pct, []).copy()
        for lag in set(lags.tolist()):
            like = lags == lag
            readings_pct = list(production_pct[newest[:, like]])
            enhanced_pct[rows[like]] = self._enhanced_pct(lag, raw_pct[rows[like]], readings_pct)
        return enhanced_pct.clip(0.0, FULL_PCT)

    def _enhanced_pct(self, lag: int | None, raw_pct: Values, readings_pct: list[Values]) -> Values:
        if lag not in self._fits:
            self._fits[lag] = self._fit(lag)
        coefficients = self._fits[lag]
        if coefficients is None:
            return raw_pct
        intercept, raw_weight, *reading_weights = coefficients
        enhanced_pct = intercept + raw_weight * raw_pct
        for weight, reading_pct in zip(reading_weights, readings_pct, strict=False):
            enhanced_pct = enhanced_pct + weight * reading_pct
        return enhanced_pct

    def _fit(self, lag: int | None) -> list[float] | None:
        lags = range(0) if lag is None else range(lag, lag + READINGS)
        skipped = max(lags, default=0)
        rows = len(self._production_pct) - skipped
        if rows < MIN_FIT_PERIODS:
            return None
        earlier = [self._production_pct[skipped - back :][:rows] for back in lags]
        data = np.column_stack(
            [np.ones(rows), self._raw_pct[skipped:], *earlier, self._production_pct[skipped:]]
        )
        data = data[~np.isnan(data).any(axis=1)]
        if len(data) < MIN_FIT_PERIODS:
            return None
        coefficients: list[float] = np.linalg.lstsq(data[:, :-1], data[:, -1])[0].tolist()
        return coefficients
