"""The weather model's runs for each place, with the time each became known. A known run never changes."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import Connection, delete, insert, select

from app.market.periods import DAY, epoch_s
from app.market.weather import Run, Wind
from app.storage.tables import weather_runs

_c = weather_runs.c


def add(connection: Connection, runs: Mapping[str, Run], now: datetime) -> None:
    """Store one run for these places, where it is not known yet. The caller holds the `coordination` lock."""
    is_same = _c.place.in_(runs) & _c.start_s.in_({run.start_s for run in runs.values()})
    connection.execute(delete(weather_runs).where(is_same, _c.known_at_s > epoch_s(now)))
    held = set(connection.scalars(select(_c.place).where(is_same)))
    rows = [
        {
            "place": place,
            "start_s": start_s,
            "known_at_s": known_at_s,
            "wind": [first_s, *(values.tolist() for values in series)],
        }
        for place, (start_s, known_at_s, (first_s, *series)) in runs.items()
        if place not in held
    ]
    if rows:
        connection.execute(insert(weather_runs), rows)


def newest_starts_s(
    connection: Connection, since: datetime, now: datetime, only: str | None = None
) -> dict[str, int]:
    """Return each place's newest run, of those that start from `since` on and are known by `now`.

    A backtest, or a clock that ran ahead, can have stored later ones.
    """
    query = select(_c.place, _c.start_s).order_by(_c.start_s)
    query = query.where(_c.start_s >= epoch_s(since), _c.known_at_s <= epoch_s(now))
    query = query if only is None else query.where(_c.place == only)
    return {row[0]: row[1] for row in connection.execute(query).all()}


def starts_s(connection: Connection, places: Collection[str]) -> dict[str, set[int]]:
    found = defaultdict(set)
    for place, start_s in connection.execute(select(_c.place, _c.start_s).where(_c.place.in_(places))):
        found[place].add(start_s)
    return found


def named(connection: Connection, starts_s: Mapping[str, int]) -> dict[str, Run]:
    """Return a run for each place, by its start."""
    query = select(_c.place, _c.start_s, _c.known_at_s, _c.wind)
    rows = connection.execute(query.where(_c.place.in_(starts_s), _c.start_s.in_(set(starts_s.values()))))
    return {place: _run(*row) for place, *row in rows if row[0] == starts_s[place]}


def between(connection: Connection, place: str, first: datetime, end: datetime) -> list[Run]:
    """Return the runs that start in [first, end), oldest first, without those that the service never kept."""
    query = select(_c.start_s, _c.known_at_s, _c.wind).order_by(_c.start_s)
    query = query.where(_c.place == place, _c.start_s >= epoch_s(first), _c.start_s < epoch_s(end))
    runs = (_run(*row) for row in connection.execute(query))
    return [run for run in runs if len(run.wind.speed_100m)]


def thin(connection: Connection, before: datetime, oldest: datetime) -> None:
    """Of the runs before `before`, keep each day's first. Remove all that start before `oldest`."""
    is_later_in_day = _c.start_s % int(DAY.total_seconds()) != 0
    connection.execute(delete(weather_runs).where(_c.start_s < epoch_s(before), is_later_in_day))
    connection.execute(delete(weather_runs).where(_c.start_s < epoch_s(oldest)))


def _run(start_s: int, known_at_s: int, wind: Sequence[Any]) -> Run:
    return Run(start_s, known_at_s, Wind(wind[0], *np.array(wind[1:], dtype=float)))
