"""Offer the newsvendor's quantile, from an expected production and a critical ratio that read the fresh news."""

import math
from collections.abc import Sequence
from typing import ClassVar, Literal

from pydantic import Field

from windbid.market.settlement import Penalties
from windbid.strategies.base import Inputs, Outcome, State, StrategySettings
from windbid.strategies.builtin.news_mean import NewsMean
from windbid.strategies.builtin.news_ratio import NewsRatio
from windbid.strategies.builtin.quantile import Quantile


class NowcastSettings(StrategySettings):
    name: Literal["nowcast"] = "nowcast"
    max_tilt_pct: float = Field(
        0.0, ge=0, le=100, description="Largest further lean, in percent of capacity: deliberate imbalance."
    )

    needs_signals: ClassVar[bool] = True
    needs_news: ClassVar[bool] = True

    @property
    def is_deliberate_imbalance(self) -> bool:
        return self.max_tilt_pct > 0

    def build(self, features: Sequence[str], period_minutes: int, state: State | None = None) -> "Nowcast":
        return Nowcast(self.max_tilt_pct, features, period_minutes, state or {})


class Nowcast(Quantile):
    """Offers π(m + s × (Φ⁻¹(r) + b) + max_tilt × (2r - 1)). The tilt changes nothing that is learned."""

    mean_kind = NewsMean
    ratio_kind = NewsRatio

    def __init__(
        self, max_tilt_pct: float, features: Sequence[str], period_minutes: int, state: State
    ) -> None:
        super().__init__(features, period_minutes, state)
        self.max_tilt_pct = max_tilt_pct

    def explain_pct(self, inputs: Inputs) -> dict[str, float]:
        parts = super().explain_pct(inputs)
        if self.max_tilt_pct > 0 and not self.mean.is_stopped(inputs):
            parts["tilt"] = self.max_tilt_pct * (2 * self.ratio.predict(inputs) - 1)
        return parts

    def learn_prices(self, inputs: Inputs, penalties: Penalties) -> None:
        """Learn from a period in which the farm was stopped.

        Those are the periods in which a surplus is dear, so the ratio would be too low without them.
        """
        self.ratio.step(inputs, Outcome(math.nan, *penalties))
