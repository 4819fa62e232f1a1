"""The restores in the action record. Offers that were sent between a backup and its restore are not on record."""

from datetime import UTC, datetime
from typing import NamedTuple

from sqlalchemy import Connection, select

from app.ledger import order_rows, period_rows
from app.tables import actions, outbox

KIND = "restore_backup"
LOST_OVERRIDE = "lose_override"
NUMBERING_EPOCH = datetime(2020, 1, 1, tzinfo=UTC)  # seconds from here fit in 32 bits until 2088


class Restore(NamedTuple):
    made_at: datetime
    restored_at: datetime
    first_offer_number: int
    lost_until: datetime | None = None  # the start of the last period whose override it wiped out


class LostOverride(NamedTuple):
    """An override that the replaced database had, and the backup lacks."""

    asset: str
    delivery_start: datetime
    offer_mwh: float


_c = actions.c
_READ = select(_c.at, _c.details).where(_c.asset.is_(None), _c.kind == KIND).order_by(_c.id)


def read(connection: Connection) -> list[Restore]:
    return [
        Restore(
            datetime.fromisoformat(details["made_at"]),
            at,
            details["first_offer_number"],
            datetime.fromisoformat(details["lost_until"]) if "lost_until" in details else None,
        )
        for at, details in connection.execute(_READ)
        if "first_offer_number" in details  # release 0.1.0 chose none
    ]


def lost_overrides(connection: Connection, restore: Restore) -> list[LostOverride]:
    if restore.lost_until is None:
        return []
    query = select(_c.asset, _c.details).where(_c.kind == LOST_OVERRIDE, _c.at == restore.restored_at)
    return [
        LostOverride(asset, datetime.fromisoformat(details["delivery_start"]), details["offer_mwh"])
        for asset, details in connection.execute(query.order_by(_c.id))
    ]


def offers_left_open(connection: Connection, restore: Restore) -> list[tuple[str, int, datetime]]:
    """Return the asset, period start in seconds and deadline of the backup's offers that were still open."""
    c = outbox.c
    query = select(c.asset, c.start_s, c.deadline).where(
        c.state.in_(["pending", "delivered", "replaced"]),
        c.deadline > restore.restored_at,
        c.kind == "offer",
        c.start_s.is_not(None),
        c.created_at <= restore.made_at,
    )
    return [(asset, start_s, deadline) for asset, start_s, deadline in connection.execute(query)]


def outranking_number(connection: Connection, now: datetime) -> int:
    """Return an offer or order number above all in this database, and above all in one that is lost.

    A lost database's numbers started from an earlier time, and no period's offer is replaced as often as once a second.
    """
    highest = max(period_rows.highest_offer_number(connection), order_rows.highest_order_number(connection))
    return max(int((now - NUMBERING_EPOCH).total_seconds()), highest + 1)
