"""Where an asset's ledger and its readings begin and end, and where its output was held back."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection, func, select

from app.tables import assets, farm_values, periods
from app.uploads.upload_rows import IS_PUBLISHED

_c = periods.c


def last_starts(connection: Connection, asset_ids: Sequence[str]) -> dict[str, datetime]:
    last = select(func.max(_c.delivery_start)).where(_c.asset == assets.c.id).scalar_subquery()
    rows = connection.execute(select(assets.c.id, last).where(assets.c.id.in_(asset_ids)))
    return {asset: start for asset, start in rows if start is not None}


def first_metered(connection: Connection, asset: str) -> datetime | None:
    query = select(_c.delivery_start).where(_c.asset == asset, _c.production_mwh.is_not(None))
    first: datetime | None = connection.scalar(query.order_by(_c.delivery_start).limit(1))
    return first


def held_back_starts(connection: Connection, asset: str, since: datetime) -> Sequence[datetime]:
    query = select(_c.delivery_start).where(_c.asset == asset, _c.delivery_start >= since)
    return connection.scalars(query.where(_c.curtailed | _c.in_outage)).all()


def reading_spans_s(connection: Connection, asset_ids: Sequence[str]) -> dict[str, tuple[int, int]]:
    """Return the starts of each asset's first and last uploaded meter reading, in epoch seconds."""
    v = farm_values.c
    readings = (
        select(v.start_s).where(v.asset == assets.c.id, v.quantity == "production", IS_PUBLISHED).limit(1)
    )
    edges = (readings.order_by(order).scalar_subquery() for order in (v.start_s, v.start_s.desc()))
    rows = connection.execute(select(assets.c.id, *edges).where(assets.c.id.in_(asset_ids)))
    return {asset: (first_s, last_s) for asset, first_s, last_s in rows if first_s is not None}
