"""Offer the newsvendor's quantile of production."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import ClassVar, Literal

from windbid.market.arrays import Floats
from windbid.signals.known_series import clip_pct
from windbid.strategies.base import Inputs, Outcome, State, StrategySettings
from windbid.strategies.builtin.mean import Mean
from windbid.strategies.builtin.olnv import cost_slope
from windbid.strategies.builtin.period_inputs import elementwise, vector
from windbid.strategies.builtin.ratio import CriticalRatio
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
SCALED_ERROR = NormalDist(sigma=math.sqrt(math.pi / 2))  # the normal whose mean absolute value is 1
TAIL = 0.002  # the outermost quantile offered, 3.6 sizes from expected production
MAX_SIZE_MISSES = 3.0  # in mean absolute errors: the size model must not extrapolate after a quiet spell
SHIFT_RATE_PER_H = 0.002  # slow, because the cost's slope is mostly noise
SHIFT_MEMORY_H = 2000.0  # pulls the shift back to zero where the cost does not hold it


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


class QuantileSettings(StrategySettings):
    name: Literal["quantile"] = "quantile"

    needs_signals: ClassVar[bool] = True

    def build(self, features: Sequence[str], period_minutes: int, state: State | None = None) -> "Quantile":
        return Quantile(features, period_minutes, state or {})


class Quantile:
    """Offers π(m + s × (Φ⁻¹(r) + b)): expected production m, its error's size s and the critical ratio r.

    Φ is `SCALED_ERROR`. The shift b descends the real cost. It takes up what the normal misses: skewed
    errors, and errors that come together with the penalties.
    """

    mean_kind = Mean
    ratio_kind = CriticalRatio

    def __init__(self, features: Sequence[str], period_minutes: int, state: State) -> None:
        self.period_hours = period_minutes / 60
        self.mean = self.mean_kind(features, period_minutes, state)
        self.size = ErrorSize(period_minutes, state)
        self.ratio = self.ratio_kind(period_minutes, state)
        self.shift: float = state.get("shift", 0.0)

    def offer_pct(self, inputs: Inputs) -> float:
        return clip_pct(sum(self.explain_pct(inputs).values()))

    def explain_pct(self, inputs: Inputs) -> dict[str, float]:
        if self.mean.is_stopped(inputs):
            return {"expected": 0.0, "lean": 0.0}
        m = self.mean.offer_pct(inputs)
        return {
            "expected": m,
            "lean": self._lean_pct(self.size.predict_pct(inputs, m), self.ratio.predict(inputs)),
        }

    def learn(self, inputs: Inputs, outcome: Outcome) -> None:
        production, psi_plus, psi_minus = outcome
        lesson = self.ratio.step(inputs, outcome)
        m = self.mean.step(inputs, production)
        if m is None:
            return
        s = self.size.step(inputs, m, production)
        if lesson is None:
            return
        offer = clip_pct(m + self._lean_pct(s, lesson.ratio))
        slope = cost_slope(clip_pct(production) - offer, psi_plus, psi_minus, None) / (psi_plus + psi_minus)
        self.shift -= self.period_hours * (
            SHIFT_RATE_PER_H * lesson.weight * slope + self.shift / SHIFT_MEMORY_H
        )

    def weights(self) -> dict[str, float]:
        return self.mean.weights() | self.size.weights() | self.ratio.weights() | {"shift": self.shift}

    def state(self) -> State:
        return self.mean.state() | self.size.state() | self.ratio.state() | {"shift": self.shift}

    def _lean_pct(self, size_pct: float, ratio: float) -> float:
        size_pct = min(size_pct, MAX_SIZE_MISSES * self.mean.miss_pct.value)
        return size_pct * (SCALED_ERROR.inv_cdf(0.5 + (1 - 2 * TAIL) * (ratio - 0.5)) + self.shift)
