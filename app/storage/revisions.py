"""Checkpoints of an asset's configuration and model. With the ledger they give any past model."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, NamedTuple

from sqlalchemy import Connection, insert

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
