"""`mean`, `quantile` and `tilt` are made of the same parts. Side by side, they need to learn each only once."""

from collections.abc import Mapping

from windbid.strategies.base import OnlineStrategy
from windbid.strategies.builtin.mean import Mean
from windbid.strategies.builtin.quantile import Quantile
from windbid.strategies.builtin.tilt import Tilt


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
