"""Offer expected production: the forecast, corrected by recursive least squares."""

import math
from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np

from app.learning.known import clip_pct
from app.learning.regression import Regression
from app.learning.strategies.base import Inputs, Outcome, State, StrategySettings
from app.market.arrays import Floats

NAMES = (
    "bias",
    "level",
    "revision",
    "raw_before",
    "raw_after",
    "error_1",
    "error_2",
    "error_3",
    "error_6h",
    "error_48h",
)


class MeanSettings(StrategySettings):
    name: Literal["mean"] = "mean"

    needs_signals: ClassVar[bool] = True

    def build(self, features: Sequence[str], period_minutes: int, state: State | None = None) -> "Mean":  # noqa: ARG002
        return Mean(period_minutes, state or {})


class Mean:
    def __init__(self, period_minutes: int, state: State) -> None:
        self.model = Regression(
            dict.fromkeys(NAMES, 0.05), 0.9995 ** (period_minutes / 60), state.get("mean")
        )

    def offer_pct(self, inputs: Inputs) -> float:
        return clip_pct(inputs.forecast_pct + self.model.predict(self._regressors(inputs)))

    def explain_pct(self, inputs: Inputs) -> dict[str, float]:
        return {
            "forecast": inputs.forecast_pct,
            **self.model.named(self._regressors(inputs) * self.model.theta),
        }

    def learn(self, inputs: Inputs, outcome: Outcome) -> None:
        x = self._regressors(inputs)
        self.model.step(x, inputs.forecast_pct + self.model.predict(x) - outcome.production_pct, 1.0)

    def weights(self) -> dict[str, float]:
        return self.model.named(self.model.theta)

    def state(self) -> State:
        return {"mean": self.model.state()}

    def _regressors(self, inputs: Inputs) -> Floats:
        get = inputs.signals.get
        fresh = math.exp(-get("reading_age_h", 0.0) / 12)
        return np.array(
            [
                5.0,
                inputs.forecast_pct / 10,
                *(get(n, 0.0) for n in NAMES[2:5]),
                *(fresh * get(n, 0.0) for n in NAMES[5:]),
            ]
        )
