"""The weather model's runs for each place, with the time each became known. Only a run with a gap changes."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, delete, exists, insert, select

from windbid.history.tables import weather_runs
from windbid.market.periods import DAY, MINUTE, epoch_s
from windbid.market.weather import WeatherRun, Wind
from windbid.market.wind_gaps import has_gap, known_hours, without_false_zeros

# After each try that left a gap. The last repeats.
RETRY_WAITS = (15 * MINUTE, 60 * MINUTE, 240 * MINUTE, DAY)

_c = weather_runs.c
_HAS_GAP = _c.retry_at_s >= 0  # unlike IS NOT NULL, this uses the index on SQLite too


class Newest(NamedTuple):
    start_s: int
    known_at_s: int


def add(connection: Connection, runs: Mapping[str, WeatherRun], now: datetime) -> None:
    """Store a run for each place, unless it is there without a gap. The caller holds the `coordination` lock.

    Of two tries, the one with more wind is kept. An empty run is one that the service never kept.
    """
    is_same = _c.place.in_(runs) & _c.start_s.in_({run.start_s for run in runs.values()})
    connection.execute(delete(weather_runs).where(is_same, _c.known_at_s > epoch_s(now)))
    with_gaps = select(_c.place, _c.tries, _c.start_s, _c.known_at_s, _c.wind).where(is_same, _HAS_GAP)
    earlier = {place: (tries, _run(*row)) for place, tries, *row in connection.execute(with_gaps)}
    connection.execute(delete(weather_runs).where(is_same, _HAS_GAP))
    whole, rows = set(connection.scalars(select(_c.place).where(is_same))), []
    for place in runs.keys() - whole:
        tries, held = earlier.get(place, (0, runs[place]))
        best = max(held, runs[place], key=lambda run: (not has_gap(run.wind), known_hours(run.wind)))
        is_never_kept = not len(runs[place].wind.speed_100m)
        start_s, known_at_s, (first_s, *series) = runs[place] if not known_hours(best.wind) else best
        retry_at = now + RETRY_WAITS[min(tries, len(RETRY_WAITS) - 1)]
        rows.append(
            {
                "place": place,
                "start_s": start_s,
                "known_at_s": known_at_s,
                "wind": [first_s, *(values.tolist() for values in series)],
                "retry_at_s": epoch_s(retry_at) if has_gap(best.wind) and not is_never_kept else None,
                "tries": tries + 1,
            }
        )
    if rows:
        connection.execute(insert(weather_runs), rows)


def newest(
    connection: Connection, since: datetime, now: datetime, only: str | None = None
) -> dict[str, Newest]:
    """Return each place's newest run, of those that start from `since` on and are known by `now`.

    A backtest, or a clock that ran ahead, can have stored later ones.
    """
    query = select(_c.place, _c.start_s, _c.known_at_s).order_by(_c.start_s)
    query = query.where(_c.start_s >= epoch_s(since), _c.known_at_s <= epoch_s(now))
    query = query if only is None else query.where(_c.place == only)
    rows = {row[0]: row for row in connection.execute(query).all()}
    return {place: Newest(*times_s) for place, *times_s in rows.values()}


def newest_starts_s(
    connection: Connection, since: datetime, now: datetime, only: str | None = None
) -> dict[str, int]:
    return {place: run.start_s for place, run in newest(connection, since, now, only).items()}


def newest_gaps_s(
    connection: Connection, since: datetime, now: datetime, *, only_due: bool = False
) -> dict[str, int]:
    """Return the start of each place's newest run, where that run has a gap."""
    later = weather_runs.alias().c
    has_later = exists().where(
        later.place == _c.place, later.start_s > _c.start_s, later.known_at_s <= epoch_s(now)
    )
    query = select(_c.place, _c.start_s).where(_is_due(now) if only_due else _HAS_GAP, ~has_later)
    query = query.where(_c.start_s >= epoch_s(since), _c.known_at_s <= epoch_s(now))
    return {row[0]: row[1] for row in connection.execute(query)}


def past_gaps_s(
    connection: Connection, places: Collection[str], end: datetime, due_at: datetime | None = None
) -> dict[str, set[int]]:
    """Return the starts of the daily runs before `end` that have a gap: all, or those due at `due_at`."""
    query = select(_c.place, _c.start_s).where(_c.place.in_(places), _is_past(end))
    found = defaultdict(set)
    for place, start_s in connection.execute(query.where(_HAS_GAP if due_at is None else _is_due(due_at))):
        found[place].add(start_s)
    return found


def places_with_due_gaps(connection: Connection, end: datetime, now: datetime) -> set[str]:
    return set(connection.scalars(select(_c.place).where(_is_due(now), _is_past(end)).distinct()))


def starts_s(connection: Connection, places: Collection[str]) -> dict[str, set[int]]:
    found = defaultdict(set)
    for place, start_s in connection.execute(select(_c.place, _c.start_s).where(_c.place.in_(places))):
        found[place].add(start_s)
    return found


def named(connection: Connection, starts_s: Mapping[str, int]) -> dict[str, WeatherRun]:
    """Return a run for each place, by its start."""
    query = select(_c.place, _c.start_s, _c.known_at_s, _c.wind)
    rows = connection.execute(query.where(_c.place.in_(starts_s), _c.start_s.in_(set(starts_s.values()))))
    return {place: _run(*row) for place, *row in rows if row[0] == starts_s[place]}


def between(connection: Connection, place: str, first: datetime, end: datetime) -> list[WeatherRun]:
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


def _is_past(end: datetime) -> ColumnElement[bool]:
    return (_c.start_s < epoch_s(end)) & (_c.start_s % int(DAY.total_seconds()) == 0)


def _is_due(now: datetime) -> ColumnElement[bool]:
    """Match the gaps whose wait is over. One that is longer than any we set comes from a wrong clock."""
    return _HAS_GAP & ~_c.retry_at_s.between(epoch_s(now) + 1, epoch_s(now + RETRY_WAITS[-1] + MINUTE))


def _run(start_s: int, known_at_s: int, wind: Sequence[Any]) -> WeatherRun:
    stored = Wind(wind[0], *np.array(wind[1:], dtype=float))  # release 0.2.0 stored zeros as they came
    return WeatherRun(start_s, known_at_s, without_false_zeros(stored))
