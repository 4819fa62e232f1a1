"""`mean`, `quantile` and `tilt` are made of the same parts. Side by side, they need to learn each only once."""

from collections.abc import Mapping

from app.learning.strategies.base import Strategy
from app.learning.strategies.mean import Mean
from app.learning.strategies.quantile import Quantile
from app.learning.strategies.tilt import Tilt


def share_parts(strategies: Mapping[str, Strategy]) -> list[str]:
    """Let fresh strategies read the parts of the fullest one. Return the names of those that must still learn.

    Types are compared exactly, since a subclass may teach its parts something else.
    """
    quantiles = [each for each in strategies.values() if type(each) is Quantile]
    tilts = [each for each in strategies.values() if type(each) is Tilt]
    means = [each for each in strategies.values() if type(each) is Mean]
    teachers: list[Quantile | Tilt] = [*quantiles, *tilts]
    if not teachers:
        return list(strategies)
    teacher = teachers[0]
    teacher.mean = means[0] if means else teacher.mean
    for tilt in tilts:
        tilt.mean, tilt.ratio = teacher.mean, teacher.ratio
    readers = [each for each in (*tilts, *means[:1]) if each is not teacher]
    return [name for name, each in strategies.items() if each not in readers]
