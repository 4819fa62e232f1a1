"""A table with a row for each day and a column for each period, unfolded into a row for each period."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, timedelta
from itertools import groupby, pairwise
from pathlib import PurePath
from typing import NamedTuple
from zoneinfo import ZoneInfo

from windbid.errors import InvalidInputError
from windbid.files.likely_columns import FORECAST_WORDS
from windbid.files.moments import is_moment, parse_moment
from windbid.files.options import ReadOptions, split_pairs
from windbid.files.source import MAX_COLUMNS, TOTALS, Layout, Row, check_size, first_filled, is_datum, letters

DAY_MINUTES = 24 * 60
VALUE = "value"  # the heading by which the option columns names the periods' cells
_CLOCK = r"(\d\d?)(?:[:.h](\d\d)(?::00)?)?"
_PERIOD = re.compile(
    rf"(?i)(?:1899-12-3\d |1900-01-01 |[^\W\d]{{1,12}}[\W_]{{0,3}})?{_CLOCK} ?([ap]m)?"
    rf"(\s*(?:[-–—]|to|til)\s*{_CLOCK})?[\s_]*(?:[ab*]|\(2\)|\.1|\(?dst\)?|h)?"
)
_COUNTED = re.compile(r"[^\W\d]{0,12}[\W_]{0,3}(\d{1,3})")
_UNIT = re.compile(r"(?i)[\s_]*[(\[]?(?<![a-z])([mk]wh?)(?![a-z])[)\]]?")
_DATE_HEADING = re.compile(r"(?i)dat[eou]|day|dag|tag")


class DayColumns(NamedTuple):
    """The columns of a day's periods. `clock_minutes` is each one's start on a day of 24 hours."""

    first: int
    clock_minutes: list[int]
    period_minutes: int
    may_be_ends: bool

    @property
    def end(self) -> int:
        return self.first + len(self.clock_minutes)


def unfolded(layout: Layout, top: Sequence[Row], file_name: str, options: ReadOptions) -> Layout | None:
    """Return the layout with a row for each period, or None if no row of its `top` lists a day's periods."""
    for at, (row, headings) in enumerate(top):
        if (periods := _day_columns(headings[:MAX_COLUMNS])) is None:
            continue
        below = top[at + 1 :]
        samples = {
            column: first_filled(below, column)
            for column in range(min(len(headings), MAX_COLUMNS))
            if not periods.first <= column < periods.end
        }
        dates = [column for column, sample in samples.items() if is_moment(sample)] or [
            column
            for column, cell in samples.items()
            if is_datum(cell) and _DATE_HEADING.search(headings[column])
        ]
        if not dates:
            continue
        # A figure after the periods is the day's total or mean.
        labels = [
            c for c, cell in samples.items() if c not in dates and (c < periods.first or not is_datum(cell))
        ]
        titles = [(number, [" ".join(filter(None, cells))]) for number, cells in top[:at]]
        about = [text for _, (text,) in titles] + [headings[dates[0]], headings[periods.first]]
        picked = [*split_pairs(options.where).values()] or [samples[column] for column in labels]
        name = _value_heading([" ".join(picked), " ".join(about), PurePath(file_name).name], options)
        beside = [cells[periods.first] for _, cells in top[max(at - 1, 0) : at + 2] if cells[periods.first :]]
        units = [unit[1] for text in (*beside, headings[dates[0]]) if (unit := _UNIT.search(text))]
        units += [unit[1] for text in about if (unit := _UNIT.fullmatch(text))]
        is_utc = re.search(r"UTC(?!\s*[-+−])", headings[dates[0]].upper()) is not None
        header = [
            "date",
            "time" + " UTC" * is_utc,
            *(headings[c] for c in labels),
            name,
            *["unit"] * bool(units),
        ]
        zone = ZoneInfo("UTC" if is_utc else options.timezone or "UTC")
        marks_end = periods.may_be_ends and options.time_marks == "end"
        table = _DayTable(
            layout, [*titles, (row, header)], headings, dates[0], labels, periods, zone, marks_end, units[:1]
        )
        return layout._replace(rows=table.rows, warnings=table.warnings)
    return None


def _value_heading(descriptions: list[str], options: ReadOptions) -> str:
    """Name what the cells hold, by the first description that tells. With none, they are production."""
    texts = [text.casefold() for text in descriptions]
    if any(
        re.search(r"pri[cs]e|pris|preis|spot|\beur\b|dkk", text.replace("enterprise", "")) for text in texts
    ):
        return " ".join(["price", *re.findall(r"\b(?:dkk|sek|nok|øre|kwh)\b", " ".join(texts))[:1]])
    if VALUE in map(letters, split_pairs(options.columns).values()):
        return VALUE
    for text in texts:
        if other := re.search(r"consumption|forbrug|speed|solar", text):
            return other[0]
        is_forecast = re.search(FORECAST_WORDS, text) is not None
        if re.search(r"actual|meter|measur|m.lt\b", text):
            return VALUE if is_forecast else "production"
        if is_forecast:
            return "forecast"
    return "production"


def _day_columns(headings: list[str]) -> DayColumns | None:
    bare = [_UNIT.sub("", heading[:40]).strip() for heading in headings]
    first = 0
    for is_period, group in groupby(
        bare, lambda text: bool(_PERIOD.fullmatch(text) or _COUNTED.fullmatch(text))
    ):
        run = list(group)
        if is_period and len(run) >= 24 and (found := _counted(run) or _by_the_clock(run)):
            return DayColumns(first, *found, re.fullmatch(r"0?0([:.]00){0,2}", run[0]) is not None)
        first += len(run)
    return None


def _counted(headings: list[str]) -> tuple[list[int], int] | None:
    """Read headings such as H1 to H24, or 1 to 100. Those past 24 hours are for the day when clocks go back."""
    numbers = [int(found[1]) if (found := _COUNTED.fullmatch(text)) else -1 for text in headings]
    if numbers[0] not in {0, 1} or any(b != a + 1 for a, b in pairwise(numbers)):
        return None
    minutes = next((each for each in (60, 30, 15, 10, 5) if len(numbers) * each / 60 in {24, 25}), None)
    return None if minutes is None else ([at * minutes for at in range(len(numbers))], minutes)


def _by_the_clock(headings: list[str]) -> tuple[list[int], int] | None:
    """Read headings such as 00:00 to 23:00, 01:00 to 24:00 or 00-01. One hour may stand twice."""
    clocks = []
    for found in map(_PERIOD.fullmatch, headings):
        if found is None:
            return None
        hour = int(found[1]) % 12 + 12 * (found[3].lower() == "pm") if found[3] else int(found[1])
        clocks.append(hour * 60 + int(found[2] or 0))
    minutes = clocks[1] - clocks[0]
    if minutes <= 0 or 60 % minutes:
        return None
    if clocks[0] == minutes:  # the headings are ends
        clocks = [(clock - minutes) % DAY_MINUTES for clock in clocks]
    is_whole_day = set(clocks) == set(range(0, DAY_MINUTES, minutes)) and clocks[0] == 0
    return (clocks, minutes) if is_whole_day else None


@dataclass(frozen=True)
class _DayTable:
    """A table of days. `head` is its titles and the unfolded header, and `warnings` fills as rows are read."""

    layout: Layout
    head: list[Row]
    headings: list[str]
    date_at: int
    labels: list[int]
    periods: DayColumns
    zone: ZoneInfo
    marks_end: bool
    unit: list[str]
    warnings: dict[str, None] = field(default_factory=dict)

    def rows(self) -> Iterator[Row]:
        yield from self.head
        width, minutes, day = len(self.headings), self.periods.period_minutes, ""
        body = (row for row in self.layout.rows() if row[0] > self.head[-1][0])
        for count, (row, written) in enumerate(body):
            check_size(self.layout.place, 0, count * len(self.periods.clock_minutes))
            cells = [cell.strip() for cell in written] + [""] * (width - len(written))
            values = cells[self.periods.first : self.periods.end]
            if written[1:] == self.headings[1:] or self._is_no_day(cells):
                continue
            if self.layout.separator is not None and any(cells[width:]):
                raise InvalidInputError(
                    f"{self.layout.place}, row {row}: the header has {width} cells and this row {len(cells)}"
                )
            day = cells[self.date_at] or day
            for start, value in self._placed(row, day, values):
                span = " - ".join(
                    f"{edge // 60:02}:{edge % 60:02}"
                    for edge in (start, start + minutes)[: 2 - self.marks_end]
                )
                yield row, [day, span, *(cells[at] for at in self.labels), value, *self.unit]

    def _is_no_day(self, cells: list[str]) -> bool:
        first = next(filter(None, cells), "")
        is_total = not TOTALS.isdisjoint(map(letters, (first, cells[self.date_at])))
        return is_total or first.startswith("# ") or not any(map(is_datum, cells))

    def _placed(self, row: int, day: str, values: list[str]) -> list[tuple[int, str]]:
        """Pair a day's cells with their starts by the clock. The repeated hour comes twice, in order."""
        starts, usual = self.periods.clock_minutes, DAY_MINUTES // self.periods.period_minutes
        real = self._real_starts(day)
        by_start: dict[int, list[str]] = {}
        for start, value in zip(starts, values, strict=True):
            by_start.setdefault(start, []).append(value)
        if len(real) > usual:
            if len(by_start) == len(real) and values[-1]:
                return list(zip(real, values, strict=True))
            repeated = {start for start in real if real.count(start) > 1}
            if all(len(by_start.get(start, ())) == 2 for start in repeated):
                return [(start, by_start[start].pop(0)) for start in real]
            self.warnings[f"row {row} has one value for the hour that occurs twice, which is left out"] = None
            return [
                (start, found[0])
                for start, found in by_start.items()
                if start in real and start not in repeated
            ]
        skipped = [by_start[start][0] for start in by_start if start < DAY_MINUTES and start not in real]
        if any(map(is_datum, skipped)) and not any(map(is_datum, values[len(real) :])):
            return list(zip(real, values, strict=False))  # the short day's values are written with no gap
        # A column that the day has no use for may be filled with 0. Any other figure there is a bad row.
        return [
            (start, value)
            for start, found in by_start.items()
            for at, value in enumerate(found)
            if (at == 0 and start in real) or re.search("[1-9]", value)
        ]

    def _real_starts(self, day: str) -> list[int]:
        """Return what the clock shows as each of the day's periods starts."""
        step = timedelta(minutes=self.periods.period_minutes)
        for is_day_first in (True, False):
            with suppress(ValueError, OverflowError):
                midnight = parse_moment(day, is_day_first=is_day_first).replace(tzinfo=self.zone)
                first, end = (edge.astimezone(UTC) for edge in (midnight, midnight + timedelta(days=1)))
                if end - first != timedelta(days=1):
                    clocks = (
                        (first + at * step).astimezone(self.zone) for at in range((end - first) // step)
                    )
                    return [clock.hour * 60 + clock.minute for clock in clocks]
                break
        return list(range(0, DAY_MINUTES, self.periods.period_minutes))
