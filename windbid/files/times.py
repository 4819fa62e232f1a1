"""A column of dates and times, to seconds since 1970 in UTC."""

import re
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from windbid.files.cells import quoted
from windbid.files.columns import BETWEEN_CELLS, Columns
from windbid.files.header import FileHeader
from windbid.files.layouts.base import DANISH_TIME
from windbid.files.local_time import EPOCH, local_to_utc
from windbid.files.moments import CIVIL_ZONE, YEAR_LAST, is_only_clock, parse_moment
from windbid.files.options import ReadOptions, set_option
from windbid.market.arrays import Floats

FIRST_YEAR, LAST_YEAR = 1990, 2100
CIVIL_ZONES = {"W": "Europe/Lisbon", "C": DANISH_TIME, "E": "Europe/Helsinki"}
_JULY = EPOCH.replace(year=2025, month=7)
_MIDNIGHT = re.compile(r"[ T]0?0[:.]00([:.]00)?$")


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
    """Markets write CET for the clock's time all year. Elsewhere it may mean UTC+1, so it settles nothing."""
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
    dates = {date.groups(): entry for entry in reversed(year_last) if (date := YEAR_LAST.match(cells[entry]))}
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
