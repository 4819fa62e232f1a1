"""How much a verification has covered."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class AuditCounts:
    """What a verification covered. `offers` includes replaced ones; `warm_ups` were partly taken as given.

    `unchecked` counts the offers and states of users' strategies that could not be repeated, by the asset, the
    strategy, the cause and which of the two it is.
    """

    assets: int = 0
    checkpoints: int = 0
    warm_ups: int = 0
    offers: int = 0
    settlements: int = 0
    lessons: int = 0
    unchecked: Counter[tuple[str, str, str, str]] = field(default_factory=Counter)
    orders: int = 0
