"""Strategies and their settings, from names, objects and `strategy.setting=value` texts."""

import json
import re
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from windbid.backtesting.engine.benchmarks import FxSettings, Lp2Settings, LpSettings
from windbid.errors import InvalidInputError
from windbid.fields import ID_PATTERN, PATTERN_CAUSES
from windbid.strategies.builtin import SETTINGS_BY_NAME, AnySettings
from windbid.strategies.plugins.registry import registered_names
from windbid.strategies.plugins.settings import GivenSettings, made
from windbid.strategies.plugins.strategy import Strategy

Kind = TypeVar("Kind", bound=BaseModel)
Settings = AnySettings | LpSettings | FxSettings | GivenSettings
CHOICES: dict[str, type[Settings]] = {
    **SETTINGS_BY_NAME,
    "lp": LpSettings,
    "lp2": Lp2Settings,
    "fx": FxSettings,
}


def choose_strategies(
    names: Sequence[str | Strategy], assignments: Sequence[str] | Mapping[str, Any] = ()
) -> dict[str, Settings]:
    """Build the strategies' settings. In a text the value is JSON, and dots reach into tables.

    >>> choose_strategies(["olnv"], ["olnv.initial_weights.intercept=0"])["olnv"].initial_weights
    {'intercept': 0.0}
    """
    chosen: dict[str, str | Strategy] = {}
    for each in [names] if isinstance(names, str | Strategy) else names:
        name = _known_name(each) if isinstance(each, str) else _own_name(each)
        earlier = chosen.setdefault(name, each)
        if earlier is not each and not (isinstance(earlier, str) and isinstance(each, str)):
            raise InvalidInputError(f"Two strategies are named {name!r}; give each its own name")
    values: dict[str, dict[str, Any]] = {name: {} for name, each in chosen.items() if isinstance(each, str)}
    for text, path, value in _parsed(assignments):
        _assign(values, text, path, value)
    return {name: _settings(name, each, values.get(name, {})) for name, each in chosen.items()}


def validated(kind: type[Kind], name: str, values: dict[str, Any]) -> Kind:
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        setting = ".".join(map(str, (name, *fault["loc"])))
        raise InvalidInputError(f"{setting}: {fault['msg']}; got {reprlib.repr(fault['input'])}") from None


def _known_name(name: str) -> str:
    if name not in CHOICES and name not in registered_names():
        choices = ", ".join(sorted({*CHOICES, *registered_names()}))
        raise InvalidInputError(f"Unknown strategy {name!r}; choose from {choices}")
    return name


def _own_name(strategy: object) -> str:
    if not isinstance(strategy, Strategy):
        hint = (
            f"; pass {strategy.__name__}()"
            if isinstance(strategy, type) and issubclass(strategy, Strategy)
            else ""
        )
        raise InvalidInputError(
            f"{reprlib.repr(strategy)} is neither a name nor a windbid.Strategy object{hint}"
        )
    name = getattr(strategy, "name", None)
    if not isinstance(name, str) or not re.fullmatch(ID_PATTERN, name):
        raise InvalidInputError(f"{type(strategy).__name__} needs a `name`: {PATTERN_CAUSES[ID_PATTERN]}")
    if name in CHOICES:
        raise InvalidInputError(
            f"{name!r} is a built-in strategy; give {type(strategy).__name__} another name"
        )
    return name


def _settings(name: str, chosen: str | Strategy, values: dict[str, Any]) -> Settings:
    if name in CHOICES:
        return validated(CHOICES[name], name, values)
    strategy = made(name, values) if isinstance(chosen, str) else chosen
    return validated(GivenSettings, name, values | {"name": name}).holding(strategy)


def _parsed(assignments: Sequence[str] | Mapping[str, Any]) -> Iterator[tuple[str, str, Any]]:
    """Yield each assignment as the user wrote it, then its path and its value."""
    if isinstance(assignments, Mapping):
        yield from ((str(path), str(path), value) for path, value in assignments.items())
        return
    for assignment in map(str, [assignments] if isinstance(assignments, str) else assignments):
        path, equals, text = assignment.partition("=")
        try:
            value = json.loads(text)
        except (ValueError, RecursionError):
            value = text
        yield assignment, path if equals else "", value


def _assign(values: dict[str, dict[str, Any]], assignment: str, path: str, value: object) -> None:
    name, *keys = path.strip().split(".", 2)
    if not keys:
        raise InvalidInputError(f"--set {assignment!r} must look like olnv.eta=0.01")
    if name not in values:
        raise InvalidInputError(
            f"--set {assignment!r} is for a strategy that this run does not include by name"
        )
    settings = (
        [setting for setting in CHOICES[name].model_fields if setting != "name"] if name in CHOICES else None
    )
    if settings is not None and keys[0] not in settings:
        raise InvalidInputError(f"{name} has no setting {keys[0]!r}; it has {', '.join(settings) or 'none'}")
    if len(keys) == 2:
        earlier = values[name].get(keys[0])
        value = (earlier if isinstance(earlier, dict) else {}) | {keys[1]: value}
    values[name][keys[0]] = value
