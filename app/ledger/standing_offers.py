"""What many assets have offered or ordered for one span, and whose gates a change has left closed."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection, exists, func, select

from app.assets.fleet import rows_of
from app.tables import assets, orders, periods
from windbid.market.markets import MarketName


def ids_closed_ahead(connection: Connection, now: datetime) -> Sequence[str]:
    return connection.scalars(select(assets.c.id).where(assets.c.closed_until > now)).all()


def offered_mwh(
    connection: Connection, asset_ids: Sequence[str], first: datetime, end: datetime
) -> dict[str, float]:
    """Sum each asset's offers for the periods that start in [first, end). One with no offer is left out."""
    c = periods.c
    query = select(c.asset, func.sum(c.offer_mwh)).group_by(c.asset)
    query = query.where(c.delivery_start >= first, c.delivery_start < end, c.status == "offered")
    return {row[0]: row[1] for row in rows_of(connection, query, c.asset, asset_ids)}


def ordered_mwh(
    connection: Connection, asset_ids: Sequence[str], market: MarketName, first: datetime, end: datetime
) -> dict[str, float]:
    """Sum each asset's newest orders in one market, for the periods in [first, end). Buying is negative."""
    c, later = orders.c, orders.alias("later").c
    is_same = (later.asset == c.asset, later.delivery_start == c.delivery_start, later.market == c.market)
    query = select(c.asset, func.sum(c.volume_mwh)).group_by(c.asset)
    query = query.where(c.delivery_start >= first, c.delivery_start < end, c.market == market)
    query = query.where(~exists().where(*is_same, later.order_number > c.order_number))
    return {row[0]: row[1] for row in rows_of(connection, query, c.asset, asset_ids)}
