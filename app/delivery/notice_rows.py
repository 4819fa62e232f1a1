"""News for people. It waits in the outbox, with a row for each destination, so that one's failure repeats no other."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple
from uuid import uuid4

from sqlalchemy import ColumnElement, Connection, insert, select, update

from app.tables import outbox

KIND = "notice"


class Notice(NamedTuple):
    id: str
    body: str
    next_attempt_at: datetime
    attempts: int


_c = outbox.c


def add(connection: Connection, destinations: int, body: str, now: datetime, deadline: datetime) -> None:
    """Queue for each destination. They go by their number, from 1, since an address is a secret."""
    shared = {"kind": KIND, "state": "pending", "body": body, "attempts": 0}
    times = {"created_at": now, "next_attempt_at": now, "deadline": deadline}
    ids = [f"{_prefix(number)}{uuid4().hex}" for number in range(1, destinations + 1)]
    connection.execute(insert(outbox), [shared | times | {"id": each} for each in ids])


def waiting(connection: Connection, destination: int, now: datetime, *, lock: bool = False) -> list[Notice]:
    query = select(*_c[Notice._fields]).order_by(_c.created_at, _c.id)
    query = query.where(_c.state == "pending", _c.deadline > now, _is_for(destination))
    return list(map(Notice._make, connection.execute(query.with_for_update() if lock else query)))


def claim(connection: Connection, ids: Sequence[str], until: datetime) -> None:
    """Keep all other senders from them until then."""
    connection.execute(
        update(outbox).where(_c.id.in_(ids)).values(attempts=_c.attempts + 1, next_attempt_at=until)
    )


def note_delivery(connection: Connection, ids: Sequence[str], at: datetime) -> None:
    connection.execute(
        update(outbox).where(_c.id.in_(ids)).values(state="delivered", delivered_at=at, error=None)
    )


def note_failure(connection: Connection, ids: Sequence[str], error: str, retry_at: datetime) -> None:
    connection.execute(update(outbox).where(_c.id.in_(ids)).values(error=error, next_attempt_at=retry_at))


def oldest_waiting(connection: Connection, now: datetime) -> datetime | None:
    query = select(_c.created_at).where(_c.state == "pending", _c.deadline > now, _c.kind == KIND)
    return connection.scalar(query.order_by(_c.created_at).limit(1))


def _prefix(destination: int) -> str:
    return f"{KIND}-{destination}-"


def _is_for(destination: int) -> ColumnElement[bool]:
    return (_c.kind == KIND) & _c.id.startswith(_prefix(destination))
