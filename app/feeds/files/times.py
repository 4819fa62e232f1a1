"""Dates and times as people write them, to seconds since 1970 in UTC."""

import re
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np

from app.feeds.files.cells import quoted
from app.feeds.files.columns import Columns
from app.feeds.files.header import Header
from app.feeds.files.local_time import EPOCH, local_to_utc
from app.feeds.files.options import ReadOptions, set_option
from app.market.arrays import Floats

FIRST_YEAR, LAST_YEAR = 1990, 2100
ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2}
_DATE = r"(?P<a>\d{1,4})(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<c>\d{1,4})"
_WRITTEN = re.compile(
    rf"{_DATE}(?:(?:T|,?\s+(?:kl\.?\s*)?)"
    r"(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:\.\d+)?))?\s*(?P<half>[AP]M)?\s*"
    r"(?:(?P<zone>Z|UTC|GMT|CES?T)|(?:UTC|GMT)?(?P<sign>[-+])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?)?)?",
    re.IGNORECASE,
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)\b")


def time_columns(header: Header) -> list[str]:
    return ["time", "date"] if "date" in header else ["time"]


def read_times(columns: Columns, name: str, options: ReadOptions) -> Floats:
    """Parse a column of times. Bad cells are NaN, and are noted as faults."""
    cells = _cells(columns, name)
    is_day_first = _is_day_first(columns, cells, options.date_order)
    seconds, is_local = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=bool)
    for entry, cell in enumerate(cells):
        try:
            moment = _parse(cell, is_day_first=is_day_first)
        except (ValueError, OverflowError):
            continue
        if not FIRST_YEAR <= moment.year <= LAST_YEAR:
            continue
        if moment.tzinfo is None:
            seconds[entry], is_local[entry] = (moment - EPOCH).total_seconds(), True
        else:
            seconds[entry] = moment.timestamp()
    columns.fault(
        np.flatnonzero(np.isnan(seconds)),
        lambda entry: (
            f"{name} {quoted(cells[entry])} is not a date and time from {FIRST_YEAR} to {LAST_YEAR}"
        ),
        "write times like 2025-01-31T13:00:00Z or 31.01.2025 13:00",
    )
    seconds = seconds.round()  # a spreadsheet's times drift by milliseconds when a series is filled down
    if not is_local.any():
        return seconds
    zone = (
        "UTC" if re.search(r"utc(?![a-z]|\s*[-+−]\s*\d)", columns.labels[name].lower()) else options.timezone
    )
    if zone is None:
        entry = int(is_local.argmax())
        raise columns.faults.refusal(
            f"{name} {quoted(cells[entry])} has no offset from UTC. For Danish time "
            f"{set_option('timezone', 'Europe/Copenhagen')}; for UTC set it to UTC",
            columns.rows[entry],
        )
    return local_to_utc(columns, name, seconds, is_local, ZoneInfo(zone))


def _cells(columns: Columns, name: str) -> list[str]:
    """Put the `date` column, if there is one, before cells that hold only a clock time."""
    cells = [cell.strip() for cell in columns.cells(name)]
    if "date" not in columns.joined:
        return cells
    clock = re.compile(r"\d\d?(:\d\d|\.\d\d$)")
    return [
        f"{day.strip().removesuffix(' 00:00:00')} {cell}" if clock.match(cell) else cell
        for day, cell in zip(columns.cells("date"), cells, strict=True)
    ]


def _is_day_first(columns: Columns, cells: list[str], stated: str | None) -> bool:
    year_last = [
        entry for entry, cell in enumerate(cells) if not cell[:4].isdigit() and _YEAR_LAST.match(cell)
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
    dates = {
        date.groups(): entry for entry in reversed(year_last) if (date := _YEAR_LAST.match(cells[entry]))
    }
    # A short year could also come first, as in 25-01-31. Nobody writes the month first with points.
    clear = [(int(a), mark, int(b)) for a, mark, b, year in dates if len(year) == 4]
    day_first = any(a > 12 or mark == "." for a, mark, _ in clear)
    month_first = any(b > 12 and mark != "." for _, mark, b in clear)
    doubtful = [entry for (a, _, b, year), entry in dates.items() if int(a) != int(b) or len(year) == 2]
    if doubtful and day_first == month_first:
        raise columns.faults.refusal(
            f"the dates, such as {quoted(cells[min(doubtful)])}, do not show the order of day, month "
            f"and year; {set_option('date_order', 'dmy')} or to mdy",
            columns.rows[min(doubtful)],
        )
    return day_first


def _parse(cell: str, *, is_day_first: bool) -> datetime:
    if cell[4:5] == "-" and cell[13:14] == ":":  # without the colon, fromisoformat reads 12.30 as 12:00:00.3
        try:
            return datetime.fromisoformat(cell)
        except ValueError:
            pass
    parts = _WRITTEN.fullmatch(cell)
    if parts is None:
        raise ValueError(cell)
    a, b, c = int(parts["a"]), int(parts["b"]), int(parts["c"])
    if len(parts["a"]) > 2:
        year, month, day = a, b, c
    else:
        year, month, day = c + 2000 * (len(parts["c"]) == 2), *((b, a) if is_day_first else (a, b))
    return datetime(year, month, day, tzinfo=_offset(parts)) + _since_midnight(parts)


def _since_midnight(parts: re.Match[str]) -> timedelta:
    hour, minute, second = int(parts["hour"] or 0), int(parts["minute"] or 0), float(parts["second"] or 0)
    if minute >= 60 or second >= 60 or (hour, minute, second) > (24, 0, 0) or (parts["half"] and hour > 12):
        raise ValueError(parts[0])
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
    return timedelta(seconds=hour * 3600 + minute * 60 + second)


def _offset(parts: re.Match[str]) -> timezone | None:
    if parts["zone"]:
        hours = ZONE_HOURS[parts["zone"].upper()]
        return timezone(timedelta(hours=hours)) if hours else UTC
    if parts["sign"]:
        size = timedelta(hours=int(parts["hours"]), minutes=int(parts["minutes"] or 0))
        return timezone(-size if parts["sign"] == "-" else size)
    return None
