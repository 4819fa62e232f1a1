"""A column of dates and times, to seconds since 1970 in UTC, across daylight saving changes."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from windbid.files.columns import BETWEEN_CELLS, Columns
from windbid.files.header import FileHeader
from windbid.files.layouts.base import DANISH_TIME
from windbid.files.moments import CIVIL_ZONE, YEAR_LAST, is_only_clock, parse_moment
from windbid.files.options import ReadOptions, set_option
from windbid.files.source import quoted
from windbid.market.arrays import Floats, Ints

FIRST_YEAR, LAST_YEAR = 1990, 2100
CIVIL_ZONES = {"W": "Europe/Lisbon", "C": DANISH_TIME, "E": "Europe/Helsinki"}
_MIDNIGHT = re.compile(r"[ T]0?0[:.]00([:.]00)?$")
EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 - clock times are counted from it before they have a zone
DAY_S = 86_400
_JULY = EPOCH.replace(year=2025, month=7)


class ClockTimes(NamedTuple):
    """What the clock showed, in seconds since 1970, and its offset from UTC. Each is NaN if not given."""

    seconds: Floats
    offsets_s: Floats

    @property
    def is_local(self) -> np.typing.NDArray[np.bool_]:
        return np.isnan(self.offsets_s) & ~np.isnan(self.seconds)


def time_columns(header: FileHeader) -> list[str]:
    return ["time", *(name for name in ("date", "end") if name in header)]


def read_times(columns: Columns, name: str, options: ReadOptions) -> Floats:
    """Parse a column of times. Bad cells are NaN, and are noted as faults."""
    cells = dated(columns, [cell.strip() for cell in columns.cells(name)])
    clock = read_clock(cells, is_day_first=is_day_first(columns, cells, options.date_order))
    fault_unread(columns, name, cells, clock)
    zone = zone_of(columns, name, clock, options)
    seconds = (
        clock.seconds if zone is None else local_to_utc(columns, name, clock.seconds, clock.is_local, zone)
    )
    return seconds - np.nan_to_num(clock.offsets_s)


def read_clock(cells: list[str], *, is_day_first: bool) -> ClockTimes:
    seconds, offsets_s = np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    for entry, cell in enumerate(cells):
        try:
            moment = parse_moment(cell, is_day_first=is_day_first)
        except (ValueError, OverflowError):
            continue
        if not FIRST_YEAR <= moment.year <= LAST_YEAR:
            continue
        if (offset := moment.utcoffset()) is None:
            seconds[entry] = (moment - EPOCH).total_seconds()
        else:
            offsets_s[entry] = offset_s = offset.total_seconds()
            seconds[entry] = moment.timestamp() + offset_s
    # A spreadsheet's times drift by milliseconds when a series is filled down.
    return ClockTimes(seconds.round(), offsets_s)


def fault_unread(columns: Columns, name: str, cells: list[str], clock: ClockTimes) -> None:
    columns.fault(
        np.flatnonzero(np.isnan(clock.seconds)),
        lambda entry: (
            f"{name} {quoted(cells[entry])} is not a date and time from {FIRST_YEAR} to {LAST_YEAR}"
        ),
        "write times like 2025-01-31T13:00:00Z or 31.01.2025 13:00",
    )


def dated(columns: Columns, cells: list[str]) -> list[str]:
    """Put the `date` column before cells that hold only a clock time. A date may be merged down its hours."""
    if "date" not in columns.joined:
        return cells
    day, joined = "", []
    for written, cell in zip(columns.cells("date"), cells, strict=True):
        day = _MIDNIGHT.sub("", written.strip()) or day
        clock = f"{cell[:2]}:{cell[2:]}" if len(cell) == 4 and cell.isdigit() else cell
        joined.append(f"{day} {clock}{':00' * clock.isdigit()}" if is_only_clock(clock) else cell)
    return joined


def zone_of(columns: Columns, name: str, clock: ClockTimes, options: ReadOptions) -> ZoneInfo | None:
    """Return the zone of the times that have no offset, if there are any."""
    if not clock.is_local.any():
        return None
    entry = int(clock.is_local.argmax())
    cell = columns.joined[name].split(BETWEEN_CELLS, entry + 1)[entry]
    said = f"{columns.labels[name]} {cell}".upper().replace("_", " ")
    usual = columns.known.timezone or _fixed_zone(said)
    zone = _named_zone(said, is_market=columns.known.name is not None) or options.timezone or usual
    if zone is None:
        raise columns.faults.refusal(
            f"{name} {quoted(cell)} has no offset from UTC. For Danish time "
            f"{set_option('timezone', DANISH_TIME)}; for UTC set it to UTC",
            columns.rows[entry],
            timezone=DANISH_TIME,
        )
    if usual is not None and ZoneInfo(usual).utcoffset(_JULY) != ZoneInfo(zone).utcoffset(_JULY):
        columns.faults.warn(f"its times are read in {zone}, though such a file is usually in {usual}")
    return ZoneInfo(zone)


def _named_zone(said: str, *, is_market: bool) -> str | None:
    """Return the time zone that a heading or cell names. A bare CET counts only in a market's export."""
    if civil := CIVIL_ZONE.search(said) or (is_market and re.search(r"\b([CEW])ET\b", said)):
        return CIVIL_ZONES[civil[1]]
    return "UTC" if re.search(r"UTC(?![A-Z]|\s*[-+−]\s*\d)", said) else None


def _fixed_zone(said: str) -> str | None:
    ahead = re.search(r"\((?:UTC|GMT) ?\+0?(\d)(?::00)?\)\s*\d", said)
    return None if ahead is None else f"Etc/GMT-{ahead[1]}"  # this name's sign is the reverse of the usual


def is_day_first(columns: Columns, cells: list[str], stated: str | None) -> bool:
    year_last = [
        entry for entry, cell in enumerate(cells) if not cell[:4].isdigit() and YEAR_LAST.match(cell)
    ]
    if not year_last:
        return True
    if (
        other := next((entry for entry, cell in enumerate(cells) if cell[4:5] == "-" == cell[7:8]), None)
    ) is not None:
        raise columns.faults.refusal(
            f"{quoted(cells[year_last[0]])} is written differently from {quoted(cells[other])} in row "
            f"{columns.rows[other]}. A spreadsheet that converts only some dates swaps their day and month; "
            "write them all one way",
            columns.rows[year_last[0]],
        )
    if stated is not None:
        return stated == "dmy"
    days = {cells[entry][:11]: entry for entry in reversed(year_last)}
    dates = {date.groups(): entry for day, entry in days.items() if (date := YEAR_LAST.match(day))}
    # A short year could also come first, as in 25-01-31. Nobody writes the month first with points.
    clear = [(int(a), mark, int(b)) for a, mark, b, year in dates if len(year) == 4]
    day_first = any(a > 12 or mark == "." for a, mark, _ in clear)
    month_first = any(b > 12 and mark != "." for _, mark, b in clear)
    doubtful = [entry for (a, _, b, year), entry in dates.items() if int(a) != int(b) or len(year) == 2]
    if clear and not month_first and all(mark == columns.known.date_mark for _, mark, _ in clear):
        return True
    if doubtful and day_first == month_first:
        raise columns.faults.refusal(
            f"the dates, such as {quoted(cells[min(doubtful)])}, do not show the order of day, month "
            f"and year; {set_option('date_order', 'dmy')} or to mdy",
            columns.rows[min(doubtful)],
            date_order="dmy",
        )
    return day_first


def local_to_utc(
    columns: Columns,
    name: str,
    seconds: Floats,
    is_local: NDArray[np.bool_],
    zone: ZoneInfo,
    *,
    groups: Ints | None = None,
    is_blank: NDArray[np.bool_] | None = None,
) -> Floats:
    """Convert to UTC the entries of `seconds` that are local clock times in `zone`.

    Each of the `groups`, such as a turbine, passes through the repeated hour by itself. A row that `is_blank`
    needs no time: some exports keep an empty one for the skipped hour.
    """
    known = np.flatnonzero(~np.isnan(seconds))
    first_s, second_s = np.zeros(len(seconds)), np.zeros(len(seconds))
    first_s[known], second_s[known] = _offsets_s(seconds[known], zone)
    utc = seconds - first_s
    matters = is_local if is_blank is None else is_local & ~is_blank

    is_skipped = first_s < second_s
    columns.fault_cells(
        name,
        np.flatnonzero(is_skipped & matters),
        f"does not exist in {zone.key}: clocks skip it",
        "check the option timezone: a clock that never changes is in UTC, or Etc/GMT-1 for Danish winter time",
    )
    if (is_skipped & matters).any() and columns.known.name is None:
        columns.faults.suggest(timezone="UTC")
    utc[is_skipped] = np.nan

    groups = np.zeros(len(seconds), dtype=np.int64) if groups is None else groups
    order = np.argsort(groups, kind="stable")
    in_order_s, repeated = seconds[order], np.flatnonzero((first_s > second_s)[order])
    nights = groups[order[repeated]] * 1e6 + in_order_s[repeated] // DAY_S
    for night in np.unique(nights):
        entries = repeated[nights == night]
        later = _second_pass(in_order_s, entries)
        if later is None:
            utc[order[entries]] = np.nan
        else:
            utc[order[later]] = in_order_s[later] - second_s[order[later]]
    columns.fault_cells(
        name,
        np.flatnonzero(np.isnan(utc) & (first_s > second_s) & matters),
        f"occurs twice in {zone.key}, and the order of the rows does not show which is meant",
        "give the repeated hour twice and in order, or add the offset to its times, or delete its rows",
    )
    return np.where(is_local, utc, seconds)


def clock_change_s(first_s: float, last_s: float, zone: ZoneInfo) -> float:
    """Return how far the clocks go forward between two moments."""
    before, after = (
        datetime.fromtimestamp(each, zone).utcoffset() or timedelta() for each in (first_s, last_s)
    )
    return (after - before).total_seconds()


def _offsets_s(clock_s: Floats, zone: ZoneInfo) -> tuple[Floats, Floats]:
    """Return each clock time's offset before and after a change of the clocks; mostly they are equal."""

    def offset_s(seconds: float, fold: int) -> float:
        moment = (EPOCH + timedelta(seconds=seconds)).replace(fold=fold)
        return (zone.utcoffset(moment) or timedelta()).total_seconds()

    days, day_of = np.unique(clock_s // DAY_S * DAY_S, return_inverse=True)
    first_s = np.array([offset_s(day, 0) for day in days])[day_of]
    second_s = np.array([offset_s(day + DAY_S, 1) for day in days])[day_of]
    for entry in np.flatnonzero(first_s != second_s):
        first_s[entry], second_s[entry] = offset_s(clock_s[entry], 0), offset_s(clock_s[entry], 1)
    return first_s, second_s


def _second_pass(clock_s: Floats, entries: Ints) -> Ints | None:
    """Pick the rows after the clocks went back, if rows run one way and go through the hour exactly twice."""
    first, last = entries[0], entries[-1]
    if last - first + 1 != len(entries):
        return None
    around = clock_s[max(first - 1, 0) : last + 2]
    into = np.sign(clock_s[first] - around[0])
    out_of = np.sign(around[-1] - clock_s[last])
    if into + out_of == 0 or np.isnan(into + out_of):
        return None
    oldest_first = entries if into + out_of > 0 else entries[::-1]
    turns = np.flatnonzero(np.diff(clock_s[oldest_first]) <= 0)
    return oldest_first[turns[0] + 1 :] if len(turns) == 1 else None
