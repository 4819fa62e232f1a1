"""What is known about each of Energinet's datasets as a source: how far it was read, and how that went."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, delete, insert, select

from app.storage.tables import feeds


class Feed(NamedTuple):
    """Everything published from `covered_from` on had been asked for at `succeeded_at`."""

    dataset: str
    covered_from: datetime | None = None
    attempted_at: datetime | None = None
    succeeded_at: datetime | None = None
    blocked_until: datetime | None = None
    newest_start: datetime | None = None
    error: str | None = None


_READ = select(*feeds.c[Feed._fields]).order_by(feeds.c.dataset)


def read(connection: Connection) -> dict[str, Feed]:
    return {row.dataset: Feed(*row) for row in connection.execute(_READ)}


def save(connection: Connection, feed: Feed) -> None:
    """Store a feed's state. The caller holds the `coordination` lock."""
    forget(connection, feed.dataset)
    connection.execute(insert(feeds), feed._asdict())


def forget(connection: Connection, dataset: str) -> None:
    """Drop a feed's state. Its values stay."""
    connection.execute(delete(feeds).where(feeds.c.dataset == dataset))
