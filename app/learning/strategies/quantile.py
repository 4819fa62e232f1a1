"""Offer the newsvendor's quantile of production."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import ClassVar, Literal

from app.learning.known import clip_pct
from app.learning.strategies.base import Inputs, Outcome, State, StrategySettings
from app.learning.strategies.mean import Mean
from app.learning.strategies.ratio import CriticalRatio


class QuantileSettings(StrategySettings):
    name: Literal["quantile"] = "quantile"

    needs_signals: ClassVar[bool] = True

    def build(self, features: Sequence[str], period_minutes: int, state: State | None = None) -> "Quantile":  # noqa: ARG002
        return Quantile(period_minutes, state or {})


class Quantile:
    def __init__(self, period_minutes: int, state: State) -> None:
        self.mean = Mean(period_minutes, state)
        self.ratio = CriticalRatio(period_minutes, state)
        self.size_pct: float = state.get("size_pct", 2.0)

    def offer_pct(self, inputs: Inputs) -> float:
        return clip_pct(sum(self.explain_pct(inputs).values()))

    def explain_pct(self, inputs: Inputs) -> dict[str, float]:
        z = NormalDist().inv_cdf(0.01 + 0.98 * self.ratio.predict(inputs))
        return {"expected": self.mean.offer_pct(inputs), "lean": self.size_pct * z}

    def learn(self, inputs: Inputs, outcome: Outcome) -> None:
        self.size_pct += 0.02 * (abs(outcome.production_pct - self.mean.offer_pct(inputs)) - self.size_pct)
        self.mean.learn(inputs, outcome)
        self.ratio.learn(inputs, outcome)

    def weights(self) -> dict[str, float]:
        return self.mean.weights() | self.ratio.model.named(self.ratio.model.theta, "ratio.")

    def state(self) -> State:
        return self.mean.state() | self.ratio.state() | {"size_pct": self.size_pct}
