"""Clock times to UTC, across the hour that is skipped in spring and the one that is repeated in autumn."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from windbid.files.columns import Columns
from windbid.market.arrays import Floats, Ints

EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 - clock times are counted from it before they have a zone
DAY_S = 86_400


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
    """Convert the entries of `seconds` that are clock times in `zone`.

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
