"""The baseline: offer the forecast (the paper's FO)."""

from collections.abc import Sequence
from typing import Literal

from windbid.signals.known_series import clip_pct
from windbid.strategies.base import Inputs, Outcome, State, StrategySettings


class Forecast:
    def offer_pct(self, inputs: Inputs) -> float:
        return clip_pct(inputs.forecast_pct)

    def explain_pct(self, inputs: Inputs) -> dict[str, float]:
        return {"forecast": inputs.forecast_pct}

    def learn(self, inputs: Inputs, outcome: Outcome) -> None:
        """Learn nothing."""

    def weights(self) -> dict[str, float]:
        return {"forecast": 1.0}

    def state(self) -> State:
        return {}


class ForecastSettings(StrategySettings):
    name: Literal["forecast"] = "forecast"

    def build(self, features: Sequence[str], period_minutes: int, state: State | None = None) -> Forecast:  # noqa: ARG002
        return Forecast()
