"""Offer expected production, leaning on purpose toward the side that a single price is likely to reward."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal

from pydantic import Field

from windbid.signals.known_series import clip_pct
from windbid.strategies.base import Inputs, OnlineStrategy, Outcome, State, StrategySettings
from windbid.strategies.builtin.mean import Mean
from windbid.strategies.builtin.quantile import Quantile
from windbid.strategies.builtin.ratio import CriticalRatio


class TiltSettings(StrategySettings):
    name: Literal["tilt"] = "tilt"
    max_tilt_pct: float = Field(10.0, ge=0, le=100, description="Largest lean, in percent of capacity.")

    needs_signals: ClassVar[bool] = True

    @property
    def is_deliberate_imbalance(self) -> bool:
        return True

    def build(self, features: Sequence[str], period_minutes: int, state: State | None = None) -> "Tilt":
        return Tilt(self.max_tilt_pct, features, period_minutes, state or {})


class Tilt:
    """Offers π(m + max_tilt × (2r - 1)), from expected production m and the critical ratio r."""

    def __init__(
        self, max_tilt_pct: float, features: Sequence[str], period_minutes: int, state: State
    ) -> None:
        self.max_tilt_pct = max_tilt_pct
        self.mean = Mean(features, period_minutes, state)
        self.ratio = CriticalRatio(period_minutes, state)

    def offer_pct(self, inputs: Inputs) -> float:
        return clip_pct(sum(self.explain_pct(inputs).values()))

    def explain_pct(self, inputs: Inputs) -> dict[str, float]:
        if self.mean.is_stopped(inputs):
            return {"expected": 0.0, "lean": 0.0}
        return {
            "expected": self.mean.offer_pct(inputs),
            "lean": self.max_tilt_pct * (2 * self.ratio.predict(inputs) - 1),
        }

    def learn(self, inputs: Inputs, outcome: Outcome) -> None:
        self.mean.learn(inputs, outcome)
        self.ratio.step(inputs, outcome)

    def weights(self) -> dict[str, float]:
        return self.mean.weights() | self.ratio.weights()

    def state(self) -> State:
        return self.mean.state() | self.ratio.state()


def share_parts(strategies: Mapping[str, OnlineStrategy]) -> list[list[str]]:
    """Join fresh strategies in teams, by name. Only the first of a team learns: the others read its parts.

    Types are compared exactly, since a subclass may teach its parts something else.
    """
    quantiles = {name: each for name, each in strategies.items() if type(each) is Quantile}
    tilts = {name: each for name, each in strategies.items() if type(each) is Tilt}
    means = {name: each for name, each in strategies.items() if type(each) is Mean}
    fullest: dict[str, Quantile | Tilt] = {**quantiles, **tilts}
    if not fullest:
        return [[name] for name in strategies]
    teacher_name, teacher = next(iter(fullest.items()))
    teacher.mean = next(iter(means.values()), teacher.mean)
    for tilt in tilts.values():
        tilt.mean, tilt.ratio = teacher.mean, teacher.ratio
    team = list(dict.fromkeys([teacher_name, *tilts, *list(means)[:1]]))
    return [team, *([name] for name in strategies if name not in team)]
