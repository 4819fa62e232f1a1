"""What many assets have offered for one span, and whose gates a change has left closed."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection, func, select

from app.assets.fleet import IDS_IN_A_QUERY
from app.tables import assets, periods


def ids_closed_ahead(connection: Connection, now: datetime) -> Sequence[str]:
    return connection.scalars(select(assets.c.id).where(assets.c.closed_until > now)).all()


def offered_mwh(
    connection: Connection, asset_ids: Sequence[str], first: datetime, end: datetime
) -> dict[str, float]:
    """Sum each asset's offers for the periods that start in [first, end). One with no offer is left out."""
    c = periods.c
    query = select(c.asset, func.sum(c.offer_mwh)).group_by(c.asset)
    query = query.where(c.delivery_start >= first, c.delivery_start < end, c.status == "offered")
    return {
        row[0]: row[1]
        for skipped in range(0, len(asset_ids), IDS_IN_A_QUERY)
        for row in connection.execute(query.where(c.asset.in_(asset_ids[skipped : skipped + IDS_IN_A_QUERY])))
    }
