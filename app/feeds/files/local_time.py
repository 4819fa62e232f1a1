"""Clock times to UTC, across the hour that is skipped in spring and the one that is repeated in autumn."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from app.feeds.files.columns import Columns
from app.market.arrays import Floats, Ints

EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 - clock times are counted from it before they have a zone
DAY_S = 86_400


def local_to_utc(
    columns: Columns, name: str, seconds: Floats, is_local: NDArray[np.bool_], zone: ZoneInfo
) -> Floats:
    """Convert the entries of `seconds` that are clock times in `zone`."""
    local = np.flatnonzero(is_local)
    first_s, second_s = np.zeros(len(seconds)), np.zeros(len(seconds))
    first_s[local], second_s[local] = _offsets_s(seconds[local], zone)
    utc = seconds - first_s

    skipped = np.flatnonzero(first_s < second_s)
    columns.fault_cells(
        name, skipped, f"does not exist in {zone.key}: clocks skip it", "check the option timezone"
    )
    utc[skipped] = np.nan

    repeated = np.flatnonzero(first_s > second_s)
    days, unclear = seconds[repeated] // DAY_S, []
    for day in np.unique(days):
        entries = repeated[days == day]
        later = _second_pass(seconds, entries)
        if later is None:
            unclear += entries.tolist()
        else:
            utc[later] = seconds[later] - second_s[later]
    columns.fault_cells(
        name,
        unclear,
        f"occurs twice in {zone.key}, and the order of the rows does not show which is meant",
        "give the repeated hour twice and in order, or add the offset to its times, or delete its rows",
    )
    utc[unclear] = np.nan
    return utc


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
