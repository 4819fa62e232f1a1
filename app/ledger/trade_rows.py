"""The record of reported trades. Rows are only ever added: a cancellation repeats its trade, marked as cancelled."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Connection, Select, exists, insert, select

from app.assets.fleet import chunks
from app.tables import trades
from windbid.market.markets import MarketName

LONGEST_TRADE = timedelta(days=7)


class TradeRow(NamedTuple):
    """A trade as it was reported. Its volume is shared evenly among the periods that it spans."""

    asset: str
    id: str
    delivery_start: datetime
    delivery_end: datetime
    market: MarketName
    volume_mwh: float
    price: float | None  # None only with no volume
    paper: bool
    recorded_at: datetime
    actor: str
    cancelled: bool = False


_c = trades.c
_ALL = select(*_c[TradeRow._fields])
_later = trades.alias("later").c
_IS_NEWEST = _c.cancelled | ~exists().where(_later.asset == _c.asset, _later.id == _c.id, _later.cancelled)


def add(connection: Connection, rows: Sequence[TradeRow]) -> None:
    if rows:
        connection.execute(insert(trades), [row._asdict() for row in rows])


def by_id(connection: Connection, asset: str, ids: Sequence[str]) -> dict[str, TradeRow]:
    """Return each of these trades' newest row."""
    query = _ALL.where(_c.asset == asset, _IS_NEWEST)
    return {row.id: row for some in chunks(ids) for row in _rows(connection, query.where(_c.id.in_(some)))}


def page(
    connection: Connection,
    asset: str,
    first: datetime | None = None,
    end: datetime | None = None,
    *,
    after: tuple[datetime, str] | None = None,
    limit: int | None = None,
    with_cancelled: bool = False,
) -> list[TradeRow]:
    """Return the newest rows of the trades that start in [first, end), by delivery start and id."""
    query = _ALL.where(_c.asset == asset, _IS_NEWEST).order_by(_c.delivery_start, _c.id).limit(limit)
    query = query if with_cancelled else query.where(~_c.cancelled)
    query = query if first is None else query.where(_c.delivery_start >= first)
    query = query if end is None else query.where(_c.delivery_start < end)
    if after is not None:
        query = query.where(
            _c.delivery_start >= after[0], (_c.delivery_start > after[0]) | (_c.id > after[1])
        )
    return _rows(connection, query)


def overlapping(
    connection: Connection, assets: Sequence[str], first: datetime, end: datetime
) -> list[TradeRow]:
    """Return the newest rows, cancelled or not, of the trades that deliver in [first, end)."""
    is_near = (_c.delivery_start > first - LONGEST_TRADE) & (_c.delivery_start < end)
    return _rows(connection, _ALL.where(_c.asset.in_(assets), is_near, _c.delivery_end > first, _IS_NEWEST))


def _rows(connection: Connection, query: Select[*tuple[object, ...]]) -> list[TradeRow]:
    return list(map(TradeRow._make, connection.execute(query)))
