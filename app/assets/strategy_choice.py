"""What an asset's `strategy` and each of its `shadows` can be: a built-in strategy, or a registered one."""

import operator
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import TYPE_CHECKING, Annotated

from pydantic import BeforeValidator, Discriminator, Tag

from windbid.strategies.builtin import SETTINGS_BY_NAME, AnySettings
from windbid.strategies.plugins.settings import PluginSettings, made

PLUGIN = "plugin"


def _kind(choice: object) -> str:
    name = choice.get("name") if isinstance(choice, Mapping) else getattr(choice, "name", None)
    return name if isinstance(name, str) and name in SETTINGS_BY_NAME else PLUGIN


if TYPE_CHECKING:
    StrategyChoice = AnySettings | PluginSettings
else:
    _KINDS = [Annotated[kind, Tag(tag)] for tag, kind in {**SETTINGS_BY_NAME, PLUGIN: PluginSettings}.items()]
    StrategyChoice = Annotated[
        reduce(operator.or_, _KINDS),
        Discriminator(_kind),
        BeforeValidator(lambda value: {"name": "olnv"} | value if isinstance(value, dict) else value),
    ]


def check_new_plugins(chosen: Iterable[StrategyChoice], before: Iterable[StrategyChoice] = ()) -> None:
    """Refuse a user's strategy that cannot be made. One that the asset has already may stay, even if gone."""
    kept = list(before)
    for place, settings in enumerate(chosen):
        if isinstance(settings, PluginSettings) and settings not in kept:
            made(settings.name, settings.arguments, "shadows" if place else "strategy")
