"""When each row starts and how long it lasts: from a range, an end, or the step between the rows."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from windbid.files.columns import Columns, Faults
from windbid.files.moments import HOUR_NUMBER, are_tight_ranges, is_only_clock, split_range
from windbid.files.options import ReadOptions, set_option
from windbid.files.periods import GROUP, STEADY_STEPS, period_starts_s, row_minutes
from windbid.files.source import quoted, words
from windbid.files.times import (
    DAY_S,
    ClockTimes,
    clock_change_s,
    dated,
    fault_unread,
    is_day_first,
    local_to_utc,
    read_clock,
    zone_of,
)
from windbid.market.arrays import Floats, Ints
from windbid.market.periods import from_epoch_s, iso

MAX_SLIP_S = 29
SAMPLE_CELLS = 50
_ENDS = re.compile(
    r"(^|_)(end|ending|ended|ende|stop|slut|til|bis|until)(_|$)|(^|_)to(_?(date|time)|_utc|$)|^he(_|$)"
    r"|(period|interval|hour|time|date|delivery)end|end(time|date|zeit)|(slut|stop|til)(tid|dato|time|date)"
    r"|(periode?|intervall?|delivery|valid|date|time|dato|tid|zeit)s?(to|til|bis|slut|stop|ende)(utc)?(_|$)"
)
_STARTS = re.compile(r"start|begin|(^|_)(from|fra|von)(_|$)")
SAY_MARKS = f"{set_option('time_marks', 'end')} if the times end their periods, or to start"


class Spans(NamedTuple):
    """Each row's start and length. A start is NaN for a bad row; `is_stated` says the lengths are no guess."""

    starts_s: Floats
    minutes: Ints
    is_stated: bool
    has_ends: bool
    marks_end: bool
    timezone: str | None


def read_spans(
    columns: Columns,
    options: ReadOptions,
    *,
    otherwise: int,
    groups: Ints | None,
    is_blank: NDArray[np.bool_],
) -> Spans:
    """Find each row's start and length, which is `otherwise` if rows are too few. See also `local_to_utc`."""
    written, end_cells = _starts_and_ends(columns)
    cells = dated(columns, written)
    day_first = is_day_first(columns, cells, options.date_order)
    clock = read_clock(cells, is_day_first=day_first)
    fault_unread(columns, "time", cells, clock)
    zone = zone_of(columns, "time", clock, options)
    # In a file of no known layout, a column called "end" counts only if it fits and no option overrules it.
    is_sure = "end" not in columns.joined or columns.known.name is not None
    is_overruled = options.period_minutes is not None or options.time_marks == "end"
    if "end" in columns.joined and (says_end(columns.labels["time"]) or (is_overruled and not is_sure)):
        end_cells = None
    marks_end = end_cells is None and _marks_end(columns, written, clock, options)
    clock = clock._replace(seconds=clock.seconds - _slips_s(clock.seconds))

    times_s = clock.seconds - np.nan_to_num(clock.offsets_s)
    if zone is not None:
        to_utc = partial(
            local_to_utc, name="time", is_local=clock.is_local, zone=zone, groups=groups, is_blank=is_blank
        )
        shift_s = _end_shift_s(columns, clock, to_utc) if marks_end else 0
        times_s += to_utc(columns, seconds=clock.seconds - shift_s) + shift_s - clock.seconds

    minutes = None
    if end_cells is not None:
        lengths = _lengths(clock, _end_clock(end_cells, clock, is_day_first=day_first), times_s, zone)
        if is_sure or (60 % lengths[~np.isnan(times_s)] == 0).all():
            times_s, minutes = _without_daily_totals(columns, times_s, lengths)
    has_ends = minutes is not None
    if minutes is None:
        minutes = _minutes_by_step(columns, times_s, options, otherwise, groups, marks_end=marks_end)
    marks = options.model_copy(update={"time_marks": "end" if marks_end else "start"})
    is_stated = has_ends or options.period_minutes is not None or columns.known.name is not None
    is_stated |= bool(minutes.min() < minutes.max())  # the finer rows show that the others are no gaps
    starts_s = period_starts_s(columns, "time", times_s, minutes, marks)
    return Spans(starts_s, minutes, is_stated, has_ends, marks_end, None if zone is None else zone.key)


def _end_shift_s(columns: Columns, clock: ClockTimes, to_utc: Callable[..., Floats]) -> int:
    """Return 1 if an end at a change of the clocks is written by the old clock, which a second earlier shows."""
    unreported = replace(columns, faults=Faults(""))
    return min(
        (0, 1), key=lambda shift_s: np.isnan(to_utc(unreported, seconds=clock.seconds - shift_s)).sum()
    )


def _starts_and_ends(columns: Columns) -> tuple[list[str], list[str] | None]:
    cells = [cell.strip() for cell in columns.cells("time")]
    is_tight = are_tight_ranges(cells[:SAMPLE_CELLS])
    if any(split_range(cell, is_tight=is_tight)[1] for cell in cells[:SAMPLE_CELLS]):
        ranges = [split_range(cell, is_tight=is_tight) for cell in cells]
        return [start for start, _ in ranges], [end for _, end in ranges]
    return cells, [cell.strip() for cell in columns.cells("end")] if "end" in columns.joined else None


def says_end(label: str) -> bool:
    return _ENDS.search(words(label)) is not None and not _STARTS.search(words(label))


def _marks_end(columns: Columns, written: list[str], clock: ClockTimes, options: ReadOptions) -> bool:
    label = columns.labels["time"]
    is_named_end = says_end(label)
    if options.states("time_marks"):
        if is_named_end and options.time_marks == "start":
            columns.faults.warn(
                f"the times under {quoted(label)} are read as starts, as the option time_marks says"
            )
        return options.time_marks == "end"
    if is_named_end or options.cumulative:
        return is_named_end
    if columns.known.may_mark_ends:
        raise columns.faults.refusal(
            f"the text above its header speaks of the ends of periods; {SAY_MARKS}", time_marks="end"
        )
    if all(HOUR_NUMBER.fullmatch(cell) and int(cell) > 0 for cell in written):
        raise columns.faults.refusal(f"its hours may be counted from 1; {SAY_MARKS}", time_marks="end")
    if np.mean(clock.seconds % 60 == 59) > 0.9:
        raise columns.faults.refusal(
            f"its times are the last second of a minute; {SAY_MARKS}", time_marks="end"
        )
    if any("24:00" in cell and re.search(r"(^|[ T])24:00", cell) for cell in written):
        columns.faults.warn(f"it has the time 24:00, yet its times are read as starts; {SAY_MARKS}")
    return False


def _slips_s(seconds: Floats) -> Floats:
    """Return by how much a logger missed the whole minute, or 0 where it is too much to be a slip."""
    slips_s = (seconds + 30) % 60 - 30
    return np.where(np.abs(slips_s) <= MAX_SLIP_S, slips_s, 0)


def _end_clock(cells: list[str], starts: ClockTimes, *, is_day_first: bool) -> ClockTimes:
    """Parse the rows' end times. One without a date is on its start's day, or just past the next midnight."""
    is_undated = np.array([is_only_clock(cell) for cell in cells])
    whole = [
        f"2000-01-01 {cell}{':00' * cell.isdigit()}" if undated else cell
        for cell, undated in zip(cells, is_undated.tolist(), strict=True)
    ]
    ends = read_clock(whole, is_day_first=is_day_first)
    later_s = (ends.seconds - starts.seconds + 3600) % DAY_S - 3600
    return ends._replace(seconds=np.where(is_undated, starts.seconds + later_s, ends.seconds))


def _lengths(starts: ClockTimes, ends: ClockTimes, starts_s: Floats, zone: ZoneInfo | None) -> Floats:
    """Return each row's minutes. On the clock, 01:00 to 03:00 is an hour in spring, as is 02:00 to 02:00 in autumn."""
    minutes = np.round(
        (ends.seconds - starts.seconds - np.nan_to_num(ends.offsets_s - starts.offsets_s)) / 60
    )
    minutes[np.isin(minutes, (9, 14, 29, 59))] += 1  # an end that is the row's last minute
    if zone is not None:
        near = (np.abs(minutes - 30.5) > 30) & (np.abs(minutes - 30.5) < 90) & ~np.isnan(starts_s)
        for entry in np.flatnonzero(near):
            real = (minutes[entry] - 1) % 60 + 1
            if (
                clock_change_s(starts_s[entry], starts_s[entry] + real * 60, zone)
                == (minutes[entry] - real) * 60
            ):
                minutes[entry] = real
    return np.where(minutes > 0, minutes, np.nan)


def _without_daily_totals(columns: Columns, times_s: Floats, lengths: Floats) -> tuple[Floats, Ints]:
    """Leave out a few rows of totals for a day or more. Any other row must cover an even part of an hour."""
    has_time = ~np.isnan(times_s)
    is_total = has_time & (lengths >= 23 * 60)
    if is_total.sum() > has_time.sum() / 2:
        raise columns.faults.refusal(
            "its rows cover a day or more each; export it by the hour or the quarter"
        )
    if is_total.any():
        columns.faults.warn(
            f"rows that cover a day or more are left out: {is_total.sum():,}, the first being row "
            f"{columns.rows[is_total.argmax()]}"
        )
    fits = 60 % lengths == 0
    columns.fault_cells(
        "time",
        np.flatnonzero(has_time & ~fits & ~is_total),
        "has no end an hour later, or an even part of one",
    )
    return np.where(fits, times_s, np.nan), np.where(fits, lengths, 60).astype(np.int64)


def _minutes_by_step(
    columns: Columns,
    times_s: Floats,
    options: ReadOptions,
    otherwise: int,
    groups: Ints | None,
    *,
    marks_end: bool,
) -> Ints:
    """Return each row's minutes, from the step between times. Hours may turn into quarters, or quarters into hours."""
    longer = np.zeros(len(times_s), dtype=np.int64)
    may_change = options.period_minutes is None and not (options.cumulative and columns.known.name is None)
    for length in (60, 30) if may_change else ():
        rest_s = np.where(longer, np.nan, times_s)
        longer[_is_longer(columns, rest_s, length, marks_end=marks_end)] = length
    rest_s = np.where(longer, np.nan, times_s)
    minutes = row_minutes(columns, rest_s, options, otherwise=otherwise)
    if longer.any() and groups is not None and GROUP in columns.joined:
        for group in np.unique(groups):  # refuses a turbine that changes later than the others
            row_minutes(columns, np.where(groups == group, rest_s, np.nan), options, otherwise=minutes)
    if longer.any() and columns.known.name is None:
        columns.faults.warn(
            f"its rows change in length: those from {iso(from_epoch_s(np.nanmin(rest_s)))} to "
            f"{iso(from_epoch_s(np.nanmax(rest_s)))} are read as {minutes} minutes, and the others as "
            f"{' or '.join(map(str, np.unique(longer[longer > 0])))}"
        )
    return np.where(longer, longer, minutes)


def _is_longer(columns: Columns, times_s: Floats, minutes: int, *, marks_end: bool) -> NDArray[np.bool_]:
    """Mark the rows of `minutes` that come before or after all finer ones, if they are too many to be gaps."""
    length_s, found = minutes * 60, np.zeros(len(times_s), dtype=bool)
    block, is_off_grid = (times_s - marks_end) // length_s, times_s % length_s > 0
    if not is_off_grid.any():
        return found
    before, after = block < block[is_off_grid].min(), block > block[is_off_grid].max()
    if columns.known.series and minutes == 60:
        return np.asarray(before)
    steps_s, counts = np.unique(
        np.diff(np.unique(times_s[~(before | after | np.isnan(times_s))])), return_counts=True
    )
    if (
        not len(counts)
        or counts.max() < 3
        or (fine_s := steps_s[counts.argmax()]) >= length_s
        or length_s % fine_s
    ):
        return found
    # Hours before quarters are common, so two of them are enough.
    for side, fewest in ((before, 2 if length_s >= 4 * fine_s else STEADY_STEPS), (after, STEADY_STEPS)):
        if np.sum(np.diff(np.unique(times_s[side])) == length_s) + 1 >= fewest:
            found |= side
    return found
