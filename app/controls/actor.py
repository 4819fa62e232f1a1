"""Who did something and why, for the action record."""

from typing import NamedTuple

from app.storage import actions
from app.storage.actions import Action
from app.trading.service import Desk

# Those who are not a named key: a caller where no key is set, WINDBID_API_KEY, the command line, the TOML file.
LOCAL, MAIN_KEY, COMMAND, CONFIGURATION = RESERVED_ACTORS = ("local", "main", "command", "configuration")


class By(NamedTuple):
    actor: str
    reason: str | None = None


def record(desk: Desk, by: By, kind: str, asset_id: str | None, /, **details: object) -> None:
    actions.add(desk.connection, Action(desk.now, by.actor, kind, asset_id, by.reason, details))
