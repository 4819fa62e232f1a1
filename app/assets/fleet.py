"""Questions about all assets at once, for alerts, metrics and the pull. None walks the whole ledger."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta
from functools import reduce
from typing import Any, NamedTuple

import orjson
from sqlalchemy import ColumnElement, Connection, Row, Select, exists, func, select, text

from app.assets.asset_config import AssetConfig, stored_config
from app.ledger import period_rows
from app.ledger.money import TRADED, Sums
from app.ledger.period import Status
from app.tables import assets, periods, totals
from windbid.market.periods import DAY, HOUR

AnyQuery = Select[*tuple[Any, ...]]
IDS_IN_A_QUERY = 500
_IS_UNSOLD = text("status IN ('missed', 'no_data')")  # worded like its index, or SQLite would not use it


class FleetAsset(NamedTuple):
    """An asset without its model. `config` is as stored: checking a whole fleet's would take seconds."""

    id: str
    config: dict[str, Any]
    paused: bool
    loss_stops: dict[str, str] | None
    cycle_error: str | None


class Unsold(NamedTuple):
    asset: str
    status: Status
    first_start: datetime


class Bidders(NamedTuple):
    """Counts of the assets that the scheduler bids for. The troubled fail their cycle, or lack data."""

    bidding: int
    troubled: int
    paused: int


def bidders(connection: Connection, only: Sequence[str] | None, now: datetime) -> Bidders:
    a, p, later = assets.c, periods.c, periods.alias("later").c
    is_offered_later = exists().where(
        later.asset == p.asset, later.delivery_start > p.delivery_start, later.status == "offered"
    )
    without_data = select(p.asset).where(
        _IS_UNSOLD, p.delivery_start > now - HOUR, p.status == "no_data", ~is_offered_later
    )
    fails = a.cycle_error.is_not(None)
    is_troubled = fails | a.id.in_(without_data)
    query = select(
        func.count().filter(~a.paused, ~is_troubled),
        func.count().filter(~a.paused, is_troubled),
        func.count().filter(a.paused),
    ).where(a.booked_until.is_not(None) | (fails & a.cold.is_not(None)))  # the latter failed its first cycle
    query = query.where(~a.archived)
    return Bidders._make(connection.execute(query if only is None else query.where(a.id.in_(only))).one())


def members(connection: Connection, only: Sequence[str] | None = None) -> Iterator[FleetAsset]:
    """Yield those that are not archived."""
    query = select(*assets.c[FleetAsset._fields]).where(~assets.c.archived)
    for asset_id, config, *state in rows_of(connection, query, assets.c.id, only):
        yield FleetAsset(asset_id, orjson.loads(config), *state)


def exchange_configs(connection: Connection) -> dict[str, dict[str, Any]]:
    """Map each asset that names a portfolio at the exchange, and is not archived, to its stored configuration."""
    has_portfolio = assets.c.config.contains('"nordpool_portfolio":"', autoescape=True)
    query = select(assets.c.id, assets.c.config).where(has_portfolio, ~assets.c.archived)
    return {row.id: orjson.loads(row.config) for row in connection.execute(query)}


def archived_by_id(connection: Connection, only: Sequence[str] | None = None) -> dict[str, bool]:
    """Map every asset to whether it is archived."""
    query = select(assets.c.id, assets.c.archived)
    return {row.id: row.archived for row in rows_of(connection, query, assets.c.id, only)}


def rows_of(
    connection: Connection, query: AnyQuery, asset: ColumnElement[str], only: Sequence[str] | None
) -> Iterator[Row[*tuple[Any, ...]]]:
    """Run a query for all assets, or for those whose id in the column `asset` is among `only`, in chunks."""
    for ids in [None] if only is None else chunks(only):
        yield from connection.execute(query if ids is None else query.where(asset.in_(ids))).all()


def distinct_configs(connection: Connection) -> Sequence[str]:
    return connection.scalars(select(assets.c.config).distinct()).all()


def unsold(connection: Connection, after: datetime) -> list[Unsold]:
    """Return each asset's first missed period, and its first without data, that start after a time."""
    c = periods.c
    found = (
        select(c.asset, c.status, c.delivery_start)
        .where(_IS_UNSOLD, c.delivery_start > after)
        .cte()
        .prefix_with("MATERIALIZED")  # or grouping by asset could be taken as a reason to walk the whole key
    )
    query = select(found.c.asset, found.c.status, func.min(found.c.delivery_start))
    return list(map(Unsold._make, connection.execute(query.group_by(found.c.asset, found.c.status))))


def oldest_awaiting_market(connection: Connection, since: datetime) -> datetime | None:
    c = periods.c
    query = select(func.min(c.delivery_start)).where(period_rows.AWAITS_MARKET, c.delivery_start >= since)
    oldest: datetime | None = connection.scalar(query)
    return oldest


def first_unread(
    connection: Connection, asset_ids: Sequence[str], first: datetime, last: datetime
) -> dict[str, datetime]:
    """Return each asset's first period that starts in [first, last] and lacks its meter reading."""
    c = periods.c
    query = select(c.asset, func.min(c.delivery_start)).group_by(c.asset)
    query = query.where(
        c.delivery_start.between(first, last), c.production_mwh.is_(None), c.paper_technology.is_(None)
    )
    return {row[0]: row[1] for row in rows_of(connection, query, c.asset, asset_ids)}


def traded_in_month(connection: Connection, asset_ids: Sequence[str], month: date) -> Sums:
    c = totals.c
    query = select(*(func.coalesce(func.sum(c[name]), 0) for name in Sums._fields))
    query = query.where(c.grain == "month", c.day == month, c.strategy == TRADED)
    return reduce(Sums.plus, map(Sums._make, rows_of(connection, query, c.asset, asset_ids)), Sums())


def chunks(ids: Sequence[str], size: int = IDS_IN_A_QUERY) -> list[Sequence[str]]:
    return [ids[first : first + size] for first in range(0, len(ids), size)]


def wants_activations(connection: Connection) -> bool:
    return any(config.reads_activations for config in stored_configs(connection))


def stored_configs(connection: Connection) -> Iterable[AssetConfig]:
    return map(stored_config, distinct_configs(connection))


def until_next_gate(configs: Iterable[AssetConfig], now: datetime) -> timedelta:
    gates = {(config.gate_rule, config.period_minutes) for config in configs if config.autonomous}
    closings = (gate.closes(gate.first_open(now, minutes)) for gate, minutes in gates if gate is not None)
    return min(closings, default=now + DAY) - now
