"""The expected absolute error of expected production, by online gamma regression."""

import math

from windbid.market.arrays import Floats
from windbid.strategies.base import Inputs, State
from windbid.strategies.builtin.period_inputs import elementwise, vector
from windbid.strategies.builtin.terms import curtailment, steepness
from windbid.strategies.regression import Regression, RegressionSpec

MODEL = RegressionSpec(
    prior_sd={
        "bias": 1.0,
        **dict.fromkeys(("steepness", "jitter_2h", "jitter_48h", "age", "curtailment"), 0.3),
    },
    memory_hours=1000,
)
STEEPNESS = MODEL.names.index("steepness")
FIRST_SIZE_PCT = 3.0  # the size at half of capacity before anything is learned: small, so the lean is too
FLAT_STEEPNESS = 0.06  # some error remains at rest and at full power
USUAL_JITTER_PCT = 1.5  # stands in where there are no readings
STALE_H = 24.0  # a reading this old is worth as little as none
MIN_ERROR_PCT = 0.1  # keeps logarithms finite when forecasts are perfect
OUTLIER_SIZES = 5.0  # a larger error counts as this many times the expected size


class ErrorSize:
    """Predicts s = E|production - m| as s₀(m) × exp(x·θ), where s₀ follows √(m × (capacity - m))."""

    def __init__(self, period_minutes: int, state: State) -> None:
        self.log_factor = Regression(MODEL, period_minutes, state.get("size"))

    def predict_pct(self, inputs: Inputs, expected_pct: float) -> float:
        return self._fit(inputs, expected_pct)[1]

    def step(self, inputs: Inputs, expected_pct: float, production_pct: float) -> float:
        """Learn one period, and return the size that was predicted for it beforehand."""
        x, size_pct = self._fit(inputs, expected_pct)
        error_pct = max(abs(production_pct - expected_pct), MIN_ERROR_PCT)
        self.log_factor.step(x, slope=1 - min(error_pct / size_pct, OUTLIER_SIZES), curvature=1.0)
        return size_pct

    def weights(self) -> dict[str, float]:
        return self.log_factor.weights("size.")

    def state(self) -> State:
        return {"size": self.log_factor.state()}

    def _fit(self, inputs: Inputs, expected_pct: float) -> tuple[Floats, float]:
        log_steepness = math.log(steepness(expected_pct) + FLAT_STEEPNESS)
        x = vector(MODEL, _regressors, inputs).copy()
        x[STEEPNESS] = log_steepness
        return x, FIRST_SIZE_PCT * math.exp(log_steepness + self.log_factor.predict(x))


def _regressors(inputs: Inputs) -> dict[str, float]:
    signal = inputs.signals.get
    return {
        "bias": 1.0,
        "steepness": math.nan,  # it follows expected production, which moves with every lesson
        "jitter_2h": _log_jitter(signal("jitter_2h", USUAL_JITTER_PCT)),
        "jitter_48h": _log_jitter(signal("jitter_48h", USUAL_JITTER_PCT)),
        "age": _log_age(signal("reading_age_h", STALE_H)),
        "curtailment": curtailment(signal("price")),
    }


@elementwise
def _log_age(age_h: float) -> float:
    return math.log1p(min(age_h, STALE_H))


@elementwise
def _log_jitter(jitter_pct: float) -> float:
    return math.log(max(jitter_pct, MIN_ERROR_PCT) / USUAL_JITTER_PCT)
