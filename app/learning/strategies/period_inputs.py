"""Inputs that remember what was worked out from them, so that a backtest does that work once."""

from collections.abc import Callable
from typing import Any, TypeVar

from app.learning.strategies.base import Inputs

Worked = TypeVar("Worked")


class PeriodInputs(Inputs):
    """The one object that a period's offers and its lesson all get. Nobody may change it."""

    batch: "Batch"
    place: int


class Batch(dict[Callable[[Inputs], Any], list[Any]]):
    """Some periods' inputs. Each piece of work is done for all of them in a row, which keeps its code in cache."""

    def __init__(self, periods: list[Inputs]) -> None:
        self._periods = periods

    def __missing__(self, work: Callable[[Inputs], Any]) -> list[Any]:
        self[work] = list(map(work, self._periods))
        return self[work]


def batched(periods: list[Inputs]) -> list[PeriodInputs]:
    batch, joined = Batch(periods), list(map(PeriodInputs._make, periods))
    for place, inputs in enumerate(joined):
        inputs.batch, inputs.place = batch, place
    return joined


def once(work: Callable[[Inputs], Worked], inputs: Inputs) -> Worked:
    """Return `work(inputs)`, which must depend on nothing that is learned. The result is shared."""
    batch = getattr(inputs, "batch", None)
    result: Worked = work(inputs) if batch is None else batch[work][inputs.place]  # type: ignore[attr-defined]
    return result
