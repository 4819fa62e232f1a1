"""Restores from a backup, as the action record has them. What was sent between the two is not on record."""

from datetime import UTC, datetime
from typing import NamedTuple

from sqlalchemy import Connection, select

from app.storage import ledger
from app.storage.tables import actions

KIND = "restore_backup"
NUMBERING_EPOCH = datetime(2020, 1, 1, tzinfo=UTC)  # seconds from here fit in 32 bits until 2088


class Restore(NamedTuple):
    made_at: datetime
    restored_at: datetime
    first_offer_number: int


_c = actions.c
_READ = select(_c.at, _c.details).where(_c.asset.is_(None), _c.kind == KIND).order_by(_c.id)


def read(connection: Connection) -> list[Restore]:
    return [
        Restore(datetime.fromisoformat(details["made_at"]), at, details["first_offer_number"])
        for at, details in connection.execute(_READ)
        if "first_offer_number" in details  # release 0.1.0 chose none
    ]


def outranking_number(connection: Connection, now: datetime) -> int:
    """Return an offer number above all in this database, and above all in one that is lost.

    A lost one started from an earlier time, and no period's offer is replaced as often as once a second.
    """
    return max(int((now - NUMBERING_EPOCH).total_seconds()), ledger.highest_offer_number(connection) + 1)
