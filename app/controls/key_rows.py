"""Named API keys. Only a digest of each is stored, and a revoked key keeps its row and its name."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, insert, select, update

from app.tables import api_keys


class ApiKey(NamedTuple):
    name: str
    digest: str
    can_write: bool
    assets: list[str] | None  # None: all
    created_at: datetime
    revoked_at: datetime | None = None


def read(connection: Connection) -> list[ApiKey]:
    query = select(*api_keys.c[ApiKey._fields]).order_by(api_keys.c.name)
    return list(map(ApiKey._make, connection.execute(query)))


def add(connection: Connection, key: ApiKey) -> None:
    connection.execute(insert(api_keys), key._asdict())


def revoke(connection: Connection, name: str, at: datetime) -> None:
    connection.execute(update(api_keys).where(api_keys.c.name == name).values(revoked_at=at))
