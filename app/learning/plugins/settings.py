"""How a user's strategy is chosen: by its registered name with its arguments, or as an object."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import ClassVar, Self

from pydantic import ConfigDict, JsonValue, PrivateAttr

from app.errors import InvalidInputError
from app.fields import Id
from app.learning.plugins.guard import Resident, StrategyFailedError, attempt
from app.learning.plugins.registry import find_plugin
from app.learning.plugins.strategy import Strategy
from app.learning.strategies.base import State, StrategySettings


class GivenSettings(StrategySettings):
    """An object, for a backtest. Any further fields are the arguments that it was made with."""

    model_config = ConfigDict(extra="allow")

    __pydantic_extra__: dict[str, JsonValue]

    name: Id

    needs_signals: ClassVar[bool] = True
    _strategy: Strategy = PrivateAttr()

    @property
    def needs_news(self) -> bool:  # type: ignore[override]
        return self._strategy.needs_news

    def holding(self, strategy: Strategy) -> Self:
        self._strategy = strategy
        return self

    def build(self, features: Sequence[str], period_minutes: int, state: State | None = None) -> Resident:  # noqa: ARG002
        try:
            return attempt("copying it", lambda: Resident(self._strategy, features, period_minutes))
        except StrategyFailedError as failed:
            raise InvalidInputError(f"A backtest plays a copy of {self.name}, and {failed}") from failed


def made(name: str, arguments: Mapping[str, object]) -> Strategy:
    """Make a registered strategy, or refuse with the cause."""
    kind, _, fault = find_plugin(name)
    if kind is None:
        raise InvalidInputError(f"The strategy {name} cannot be used: {fault}")
    try:
        return attempt("making it", lambda: kind(**deepcopy(dict(arguments))))
    except StrategyFailedError as failed:
        raise InvalidInputError(f"The strategy {name} cannot be used: {failed}") from failed.failure.error
