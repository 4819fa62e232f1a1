"""One cell's date and time, or range of times, as people and programs write them."""

import re
from datetime import UTC, datetime, timedelta, timezone

from windbid.files.source import STORED_POINT

ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
CIVIL_ZONE = re.compile(r"\(?\b([CEW])ET\b.{0,12}?\b\1EST\b\)?", re.IGNORECASE)
YEAR_LAST = re.compile(r"(\d\d?)([-/. ])(\d\d?)\2(\d{4}|\d\d)\b")
HOUR_NUMBER = re.compile(r"[01]?\d|2[0-5]")
_MONTHS = "jan feb ma?r|mär apr ma[yji] jun jul aug sep o[ck]t nov de[cz]".split()  # noqa: SIM905
_WRITTEN = re.compile(
    r"(?P<a>\d{1,4})(?P<mark>[-/. ])(?P<b>\d\d?)(?P=mark)(?P<c>\d{1,4})(?:(?:[T/_]|,?\s+(?:kl\.?\s*)?)"
    r"(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?\s*(?P<half>[AP]M)?\s*\(?"
    rf"(?:(?P<zone>{'|'.join(ZONE_HOURS)})|(?:UTC|GMT)?(?P<sign>[-+])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?)?\)?)?",
    re.IGNORECASE,
)
_DOTTED = re.compile(r"\d\d[-.]\d\d[-.]\d{4} (?:[01]\d|2[0-3]):\d\d(?::\d\d)?", re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[-T_ ]?(\d\d?):?(\d\d)?:?(\d\d)?(\s*[-+A-Z].*)?)?")
_WHOLE_NUMBER = re.compile(r"(\d{10,14})[.,]0+")  # a column with a gap is saved as floats
_ALL_SPACES = re.compile(r"(\d+ \d+ \d+) (\d\d? \d\d(?: \d\d)?)")
_UNIX = re.compile(r"(1[0-8]\d{8})(\d{3})?")  # until 2030, when its digits begin to look like a year's
_SERIAL = re.compile(rf"[3-7]\d{{4}}(?:[.,{STORED_POINT}]\d+)?")
_SERIAL_ZERO = datetime(1899, 12, 30, tzinfo=UTC)
_NAMED_MONTH = re.compile(
    r"(?:(\d\d?)\.?[- ]?([^\W\d]{3,})\.?|([^\W\d]{3,})\.? (\d\d?),?)[- ]?(\d{4}|\d\d)\b(.*)"
)
_CLOCK = r"\d\d?(?:[:.]\d\d){0,2}"
_CLOCK_RANGE = re.compile(rf"({_CLOCK})[^\d:.]{{0,2}}[-–—][^\d:.]{{0,2}}({_CLOCK})")
_RANGE_MARK = re.compile(
    r"(?<=\s)(?:[-–—]|to|til)\s|(?<=[\dZ])/(?=\d{4}-\d\d-\d\dT)|(?<=:\d\d)[-–](?=\d{1,4}[-./]\d\d?[-./])"
)
_TIGHT_RANGE = re.compile(r"(.*\s\d\d?:\d\d)[-–](\d\d?:\d\d)")
_ONLY_CLOCK = re.compile(r"\d\d?(:\d\d|(\.\d\d){0,2}$)")


def parse_moment(cell: str, *, is_day_first: bool) -> datetime:
    """Parse a cell's date and time, which is naive unless it gives its offset. Raise ValueError if it has none.

    >>> [str(parse_moment(cell, is_day_first=True)) for cell in ("201702140100", "14 Feb 2017 24:00")]
    ['2017-02-14 01:00:00', '2017-02-15 00:00:00']
    """
    if cell[4:5] == "-" and cell[13:14] == ":":  # without the colon, fromisoformat reads 12.30 as 12:00:00.3
        try:
            return datetime.fromisoformat(cell)
        except ValueError:
            pass
    if is_day_first and _DOTTED.fullmatch(cell):  # Nord Pool's and Eloverblik's form, several times faster so
        return datetime.fromisoformat(f"{cell[6:10]}-{cell[3:5]}-{cell[:2]}{cell[10:]}")
    parts = _WRITTEN.fullmatch(cell) or _WRITTEN.fullmatch(_respelled(cell))
    if parts is None:
        raise ValueError(cell)
    a, b, c = int(parts["a"]), int(parts["b"]), int(parts["c"])
    if len(parts["a"]) > 2:
        year, month, day = a, b, c
    else:
        year, month, day = c + 2000 * (len(parts["c"]) == 2), *((b, a) if is_day_first else (a, b))
    return datetime(year, month, day, tzinfo=_offset(parts)) + _since_midnight(parts)


def split_range(cell: str, *, is_tight: bool = False) -> tuple[str, str]:
    """Split a time range into its start and its end, if any. `is_tight` takes -01:00 for an end.

    >>> split_range("23 - 00"), split_range("2025-01-31 14:00-01:00")
    (('23', '00'), ('2025-01-31 14:00-01:00', ''))
    """
    if both := _CLOCK_RANGE.fullmatch(cell) or (is_tight and _TIGHT_RANGE.fullmatch(cell)):
        return both[1], both[2]
    start, *end = _RANGE_MARK.split(cell, maxsplit=1)
    return start.strip(), "".join(end).strip()


def are_tight_ranges(cells: list[str]) -> bool:
    """Tell 14:00-15:00 from a time with an offset: an offset does not move with the clock."""
    pairs = [both for cell in cells if (both := _TIGHT_RANGE.fullmatch(cell))]
    is_soon_after = all(int(both[2][:-3]) - int(both[1][-5:-3]) in {0, 1, -23} for both in pairs)
    return len({both[2] for both in pairs}) > (1 if is_soon_after else 2)


def is_only_clock(cell: str) -> bool:
    return _ONLY_CLOCK.match(cell) is not None


def is_moment(cell: str) -> bool:
    """Say whether the cell shows a date. A spreadsheet's count of days could as well be any number."""
    for is_day_first in () if _SERIAL.fullmatch(cell) else (True, False):
        try:
            parse_moment(split_range(cell, is_tight=True)[0], is_day_first=is_day_first)
        except (ValueError, OverflowError):
            continue
        return True
    return False


def has_clock(cell: str) -> bool:
    """Say whether the cell gives a time of day, with or without its date."""
    start = split_range(cell)[0]
    if is_only_clock(start):
        return ":" in start or HOUR_NUMBER.fullmatch(start.partition(".")[0]) is not None
    return is_moment(cell) and re.search(r"\d:\d\d|\s\d\d?\.\d\d\b|\d{10}|\dT\d", start) is not None


def _respelled(cell: str) -> str:
    """Rewrite a rarer form of date, such as Unix time or a named month, as year-month-day and time."""
    cell = " ".join(CIVIL_ZONE.sub("", cell).split())
    if whole := _WHOLE_NUMBER.fullmatch(cell):
        cell = whole[1]
    if spaced := _ALL_SPACES.fullmatch(cell):
        return f"{spaced[1]} {spaced[2].replace(' ', ':')}"
    if unix := _UNIX.fullmatch(cell):
        return f"{datetime.fromtimestamp(int(unix[1]), UTC):%Y-%m-%d %H:%M:%S}Z"
    if serial := _SERIAL.fullmatch(cell.partition(" ")[0]):
        days = float(serial[0].replace(",", ".").replace(STORED_POINT, "."))
        moment = _SERIAL_ZERO + timedelta(seconds=round(days * 86_400))
        return f"{moment:%Y-%m-%d}{cell[serial.end() :] or f' {moment:%H:%M:%S}'}"
    if compact := _COMPACT.fullmatch(cell):
        year, month, day, hour, minute, second = (part or "00" for part in compact.groups()[:6])
        return f"{year}-{month}-{day} {hour}:{minute}:{second}{compact[7] or ''}"
    if named := _NAMED_MONTH.fullmatch(cell):
        name, year = (named[2] or named[3]).lower(), named[5].rjust(3, "0").rjust(4, "2")
        number = next((at for at, month in enumerate(_MONTHS, 1) if re.match(month, name)), 0)
        return f"{year}-{number}-{named[1] or named[4]}{named[6]}"
    return cell


def _since_midnight(parts: re.Match[str]) -> timedelta:
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    second = float((parts["second"] or "0").replace(",", "."))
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
