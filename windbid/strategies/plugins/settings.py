"""How a user's strategy is chosen: by its registered name with its arguments, or as an object."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import ClassVar, Self

from pydantic import ConfigDict, Field, JsonValue, PrivateAttr, model_validator

from windbid.errors import InvalidInputError
from windbid.fields import Id
from windbid.strategies.base import State, StrategySettings
from windbid.strategies.builtin import SETTINGS_BY_NAME
from windbid.strategies.plugins.calls import AnswerError, StrategyFailedError, attempt, checked_state, in_time
from windbid.strategies.plugins.hosted_strategy import HostedStrategy
from windbid.strategies.plugins.registry import find_plugin, registered_names
from windbid.strategies.plugins.resident_strategy import ResidentStrategy
from windbid.strategies.plugins.strategy import Strategy


class PluginSettings(StrategySettings):
    """A strategy that an installed package registers under `windbid.strategies`. Other fields are its arguments."""

    model_config = ConfigDict(extra="allow")

    # Any name is read, so that an asset still opens when its package is gone. A new one faces `made`.
    name: Id = Field(json_schema_extra={"not": {"enum": list(SETTINGS_BY_NAME)}})

    needs_signals: ClassVar[bool] = True

    @model_validator(mode="after")
    def _can_be_stored(self) -> Self:
        try:
            checked_state(self.arguments)
        except AnswerError:
            raise ValueError(
                "its arguments must be text, finite numbers, lists and tables, within 1 MiB"
            ) from None
        return self

    @property
    def arguments(self) -> dict[str, object]:
        return self.model_extra or {}

    @property
    def needs_news(self) -> bool:  # type: ignore[override]
        kind = find_plugin(self.name).kind
        return kind is not None and bool(kind.needs_news)

    def build(
        self, features: Sequence[str], period_minutes: int, state: State | None = None
    ) -> HostedStrategy:
        return HostedStrategy(self.name, self.arguments, features, period_minutes, state or {})


class GivenSettings(StrategySettings):
    """A strategy that a backtest is given as an object. Any further fields are the arguments that it was made with."""

    model_config = ConfigDict(extra="allow")

    __pydantic_extra__: dict[str, JsonValue]

    name: Id

    needs_signals: ClassVar[bool] = True
    _strategy: Strategy = PrivateAttr()

    @property
    def needs_news(self) -> bool:  # type: ignore[override]
        return self._strategy.needs_news

    @property
    def strategy(self) -> Strategy:
        return self._strategy

    def holding(self, strategy: Strategy) -> Self:
        self._strategy = strategy
        return self

    def build(
        self,
        features: Sequence[str],
        period_minutes: int,
        state: State | None = None,  # noqa: ARG002
    ) -> ResidentStrategy:
        try:
            return ResidentStrategy(self._strategy, features, period_minutes)
        except StrategyFailedError as failed:
            raise InvalidInputError(f"A backtest plays a copy of {self.name}, and {failed}") from failed


def made(name: str, arguments: Mapping[str, object], field: str | None = None) -> Strategy:
    """Build a registered strategy from its arguments, or raise `InvalidInputError` with the cause."""
    if name not in registered_names():
        choices = ", ".join(sorted({*SETTINGS_BY_NAME, *registered_names()}))
        raise InvalidInputError(
            f"No installed package registers a strategy {name!r}; choose from {choices}", field
        )
    kind, _, fault = find_plugin(name)
    if kind is None:
        raise InvalidInputError(f"The strategy {name} cannot be used: {fault}", field)
    try:
        return in_time(
            name, "__init__", lambda: attempt("__init__", lambda: kind(**deepcopy(dict(arguments))))
        )
    except StrategyFailedError as failed:
        raise InvalidInputError(
            f"The strategy {name} cannot be used: {failed}", field
        ) from failed.failure.error
