"""Market values, each with the time it became known. Rows are only ever added, or pruned when old."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from itertools import chain
from typing import NamedTuple
from uuid import uuid4

import numpy as np
from sqlalchemy import Connection, bindparam, func, insert, select

from windbid.history import coordination
from windbid.history.tables import market_values, service
from windbid.market.arrays import Floats
from windbid.market.periods import MINUTE, epoch_s
from windbid.market.values import ACTIVATION, FORECAST, Area, MarketValue, Quantity

_c = market_values.c
_OF_SERIES = (_c.quantity == bindparam("quantity")) & (_c.area == bindparam("area"))
_VERSION = select(service.c.market_epoch, select(func.coalesce(func.max(_c.id), 0)).scalar_subquery())
_HAS_IDS = _c.id.between(bindparam("first_id"), bindparam("last_id"))
_ROWS = select(_c.start_s, _c.minutes, _c.value, _c.known_at_s, _c.id).where(
    _OF_SERIES, _c.start_s >= bindparam("since_s")
)
_ROWS_BEFORE, _ROWS_WITH_IDS = _ROWS.where(_c.start_s < bindparam("end_s")), _ROWS.where(_HAS_IDS)
_CHANGED_HOURS = (
    select(_c.start_s - _c.start_s % 3600)
    .where(_HAS_IDS, _c.quantity.not_in([*FORECAST.values(), *ACTIVATION]))  # which settle nothing
    .distinct()
)


class Version(NamedTuple):
    """How far the stored values have come. Within an `epoch` rows are only added, with rising ids."""

    epoch: str
    last_id: int


def version(connection: Connection) -> Version:
    return Version(*connection.execute(_VERSION).one())


def start_epoch(connection: Connection) -> None:
    """Make every process drop its cached market values. Call this when rows are removed or replaced."""
    coordination.change(connection, market_epoch=uuid4().hex)


def store(
    connection: Connection,
    values: Iterable[MarketValue],
    known_at: Callable[[MarketValue], datetime],
    revised_at: datetime,
) -> int:
    """Add the values that are new or differ, and count them. A revision is known only from `revised_at`."""
    coordination.lock(connection)  # writers take turns, so ids are committed in order
    distinct = {(value.quantity, value.area, value.start, value.minutes): value for value in values}
    rows = [
        {
            "quantity": value.quantity,
            "area": value.area,
            "start_s": epoch_s(value.start),
            "minutes": value.minutes,
            "value": value.value,
            "known_at_s": epoch_s(known_at(value) if stored is None else revised_at),
        }
        for value, stored in with_stored(connection, distinct.values())
        if stored != value.value
    ]
    if rows:
        connection.execute(insert(market_values), rows)
    return len(rows)


def with_stored(
    connection: Connection, values: Iterable[MarketValue]
) -> Iterator[tuple[MarketValue, float | None]]:
    """Pair each value with the newest number that is stored for its period, or with None."""
    by_series: dict[tuple[Quantity, Area], list[MarketValue]] = defaultdict(list)
    for value in values:
        by_series[value.quantity, value.area].append(value)
    for series, given in by_series.items():
        starts = [value.start for value in given]
        found = between(connection, *series, min(starts), max(starts) + MINUTE)
        newest = {(start_s, minutes): number for start_s, minutes, number, _ in found.tolist()}
        yield from ((value, newest.get((epoch_s(value.start), value.minutes))) for value in given)


def add(connection: Connection, quantity: Quantity, area: Area, rows: Floats) -> None:
    """Add a series' rows, as `between` returns them, unchecked. Only for a database with no other writer."""
    given = [
        {"start_s": int(start_s), "minutes": int(minutes), "value": value, "known_at_s": int(known_at_s)}
        for start_s, minutes, value, known_at_s in rows.tolist()
    ]
    if given:
        connection.execute(insert(market_values).values(quantity=quantity, area=area), given)


def between(connection: Connection, quantity: Quantity, area: Area, first: datetime, end: datetime) -> Floats:
    """Return every version of the values that start in [first, end), in the form that `Series` takes."""
    chosen = {"quantity": quantity, "area": area, "since_s": epoch_s(first), "end_s": epoch_s(end)}
    return _in_stored_order(connection.execute(_ROWS_BEFORE, chosen))


def rows(connection: Connection, quantity: Quantity, area: Area, since_s: int, ids: range) -> Floats:
    """Return a series' rows with these ids, from `since_s` on, in the form that `Series` takes."""
    chosen = {"quantity": quantity, "area": area, "since_s": since_s} | _bounds(ids)
    return _in_stored_order(connection.execute(_ROWS_WITH_IDS, chosen))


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


def _in_stored_order(result: Iterable[Sequence[float]]) -> Floats:
    found = np.fromiter(chain.from_iterable(result), float).reshape(-1, 5)
    return found[found[:, 4].argsort(), :4]


def _bounds(ids: range) -> dict[str, int]:
    return {"first_id": ids.start, "last_id": ids.stop - 1}
