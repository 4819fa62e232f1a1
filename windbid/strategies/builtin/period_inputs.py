"""A backtest builds the regressors of many periods at once, with the code that builds those of one live offer.

That code is written for one period's floats. It works on columns too, with a value for each period, as long as
it keeps to arithmetic and to functions that are `elementwise`.
"""

import math
from collections.abc import Callable, ItemsView, Iterator, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from windbid.market.arrays import Floats
from windbid.signals.recent_history import of_gate
from windbid.strategies.base import Inputs
from windbid.strategies.regression import RegressionSpec

Regressors = Callable[[Inputs], dict[str, float]]  # it must depend on nothing that is learned
Function = TypeVar("Function", bound=Callable[..., Any])


def elementwise(function: Function) -> Function:
    """Let a function take a column in place of its first argument. In a column, NaN stands for None."""

    @wraps(function)
    def apply(*arguments: object, **named: object) -> object:
        if not arguments or not isinstance(column := arguments[0], np.ndarray):
            return function(*arguments, **named)
        distinct, places = np.unique(column, return_inverse=True)
        values = distinct.tolist()
        if math.isnan(values[-1]):
            values[-1] = None
        rest = arguments[1:]
        results = [function(value, *rest) for value in values] if rest else list(map(function, values))
        return np.array(results, float)[places].T

    return cast("Function", apply)


class SignalColumns:
    """Answers `get` as one period's signals do, for many periods."""

    def __init__(self, columns: Mapping[str, Floats], periods: int) -> None:
        self._columns, self._unknown = columns, np.full(periods, np.nan)

    def get(self, name: str, default: float | Floats = math.nan) -> Floats:
        column = self._columns.get(name, self._unknown)
        return np.where(np.isnan(column), default, column)


class PeriodSignals(Mapping[str, float]):
    """One period's signals, read from the columns. Most are never asked for, so no dict is made."""

    def __init__(self, columns: Mapping[str, Floats], place: int) -> None:
        self._columns, self._place = columns, place

    def __getitem__(self, name: str) -> float:
        value: float = self._columns[name].item(self._place)
        if math.isnan(value):
            raise KeyError(name)
        return value

    def __iter__(self) -> Iterator[str]:
        return (name for name, _ in self.items())

    def __len__(self) -> int:
        return len(self.items())

    def items(self) -> ItemsView[str, float]:
        return of_gate(self._columns, self._place).items()


class PeriodInputs(Inputs):
    """The one object that a period's offers and its lesson all get. Nobody may change it."""

    columns: Inputs
    built: dict[Regressors, list[Floats]]
    place: int


def batched(forecasts_pct: Floats, x: Floats, signals: Mapping[str, Floats]) -> list[PeriodInputs]:
    """Return the inputs of each period, from columns. `x` has a row for each period."""
    count = len(forecasts_pct)
    columns = Inputs(*cast("Any", (forecasts_pct, x.T, SignalColumns(signals, count))))
    built: dict[Regressors, list[Floats]] = {}
    of_each = (PeriodSignals(signals, place) for place in range(count))
    periods = list(map(PeriodInputs, forecasts_pct.tolist(), x, of_each))
    for place, inputs in enumerate(periods):
        inputs.columns, inputs.built, inputs.place = columns, built, place
    return periods


def vector(model: RegressionSpec, regressors: Regressors, inputs: Inputs) -> Floats:
    """Return a period's x. In a batch it is built once, and is shared."""
    if not isinstance(inputs, PeriodInputs):
        return model.vector(regressors(inputs))
    if (rows := inputs.built.get(regressors)) is None:
        named = regressors(inputs.columns)
        table = np.column_stack(np.broadcast_arrays(*(named[name] for name in model.names)))
        rows = inputs.built[regressors] = list(table)
    return rows[inputs.place]
