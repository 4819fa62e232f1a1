"""Inputs that remember what was worked out from them, so that a backtest does that work once."""

from collections.abc import Callable
from typing import Any, TypeVar

from app.learning.strategies.base import Inputs

Worked = TypeVar("Worked")


class PeriodInputs(Inputs):
    """The one object that a period's offers and its lesson all get. Nobody may change it."""

    worked: dict[Callable[[Inputs], Any], Any]


def once(work: Callable[[Inputs], Worked], inputs: Inputs) -> Worked:
    """Return `work(inputs)`, which must not depend on anything learned. The result is shared."""
    worked: dict[object, Worked] | None = getattr(inputs, "worked", None)
    if worked is None:
        return work(inputs)
    if (result := worked.get(work)) is None:
        result = worked[work] = work(inputs)
    return result
