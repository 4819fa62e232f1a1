"""The record of alerts. Whoever starts or clears one holds the `coordination` lock."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, bindparam, func, insert, select, true, update

from app.tables import alerts

Kind = Literal[
    "missed_gate",
    "undelivered_offer",
    "undelivered_advice",
    "stale_feed",
    "loss_limit",
    "meter_overdue",
    "cycle_failed",
    "strategy_failed",
    "cycles_stopped",
    "weather_failed",
    "forecast_failed",
    "clock_jump",
    "webhook_gone",
    "meter_token",
    "meter_service",
    "meter_point",
    "exchange_order",
    "exchange_result",
    "exchange_difference",
    "exchange_not_real",
    "shared_meter_point",
    "offer_too_high",
    "restored_offers",
    "order_held_back",
]


class Alert(NamedTuple):
    """A stored alert. One at most is active for a kind and subject. No `asset` means the whole service."""

    kind: Kind
    subject: str
    asset: str | None
    message: str
    started_at: datetime
    cleared_at: datetime | None = None
    id: int | None = None  # once it is stored


_c = alerts.c
_IS_ACTIVE = _c.cleared_at.is_(None)
_ALL = select(*_c[Alert._fields])


def active(connection: Connection, kind: Kind) -> dict[str, Alert]:
    """Return the active alerts of a kind, by subject."""
    rows = connection.execute(_ALL.where(_IS_ACTIVE, _c.kind == kind))
    return {row.subject: Alert._make(row) for row in rows}


def newest(
    connection: Connection,
    assets: Sequence[str] | None,
    limit: int,
    before_id: int | None = None,
    *,
    history: bool = False,
) -> list[Alert]:
    """Return, newest first, the alerts on these assets and those on the whole service."""
    # Ordered by the bare id, the active ones would be sought among all the history, not in their index.
    query = _ALL.order_by(_c.id.desc()) if history else _ALL.where(_IS_ACTIVE).order_by((_c.id + 0).desc())
    query = query if before_id is None else query.where((_c.id if history else _c.id + 0) < before_id)
    return list(map(Alert._make, connection.execute(query.where(_about(assets)).limit(limit))))


def count_active(connection: Connection, assets: Sequence[str] | None) -> dict[Kind, int]:
    query = select(_c.kind, func.count()).where(_IS_ACTIVE, _about(assets)).group_by(_c.kind)
    return {row[0]: row[1] for row in connection.execute(query)}


def last_id(connection: Connection) -> int:
    return connection.scalar(select(func.max(_c.id))) or 0


def start(connection: Connection, started: Sequence[Alert]) -> list[Alert]:
    """Store alerts, and return them with their ids."""
    if not started:
        return []
    rows = [{name: value for name, value in alert._asdict().items() if name != "id"} for alert in started]
    return list(map(Alert._make, connection.execute(insert(alerts).returning(*_c[Alert._fields]), rows)))


def clear(connection: Connection, cleared: Sequence[Alert]) -> None:
    if cleared:
        rows = [{"key": alert.id, "cleared_at": alert.cleared_at} for alert in cleared]
        connection.execute(update(alerts).where(_c.id == bindparam("key")), rows)


def reword(connection: Connection, reworded: Sequence[Alert]) -> None:
    if reworded:
        rows = [{"key": alert.id, "message": alert.message} for alert in reworded]
        connection.execute(update(alerts).where(_c.id == bindparam("key")), rows)


def _about(assets: Sequence[str] | None) -> ColumnElement[bool]:
    return true() if assets is None else _c.asset.in_(assets) | _c.asset.is_(None)
