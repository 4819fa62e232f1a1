"""The interface that every online strategy shares. Energy is in percent of the period's capacity."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

from pydantic import BaseModel, ConfigDict, Field

from windbid.fields import Id
from windbid.market.arrays import Floats

State = dict[str, Any]


class Inputs(NamedTuple):
    """What an offer is made from. It is stored with the offer and learned from when the outcome arrives.

    `x` holds the asset's features in order. `signals` is empty unless a strategy `needs_signals`.
    """

    forecast_pct: float
    x: Floats
    signals: Mapping[str, float]


class Outcome(NamedTuple):
    production_pct: float
    surplus_penalty: float
    shortfall_penalty: float


class OnlineStrategy(Protocol):
    def offer_pct(self, inputs: Inputs) -> float:
        """Return an offer in [0, 100], and change nothing."""

    def explain_pct(self, inputs: Inputs) -> dict[str, float]:
        """Return named parts that add up to the offer before it is clipped."""

    def learn(self, inputs: Inputs, outcome: Outcome) -> None:
        """Take one step. Outcomes can come late and out of order."""

    def weights(self) -> dict[str, float]: ...

    def state(self) -> State:
        """Return all that was learned as plain JSON values, from which `build` resumes exactly."""


class StrategySettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    needs_signals: ClassVar[bool] = False
    needs_news: ClassVar[bool] = False  # adds those of `windbid.signals.news` to the signals

    label: Id | None = Field(
        None, description="Tells apart two of one strategy on an asset; else the name does."
    )

    @property
    def is_deliberate_imbalance(self) -> bool:
        """Tell whether it offers away from expected production in order to earn a single imbalance price."""
        return False

    def build(
        self, features: Sequence[str], period_minutes: int, state: State | None = None
    ) -> OnlineStrategy:
        """Make the strategy, fresh or from a saved state."""
        raise NotImplementedError
