"""What a strategy did over a table."""

from dataclasses import dataclass, field

from windbid.market.arrays import Floats
from windbid.strategies.builtin import OnlineStrategy


@dataclass(frozen=True)
class StrategyRun:
    """`offer_pct` is by row, and NaN where there was no offer. `weights` are those in use at some rows.

    `strategy` is an online strategy, as it is after the last row.
    """

    offer_pct: Floats
    weights: dict[int, dict[str, float]] = field(default_factory=dict)
    strategy: OnlineStrategy | None = None
