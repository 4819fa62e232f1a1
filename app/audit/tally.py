"""How much a verification has covered."""

from dataclasses import dataclass


@dataclass
class Tally:
    """`offers` includes the replaced ones. `warm_ups` are the checkpoints that were partly taken as given."""

    assets: int = 0
    checkpoints: int = 0
    warm_ups: int = 0
    offers: int = 0
    settlements: int = 0
    lessons: int = 0
