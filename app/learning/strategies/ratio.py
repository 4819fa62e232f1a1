"""The critical ratio E[ψ⁺] / (E[ψ⁺] + E[ψ⁻]), by online logistic regression."""

import math

import numpy as np

from app.learning.regression import Regression
from app.learning.strategies.base import Inputs, Outcome, State
from app.market.arrays import Floats

SPREADS = ("spread_1", "spread_2", "spread_6h", "spread_48h", "price_change")


class CriticalRatio:
    def __init__(self, period_minutes: int, state: State) -> None:
        self.model = Regression(
            dict.fromkeys(("bias", *SPREADS), 0.3), 0.9995 ** (period_minutes / 60), state.get("ratio")
        )
        self.total, self.count = state.get("stake", (0.0, 0.0))

    def predict(self, inputs: Inputs) -> float:
        return (1 + math.tanh(self.model.predict(self._regressors(inputs)) / 2)) / 2

    def learn(self, inputs: Inputs, outcome: Outcome) -> None:
        stake = outcome.surplus_penalty + outcome.shortfall_penalty
        self.total = self.model.forgetting * self.total + stake
        self.count = self.model.forgetting * self.count + 1
        if stake > 0:
            weight, ratio = min(stake / self.total * self.count, 10), self.predict(inputs)
            slope = weight * (ratio - outcome.surplus_penalty / stake)
            self.model.step(self._regressors(inputs), slope, weight * max(ratio * (1 - ratio), 0.05))

    def state(self) -> State:
        return {"ratio": self.model.state(), "stake": [self.total, self.count]}

    def _regressors(self, inputs: Inputs) -> Floats:
        return np.array([1.0, *(math.asinh(inputs.signals.get(name, 0.0) / 10) for name in SPREADS)])
