"""The strategies that installed packages register. No other code can be loaded by name."""

import os
import sys
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from windbid.strategies.plugins.calls import cause_of
from windbid.strategies.plugins.strategy import Strategy

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

GROUP = "windbid.strategies"

Folders = tuple[tuple[str, int], ...]


class Plugin(NamedTuple):
    """A registered strategy's class, and its package's name and version. If it cannot load, `fault` says why."""

    kind: type[Strategy] | None
    package: str | None = None
    fault: str = ""


def registered_names() -> list[str]:
    return sorted(_entry_points(_folders()))


def find_plugin(name: str) -> Plugin:
    return _loaded(name, _folders())


def _folders() -> Folders:
    """Return each import folder with its time of change: a cheap sign that a package has come or gone."""
    folders = []
    for folder in sys.path:
        with suppress(OSError, TypeError):
            folders.append((folder, os.stat(folder).st_mtime_ns))  # noqa: PTH116 - Path is slower than the call
    return tuple(folders)


@lru_cache(maxsize=1)
def _entry_points(_: Folders) -> dict[str, list["EntryPoint"]]:
    from importlib.metadata import entry_points  # noqa: PLC0415 - slow to import, and seldom needed

    by_name: dict[str, list[EntryPoint]] = {}
    for entry in entry_points(group=GROUP):
        by_name.setdefault(entry.name, []).append(entry)
    return by_name


@lru_cache(maxsize=256)
def _loaded(name: str, folders: Folders) -> Plugin:
    try:
        entries = _entry_points(folders).get(name, [])
        packages = [f"{entry.dist.name} {entry.dist.version}" for entry in entries if entry.dist is not None]
        if not entries:
            return Plugin(None, fault="no installed package registers it")
        if len(entries) > 1:
            return Plugin(None, fault=f"both {' and '.join(sorted(packages))} register it")
        kind = entries[0].load()
    except (Exception, SystemExit) as error:  # noqa: BLE001 - importing runs the user's code
        return Plugin(None, fault=cause_of("importing it", error))
    if not (isinstance(kind, type) and issubclass(kind, Strategy)):
        return Plugin(None, fault=f"{entries[0].value} is not a subclass of windbid.Strategy")
    return Plugin(kind, "".join(packages))
