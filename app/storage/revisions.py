"""Checkpoints of an asset's configuration and model. With the ledger they give any past model."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Literal, NamedTuple

import orjson
from sqlalchemy import Connection, insert, select

from app.market.values import Area
from app.storage.tables import revisions

Kind = Literal["created", "changed", "warm_up", "restored"]


class Revision(NamedTuple):
    asset: str
    number: int
    at: datetime
    kind: Kind
    config: str
    model: str
    model_version: int
    restored_to: datetime | None = None
    warmed: list[str] | None = None  # the strategies whose state a warm-up set


def add(connection: Connection, new: Sequence[Revision]) -> None:
    if new:
        connection.execute(insert(revisions), [revision._asdict() for revision in new])


def areas(connection: Connection, wanted: Collection[tuple[str, int]]) -> dict[tuple[str, int], Area]:
    """Map each pair of an asset and a revision's number to the price area that it had then."""
    if not wanted:
        return {}
    c, (assets, numbers) = revisions.c, zip(*wanted, strict=True)
    query = select(c.asset, c.number, c.config).where(c.asset.in_(set(assets)), c.number.in_(set(numbers)))
    return {(row[0], row[1]): orjson.loads(row[2])["area"] for row in connection.execute(query)}
