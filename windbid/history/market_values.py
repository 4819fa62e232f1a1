"""Market values, each with the time it became known. Rows are only ever added, or pruned when old."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from typing import NamedTuple
from uuid import uuid4

import numpy as np
from sqlalchemy import Connection, bindparam, func, insert, select

from windbid.history import coordination
from windbid.history.tables import market_values, service
from windbid.market.arrays import Floats
from windbid.market.periods import epoch_s
from windbid.market.values import ACTIVATION, FORECAST, Area, MarketValue, Quantity

_c = market_values.c
_OF_SERIES = (_c.quantity == bindparam("quantity")) & (_c.area == bindparam("area"))
_VERSION = select(service.c.market_epoch, select(func.coalesce(func.max(_c.id), 0)).scalar_subquery())
_STORED = select(_c.id, _c.start_s, _c.minutes, _c.value).where(
    _OF_SERIES, _c.start_s.between(bindparam("first_s"), bindparam("last_s"))
)
_ROWS = select(_c.start_s, _c.minutes, _c.value, _c.known_at_s, _c.id).where(
    _OF_SERIES,
    _c.start_s >= bindparam("since_s"),
    _c.id.between(bindparam("first_id"), bindparam("last_id")),
)
_CHANGED_HOURS = (
    select(_c.start_s - _c.start_s % 3600)
    .where(_c.id.between(bindparam("first_id"), bindparam("last_id")))
    .where(_c.quantity.not_in([*FORECAST.values(), *ACTIVATION]))  # which settle nothing
    .distinct()
)


class Version(NamedTuple):
    """Within one `epoch` rows are only added, so a reader needs just those after the last id it saw."""

    epoch: str
    last_id: int


def version(connection: Connection) -> Version:
    return Version(*connection.execute(_VERSION).one())


def start_epoch(connection: Connection) -> None:
    """Make every process drop what it holds in memory. Call this when rows are removed or replaced."""
    coordination.change(connection, market_epoch=uuid4().hex)


def store(
    connection: Connection,
    values: Iterable[MarketValue],
    known_at: Callable[[MarketValue], datetime],
    revised_at: datetime,
) -> int:
    """Add the values that are new or differ, and count them. A revision is known only from `revised_at`."""
    coordination.lock(connection)  # writers take turns, so ids are committed in order
    by_series: dict[tuple[Quantity, Area], dict[tuple[int, int], MarketValue]] = defaultdict(dict)
    for value in values:
        by_series[value.quantity, value.area][epoch_s(value.start), value.minutes] = value
    rows = []
    for (quantity, area), given in by_series.items():
        series = {"quantity": quantity, "area": area}
        found = connection.execute(_STORED, series | {"first_s": min(given)[0], "last_s": max(given)[0]})
        stored = {(start_s, minutes): number for _, start_s, minutes, number in sorted(map(tuple, found))}
        rows += [
            series
            | {"start_s": key[0], "minutes": key[1], "value": value.value}
            | {"known_at_s": epoch_s(revised_at if key in stored else known_at(value))}
            for key, value in given.items()
            if stored.get(key) != value.value
        ]
    if rows:
        connection.execute(insert(market_values), rows)
    return len(rows)


def rows(connection: Connection, quantity: Quantity, area: Area, since_s: int, ids: range) -> Floats:
    """Return one series' rows in the form that `Series` takes."""
    chosen = {"quantity": quantity, "area": area, "since_s": since_s} | _bounds(ids)
    found = np.array(list(map(tuple, connection.execute(_ROWS, chosen))), dtype=float).reshape(-1, 5)
    return found[found[:, 4].argsort(), :4]


def last_start_s(
    connection: Connection, quantity: Quantity, area: Area, before_s: int, as_of_s: int
) -> int | None:
    query = select(_c.start_s).where(_OF_SERIES, _c.start_s < before_s, _c.known_at_s <= as_of_s)
    found: int | None = connection.scalar(
        query.order_by(_c.start_s.desc()).limit(1), {"quantity": quantity, "area": area}
    )
    return found


def changed_hours_s(connection: Connection, ids: range) -> Sequence[int]:
    """Return, in order, the hours whose prices or production these rows touch."""
    return sorted(connection.scalars(_CHANGED_HOURS, _bounds(ids)))


def _bounds(ids: range) -> dict[str, int]:
    return {"first_id": ids.start, "last_id": ids.stop - 1}
