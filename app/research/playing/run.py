"""What a strategy did over a table."""

from dataclasses import dataclass, field

from app.market.arrays import Floats


@dataclass(frozen=True)
class Run:
    """`offer_pct` is by row, and NaN where there was no offer. `weights` are those in use at some rows."""

    offer_pct: Floats
    weights: dict[int, dict[str, float]] = field(default_factory=dict)
