"""Assets and their models. An asset's row is also the lock on everything that belongs to it."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, delete, insert, select, update

from app.ledger.period import Period
from app.tables import actions, alerts, assets, metadata, outbox, periods
from windbid.errors import NotFoundError
from windbid.history.tables import service


class Asset(NamedTuple):
    id: str
    config: str  # JSON
    model: str  # JSON
    revision: int = 0  # counts changes to the configuration, and to the model other than by learning
    model_version: int = 0
    declared: str | None = None  # the TOML table that was last applied
    paused: bool = False
    scheduled: bool = False  # stays set, so that periods left open are still settled
    has_uploads: bool = False  # of its own forecasts or readings
    cold: list[str] | None = None  # the strategies that await their warm-up
    loss_stops: dict[str, str] | None = None  # the day of a loss, to the day that it stops
    booked_from: datetime | None = None
    booked_until: datetime | None = None  # every period from `booked_from` to here is in the ledger
    last_priced: datetime | None = None  # the latest period with given prices, which most offers need
    last_prices: dict[str, float] | None = None
    market_seen_id: int | None = None
    cycle_number: int = 0
    cycled_at: datetime | None = None
    failed_at: datetime | None = None
    cycle_error: str | None = None
    closed_from: datetime | None = None
    closed_until: datetime | None = None  # a former gate has closed the periods from `closed_from` to here
    behind_from: datetime | None = None  # while it catches up, the periods from here on are still to be done
    archived: bool = False
    advised: bool = False  # it has or had a price floor


class LockedAsset(NamedTuple):
    asset: Asset
    all_paused: bool


_c = assets.c
_ALL = select(*_c[Asset._fields]).order_by(_c.id)
_ONE = _ALL.where(_c.id == bindparam("id"))
_HELD = _ALL.add_columns(select(service.c.paused).scalar_subquery())
_LOCK_ONE = _HELD.where(_c.id == bindparam("id")).with_for_update(of=assets)
_LOCK_MANY = _HELD.where(_c.id.in_(bindparam("ids"))).with_for_update(of=assets)
_LOCK_FREE = _LOCK_MANY.with_for_update(of=assets, skip_locked=True)
_LOCK_WITH_PERIOD = (
    _HELD.add_columns(*periods.c[Period._fields])
    .join_from(assets, periods, periods.c.asset == _c.id)
    .where(_c.id == bindparam("id"), periods.c.delivery_start == bindparam("start"))
    .with_for_update(of=[assets, periods])  # after a wait, Postgres reads again only the rows that it locks
)
_DUE = (
    select(_c.id, _c.cold.is_not(None))
    .where(_c.scheduled, (_c.cycle_number < bindparam("number")) | (_c.failed_at <= bindparam("failed_by")))
    .order_by(_c.id)
)


def unknown(asset_id: str) -> NotFoundError:
    return NotFoundError(f"There is no asset {asset_id!r}", "asset")


def get(connection: Connection, asset_id: str) -> Asset:
    row = connection.execute(_ONE, {"id": asset_id}).first()
    if row is None:
        raise unknown(asset_id)
    return Asset(*row)


def page(
    connection: Connection,
    *,
    only: Sequence[str] | None = None,
    after: str | None = None,
    limit: int | None = None,
    archived: bool | None = None,
) -> list[Asset]:
    query = _ALL if only is None else _ALL.where(_c.id.in_(only))
    query = query if after is None else query.where(_c.id > after)
    query = query if archived is None else query.where(_c.archived == archived)
    return [Asset(*row) for row in connection.execute(query.limit(limit))]


def lock(connection: Connection, ids: Sequence[str], *, skip_locked: bool = False) -> list[LockedAsset]:
    """Lock these assets until the transaction ends. They are taken in one order, so holders cannot deadlock."""
    if len(ids) == 1 and not skip_locked:
        rows = connection.execute(_LOCK_ONE, {"id": ids[0]})
    else:
        rows = connection.execute(_LOCK_FREE if skip_locked else _LOCK_MANY, {"ids": ids})
    return [LockedAsset(Asset(*row[:-1]), row[-1]) for row in rows]


def lock_with_period(
    connection: Connection, asset_id: str, start: datetime
) -> tuple[LockedAsset, Period] | None:
    """Lock an asset and read one of its periods, in one query. If either is missing, lock nothing."""
    row = connection.execute(_LOCK_WITH_PERIOD, {"id": asset_id, "start": start}).first()
    if row is None:
        return None
    width = len(Asset._fields)
    return LockedAsset(Asset(*row[:width]), row[width]), Period._make(row[width + 1 :])


def due(connection: Connection, cycle_number: int, failed_by: datetime) -> dict[str, bool]:
    """Map each asset that this cycle has not finished to whether it awaits a warm-up."""
    rows = connection.execute(_DUE, {"number": cycle_number, "failed_by": failed_by})
    return {row[0]: row[1] for row in rows}


def behind_ids(connection: Connection) -> Sequence[str]:
    """Return the assets that have a backlog to catch up, and whose cycle has not failed."""
    query = select(_c.id).where(_c.behind_from.is_not(None), _c.failed_at.is_(None)).order_by(_c.id)
    return connection.scalars(query).all()


def advised_ids(connection: Connection) -> Sequence[str]:
    return connection.scalars(select(_c.id).where(_c.advised).order_by(_c.id)).all()


def scheduled_ids(connection: Connection) -> Sequence[str]:
    return connection.scalars(select(_c.id).where(_c.scheduled).order_by(_c.id)).all()


def declared(connection: Connection) -> dict[str, str | None]:
    """Map each asset, and each that was deleted, to the TOML table that was last applied to it."""
    c = actions.c
    deletions = select(c.asset, c.details).where(c.kind == "delete").order_by(c.id)
    deleted = {row.asset: row.details["declared"] for row in connection.execute(deletions)}
    return deleted | {row.id: row.declared for row in connection.execute(select(_c.id, _c.declared))}


def add(connection: Connection, asset: Asset) -> None:
    connection.execute(insert(assets), asset._asdict())


def remove(connection: Connection, asset_id: str) -> None:
    """Delete an asset with all its rows. Its actions stay, and its alerts, whose clearing is still to be told."""
    connection.execute(delete(outbox).where(outbox.c.asset == asset_id, outbox.c.kind != "alert"))
    for table in metadata.tables.values():
        if "asset" in table.c and table not in {actions, alerts, outbox}:
            connection.execute(delete(table).where(table.c.asset == asset_id))
    connection.execute(delete(assets).where(_c.id == asset_id))


def record_failure(
    connection: Connection, asset_id: str, cycle_number: int, at: datetime, error: str
) -> None:
    failure = {"cycle_number": cycle_number, "failed_at": at, "cycle_error": error}
    connection.execute(update(assets).where(_c.id == asset_id), failure)
