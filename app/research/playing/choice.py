"""Strategies and their settings, from names and `strategy.setting=value` texts."""

import json
import reprlib
from collections.abc import Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from app.errors import InvalidInputError
from app.learning.strategies import SETTINGS_BY_NAME, AnySettings
from app.research.playing.benchmarks import FxSettings, Lp2Settings, LpSettings

Kind = TypeVar("Kind", bound=BaseModel)
Settings = AnySettings | LpSettings | FxSettings
CHOICES: dict[str, type[Settings]] = {
    **SETTINGS_BY_NAME,
    "lp": LpSettings,
    "lp2": Lp2Settings,
    "fx": FxSettings,
}


def choose_strategies(names: Sequence[str], assignments: Sequence[str] = ()) -> dict[str, Settings]:
    """Build the named strategies' settings. Values are JSON, and dots reach into tables.

    >>> choose_strategies(["olnv"], ["olnv.initial_weights.intercept=0"])["olnv"].initial_weights
    {'intercept': 0.0}
    """
    for name in names:
        if name not in CHOICES:
            raise InvalidInputError(f"Unknown strategy {name!r}; choose from {', '.join(sorted(CHOICES))}")
    values: dict[str, dict[str, Any]] = {name: {} for name in names}
    for assignment in assignments:
        _assign(values, assignment)
    return {name: validated(CHOICES[name], name, values[name]) for name in values}


def validated(kind: type[Kind], name: str, values: dict[str, Any]) -> Kind:
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        setting = ".".join(map(str, (name, *fault["loc"])))
        raise InvalidInputError(f"{setting}: {fault['msg']}; got {reprlib.repr(fault['input'])}") from None


def _assign(values: dict[str, dict[str, Any]], assignment: str) -> None:
    path, equals, text = assignment.partition("=")
    name, *keys = path.strip().split(".", 2)
    if not equals or not keys:
        raise InvalidInputError(f"--set {assignment!r} must look like olnv.eta=0.01")
    if name not in values:
        raise InvalidInputError(f"--set {assignment!r} is for a strategy that this run does not include")
    settings = [setting for setting in CHOICES[name].model_fields if setting != "name"]
    if keys[0] not in settings:
        raise InvalidInputError(f"{name} has no setting {keys[0]!r}; it has {', '.join(settings) or 'none'}")
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        value = text
    if len(keys) == 2:
        earlier = values[name].get(keys[0])
        value = (earlier if isinstance(earlier, dict) else {}) | {keys[1]: value}
    values[name][keys[0]] = value
