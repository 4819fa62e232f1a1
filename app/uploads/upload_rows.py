"""Large uploads. Their values are staged in short transactions, and stay hidden until one more publishes all.

Whoever writes holds the asset's lock.
"""

import secrets
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, delete, func, insert, select, update

from app.tables import farm_values, uploads
from windbid.market.periods import epoch_s

_c, _v = uploads.c, farm_values.c
_UNPUBLISHED = _c.received_at_s.is_(None)

# Every query of `farm_values` needs this condition.
IS_PUBLISHED = _v.upload.is_(None) | _v.upload.in_(select(_c.id).where(~_UNPUBLISHED))
RECEIVED_AT_S = func.coalesce(
    select(_c.received_at_s).where(_v.upload.is_not(None), _c.id == _v.upload).scalar_subquery(),
    _v.received_at_s,
)


def begin(connection: Connection, asset: str, first_s: int, last_s: int, now: datetime) -> int:
    """Open an upload for the periods from `first_s` to `last_s`, and return its id."""
    upload_id = secrets.randbits(53)  # a counter would give an id out again after a restore
    row = {"id": upload_id, "asset": asset, "first_s": first_s, "last_s": last_s}
    connection.execute(insert(uploads).values(staged_values=0, active_at_s=epoch_s(now), dropped=False), row)
    return upload_id


def extend(connection: Connection, upload_id: int, staged: int, more: int, now: datetime) -> bool:
    """Count `more` values into the upload. Return False if it was dropped, or lacks those `staged` so far."""
    change = {"staged_values": staged + more, "active_at_s": epoch_s(now)}
    return bool(connection.execute(update(uploads).where(_is_whole(upload_id, staged)), change).rowcount)


def publish(connection: Connection, upload_id: int, staged: int, now: datetime) -> bool:
    """Make an upload's values count from `now`. Return False if it was dropped, or lacks those `staged`."""
    change = update(uploads).where(_is_whole(upload_id, staged)).values(received_at_s=epoch_s(now))
    published = connection.execute(change.returning(_c.asset, _c.first_s, _c.last_s)).first()
    if published is not None and staged:
        drop_overlapping(connection, *published)
    return published is not None


def _is_whole(upload_id: int, staged: int) -> ColumnElement[bool]:
    """Match the upload by its count too, since a restore can put back an earlier state of it."""
    return (_c.id == upload_id) & (_c.staged_values == staged) & ~_c.dropped


def drop(connection: Connection, upload_id: int) -> bool:
    """Give an upload up for good. Return False if it has been published or removed."""
    change = update(uploads).where(_c.id == upload_id, _UNPUBLISHED).values(dropped=True)
    return bool(connection.execute(change).rowcount)


def drop_overlapping(connection: Connection, asset: str, first_s: int, last_s: int) -> None:
    """Give up the open uploads that were compared with these periods' values, which have now changed."""
    overlaps = (_c.asset == asset) & (_c.first_s <= last_s) & (_c.last_s >= first_s)
    connection.execute(update(uploads).where(overlaps, _UNPUBLISHED).values(dropped=True))


def abandoned(connection: Connection, idle_since: datetime) -> dict[int, str]:
    """Map the uploads that were dropped, or whose process seems to have died, to their assets."""
    is_over = _c.dropped | (_c.active_at_s < epoch_s(idle_since))
    found = connection.execute(select(_c.id, _c.asset).where(_UNPUBLISHED, is_over))
    return {row.id: row.asset for row in found}


def remove_some(connection: Connection, upload_id: int, count: int) -> bool:
    """Remove a dropped upload's values from the next `count` rows of its span. Return whether more are left."""
    upload = connection.execute(select(uploads).where(_c.id == upload_id, _c.dropped)).first()
    if upload is None:
        return False
    left = (_v.asset == upload.asset) & (_v.start_s >= upload.first_s)
    step_end = select(_v.start_s).where(left).order_by(_v.start_s).offset(count).limit(1)
    until_s = connection.scalar(step_end) if upload.staged_values else None
    until_s = upload.last_s if until_s is None else min(until_s, upload.last_s)
    is_in_step = left & (_v.start_s <= until_s) & (_v.upload == upload_id)
    removed = (
        connection.execute(delete(farm_values).where(is_in_step)).rowcount if upload.staged_values else 0
    )
    if until_s == upload.last_s:
        connection.execute(delete(uploads).where(_c.id == upload_id))
        return False
    rest = {"first_s": until_s + 1, "staged_values": upload.staged_values - removed}
    connection.execute(update(uploads).where(_c.id == upload_id), rest)
    return True
