"""Who did something and why, for the action record."""

from typing import NamedTuple

from app.controls import actions
from app.controls.actions import Action
from app.ledger.service import UnitOfWork

# Those who are not a named key: a caller where no key is set, WINDBID_API_KEY, the command line, the TOML file.
LOCAL, MAIN_KEY, COMMAND, CONFIGURATION = RESERVED_ACTORS = ("local", "main", "command", "configuration")


class Actor(NamedTuple):
    actor: str
    reason: str | None = None


def record(desk: UnitOfWork, by: Actor, kind: str, asset_id: str | None, /, **details: object) -> None:
    actions.add(desk.connection, Action(desk.now, by.actor, kind, asset_id, by.reason, details))
