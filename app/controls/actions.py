"""The record of what operators did, when and why."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, func, insert, select

from app.tables import actions


class Action(NamedTuple):
    """One entry in the record of operators' actions. Without an `asset`, it concerns the whole service."""

    at: datetime
    actor: str
    kind: str
    asset: str | None
    reason: str | None
    details: dict[str, Any]


def add(connection: Connection, action: Action) -> None:
    connection.execute(insert(actions), action._asdict())


def newest(
    connection: Connection, assets: Sequence[str] | None, before_id: int | None, limit: int
) -> dict[int, Action]:
    """Return the actions on these assets and on the whole service, by id, newest first."""
    c = actions.c
    query = select(c.id, *c[Action._fields]).order_by(c.id.desc()).limit(limit)
    query = query if assets is None else query.where(c.asset.in_(assets) | c.asset.is_(None))
    query = query if before_id is None else query.where(c.id < before_id)
    return {row[0]: Action._make(row[1:]) for row in connection.execute(query)}


def details_of(connection: Connection, asset: str, kinds: Sequence[str]) -> Iterator[dict[str, Any]]:
    """Yield the details of an asset's actions of these kinds, a few rows at a time."""
    query = select(actions.c.details).where(actions.c.asset == asset, actions.c.kind.in_(kinds))
    return iter(connection.scalars(query.execution_options(yield_per=20)))


def last_id(connection: Connection) -> int:
    return connection.scalar(select(func.max(actions.c.id))) or 0


def pauses(connection: Connection, asset: str) -> list[Action]:
    """Return, oldest first, each pause of the asset or of all, and what ended it."""
    c = actions.c
    query = select(*c[Action._fields]).where(
        (c.asset == asset) | c.asset.is_(None), c.kind.in_(["pause", "resume", "delete"])
    )
    return list(map(Action._make, connection.execute(query.order_by(c.id))))


def was_paused(asset_pauses: Sequence[Action], moment: datetime) -> bool:
    """Tell whether the asset's own pause or the general one was set just before `moment`."""
    return "pause" in {action.asset: action.kind for action in asset_pauses if action.at < moment}.values()


def was_unarchived_since(connection: Connection, asset: str, moment: datetime) -> bool:
    c = actions.c
    query = select(c.id).where(c.asset == asset, c.kind == "unarchive", c.at >= moment)
    return connection.scalar(query.limit(1)) is not None
