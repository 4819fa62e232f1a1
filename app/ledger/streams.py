"""An asset's whole record in a chosen order, a few rows at a time, so that its length costs no memory."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from sqlalchemy import JSON, Connection, Row, Select, cast, func, select, type_coerce

from app import tables
from app.assets.revisions import Revision, made_whole
from app.ledger.period import Period
from app.ledger.period_rows import Superseded
from app.ledger.totals import TotalKey
from app.tables import actions, assets, periods, revisions, superseded, totals
from windbid.history.tables import UtcTime

ROWS_AT_A_TIME = 500

_p, _s = periods.c, superseded.c
_PERIODS = select(*_p[Period._fields])
_TIME_FIELDS = [column.name for column in periods.columns if isinstance(column.type, UtcTime)]


def checkpoints(connection: Connection, asset: str) -> Iterator[Revision]:
    query = select(*revisions.c[Revision._fields]).where(revisions.c.asset == asset)
    return made_whole(map(Revision._make, rows(connection, query.order_by(revisions.c.number))))


def by_delivery(connection: Connection, asset: str) -> Iterator[Period]:
    return _periods(connection, _PERIODS.where(_p.asset == asset).order_by(_p.delivery_start))


def by_offering(connection: Connection, asset: str) -> Iterator[Period]:
    """Yield an asset's periods in the order of the models that offered for them."""
    query = _PERIODS.where(_p.asset == asset).order_by(_p.revision, _p.model_version, _p.delivery_start)
    return _periods(connection, query)


def by_learning(connection: Connection, asset: str) -> Iterator[Period]:
    query = _PERIODS.where(_p.asset == asset, _p.learned_revision.is_not(None))
    return _periods(connection, query.order_by(_p.learned_revision, _p.settled_version, _p.delivery_start))


def superseded_by_delivery(connection: Connection, asset: str) -> Iterator[Superseded]:
    query = select(*_s[Superseded._fields]).where(_s.asset == asset).order_by(_s.delivery_start, _s.id)
    return map(Superseded._make, rows(connection, query.where(_s.cause != "voided")))


def voided_by_learning(connection: Connection, asset: str) -> list[Period]:
    """Return an asset's periods that were learned from, and then voided because the clock had run ahead."""
    query = select(_s.period).where(_s.asset == asset, _s.cause == "voided").order_by(_s.id)
    voided = (period_of(row.period) for row in rows(connection, query))
    return sorted((each for each in voided if each.lesson), key=lambda each: each.settled_version or 0)


def replaced_by_offering(connection: Connection, asset: str) -> Iterator[Period]:
    """Yield an asset's replaced offers in the order of the models that made them."""
    # Postgres reads text as JSON only after a cast, which in SQLite would make a number of it.
    saved = type_coerce(_s.period, JSON) if connection.dialect.name == "sqlite" else cast(_s.period, JSON)
    query = select(_s.period).where(_s.asset == asset, _s.cause == "replaced")
    query = query.order_by(saved["revision"].as_integer(), saved["model_version"].as_integer(), _s.id)
    return (period_of(row.period) for row in rows(connection, query))


def period_of(saved: dict[str, Any]) -> Period:
    """Rebuild a period from the JSON that was kept when it was superseded."""
    times = {name: datetime.fromisoformat(saved[name]) for name in _TIME_FIELDS if saved.get(name)}
    return Period(**saved | times)


def overrides(connection: Connection, asset: str) -> Iterator[dict[str, Any]]:
    """Yield the details of each of an asset's overrides in the action record."""
    query = select(actions.c.details).where(actions.c.asset == asset, actions.c.kind == "override")
    return (row.details for row in rows(connection, query))


def trades(connection: Connection, asset: str) -> Iterator[Row[Any]]:
    """Yield the start and end of each of an asset's reported trades that is not cancelled."""
    c = tables.trades.c
    return rows(connection, select(c.delivery_start, c.delivery_end).where(c.asset == asset, ~c.cancelled))


def count_orders(connection: Connection, asset: str) -> int:
    return connection.scalar(select(func.count()).where(tables.orders.c.asset == asset)) or 0


def weights(connection: Connection, asset: str) -> Iterator[tuple[TotalKey, dict[str, float] | None]]:
    """Yield the strategy's weights that are kept with each of an asset's running totals."""
    key = totals.c[TotalKey._fields]
    query = select(*key, totals.c.weights).where(totals.c.asset == asset).order_by(*key)
    return ((TotalKey._make(row[:-1]), row.weights) for row in rows(connection, query))


def first_orphan(connection: Connection) -> tuple[str, str] | None:
    """Return a table that has rows of an asset that does not exist, and that asset."""
    for table in (periods, tables.orders, tables.trades, superseded, revisions, totals):
        orphans = select(table.c.asset).except_(select(assets.c.id))
        if (asset := connection.scalar(orphans.limit(1))) is not None:
            return table.name, asset
    return None


def rows(connection: Connection, query: Select[Any]) -> Iterator[Row[Any]]:
    return iter(connection.execute(query.execution_options(yield_per=ROWS_AT_A_TIME)))


def _periods(connection: Connection, query: Select[Any]) -> Iterator[Period]:
    return map(Period._make, rows(connection, query))
