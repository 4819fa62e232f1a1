"""The paper's enhanced forecast: least squares on an intercept, the raw forecast and three known productions."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np

from windbid.market.arrays import Floats, Ints, Values
from windbid.signals.known_series import FULL_PCT, SeriesSlice, clip_pct
from windbid.strategies.regression import Regression, RegressionSpec

READINGS = 3
MIN_FIT_PERIODS = 72
ENHANCEMENT_SPAN = timedelta(days=30)  # that an area's fit rests on
# The prior holds a farm's fit at the base forecast until the farm's own data says otherwise.
MODEL = RegressionSpec(
    {"intercept": 5.0, "base": 0.3, "reading_1": 0.3, "reading_2": 0.3, "reading_3": 0.3}, memory_hours=2000
)
ERROR_VARIANCE_PCT2 = 100.0
AGE_CLASSES_H = (1, 2, 3, 6, 12)


class Enhancer:
    """Improves an area's raw forecast with its latest readings. It fits once for each lag.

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
        """Enhance the raw forecast of every row, each from the readings between its own first and end."""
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


def enhancement_inputs(base_pct: float, production_pct: SeriesSlice, period_minutes: int) -> dict[str, float]:
    """Return the forecast to improve, and the last known readings with the age of the newest."""
    inputs = {"base": base_pct}
    if readings := production_pct.latest(READINGS):
        inputs["age_h"] = -readings[0][0] * period_minutes / 60
        inputs |= {f"reading_{number}": value for number, (_, value) in enumerate(readings, 1)}
    return inputs


def has_fresh_reading(inputs: Mapping[str, float]) -> bool:
    """Tell whether a reading can add to a forecast that was learned from the weather, and so fits the meter."""
    return inputs.get("age_h", np.inf) <= AGE_CLASSES_H[-1]


class FarmEnhancement:
    """Recursive least squares on an intercept, the base forecast and the last three known readings.

    A reading from an hour ago says much, and one from yesterday little. So there is a fit for each class
    of age, and for each source of the base forecast.
    """

    def __init__(self, period_minutes: int, state: Mapping[str, Any]) -> None:
        self._period_minutes = period_minutes
        self._state = dict(state)

    def forecast_pct(self, source: str, inputs: Mapping[str, float]) -> float:
        return clip_pct(inputs["base"] + self._fit(_case(source, inputs)).predict(_regressors(inputs)))

    def learn(self, source: str, inputs: Mapping[str, float], production_pct: float) -> None:
        case, x = _case(source, inputs), _regressors(inputs)
        fit = self._fit(case)
        error_pct = inputs["base"] + fit.predict(x) - production_pct
        fit.step(x, error_pct / ERROR_VARIANCE_PCT2, 1 / ERROR_VARIANCE_PCT2)
        self._state[case] = fit.state()

    def state(self) -> dict[str, Any]:
        return self._state

    def _fit(self, case: str) -> Regression:
        return Regression(MODEL, self._period_minutes, self._state.get(case))


def _case(source: str, inputs: Mapping[str, float]) -> str:
    age_h = inputs.get("age_h", float("inf"))
    return next((f"{source}_{limit_h}h" for limit_h in AGE_CLASSES_H if age_h <= limit_h), f"{source}_old")


def _regressors(inputs: Mapping[str, float]) -> Floats:
    base_pct = inputs["base"]
    gaps_pct = [inputs.get(f"reading_{number}", base_pct) - base_pct for number in range(1, READINGS + 1)]
    return np.array([1.0, base_pct, *gaps_pct])
