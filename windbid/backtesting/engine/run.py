"""What a strategy did over a table."""

from dataclasses import dataclass, field

from app.learning.strategies import Strategy
from app.market.arrays import Floats


@dataclass(frozen=True)
class Run:
    """`offer_pct` is by row, and NaN where there was no offer. `weights` are those in use at some rows.

    `strategy` is an online strategy, as it is after the last row.
    """

    offer_pct: Floats
    weights: dict[int, dict[str, float]] = field(default_factory=dict)
    strategy: Strategy | None = None
