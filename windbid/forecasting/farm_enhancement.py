"""The paper's forecast enhancement for one farm, refitted with each reading that arrives."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from windbid.forecasting.enhancement import READINGS
from windbid.market.arrays import Floats
from windbid.signals.known_series import SeriesSlice, clip_pct
from windbid.strategies.regression import Regression, RegressionSpec

# The prior holds the fit at the base forecast until the farm's own data says otherwise.
MODEL = RegressionSpec(
    {"intercept": 5.0, "base": 0.3, "reading_1": 0.3, "reading_2": 0.3, "reading_3": 0.3}, memory_hours=2000
)
ERROR_VARIANCE_PCT2 = 100.0
AGE_CLASSES_H = (1, 2, 3, 6, 12)


def enhancement_inputs(base_pct: float, production_pct: SeriesSlice, period_minutes: int) -> dict[str, float]:
    """Return the forecast to improve, and the last known readings with the age of the newest."""
    inputs = {"base": base_pct}
    if readings := production_pct.latest(READINGS):
        inputs["age_h"] = -readings[0][0] * period_minutes / 60
        inputs |= {f"reading_{number}": value for number, (_, value) in enumerate(readings, 1)}
    return inputs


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
