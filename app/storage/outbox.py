"""Webhook messages. Each is written in the transaction of the thing that it tells of."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, NamedTuple

from sqlalchemy import Connection, bindparam, insert, select, update

from app.storage.tables import outbox

State = Literal["pending", "delivered", "expired", "replaced"]


class Message(NamedTuple):
    id: str
    kind: Literal["offer", "alert"]
    asset: str | None
    body: str
    created_at: datetime
    next_attempt_at: datetime
    deadline: datetime
    state: State = "pending"
    attempts: int = 0
    delivered_at: datetime | None = None
    error: str | None = None


_c = outbox.c
_BY_ID = select(*_c[Message._fields]).where(_c.id.in_(bindparam("ids")))


def add(connection: Connection, messages: Sequence[Message]) -> None:
    if messages:
        connection.execute(insert(outbox), [message._asdict() for message in messages])


def withdraw(connection: Connection, ids: Sequence[str]) -> None:
    """Stop sending offers that newer ones have replaced."""
    if ids:
        connection.execute(
            update(outbox).where(_c.id.in_(ids), _c.state == "pending").values(state="replaced")
        )


def get(connection: Connection, message_id: str | None) -> Message | None:
    return None if message_id is None else by_id(connection, [message_id]).get(message_id)


def by_id(connection: Connection, ids: Sequence[str]) -> dict[str, Message]:
    return {row.id: Message._make(row) for row in connection.execute(_BY_ID, {"ids": ids})} if ids else {}
