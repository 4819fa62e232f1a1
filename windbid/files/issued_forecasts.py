"""A forecast file's column `issued_at`, with which a period may have several forecasts."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from windbid.errors import InvalidInputError
from windbid.files.columns import Columns
from windbid.files.file_series import FileIssues
from windbid.files.names import FORECAST, ISSUED_AT
from windbid.files.options import ReadOptions
from windbid.files.source import check_size
from windbid.files.times import EPOCH, ClockTimes, is_day_first, read_clock, zone_of
from windbid.market.arrays import Floats, Ints
from windbid.market.periods import from_epoch_s, iso
from windbid.market.series import Window
from windbid.market.table import IssuedForecasts


def issue_of_each(columns: Columns) -> Ints:
    """Return the number of each row's issue, in order of appearance."""
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(cell.strip(), len(numbers)) for cell in columns.cells(ISSUED_AT)])


def read_issues(
    columns: Columns, starts_s: Floats, minutes: Ints, forecast_mwh: Floats, options: ReadOptions
) -> tuple[FileIssues, Floats]:
    """Return every issue, and the column of forecasts with only each period's newest left in it."""
    issued_s = _issued_s(columns, options)
    has_forecast = ~np.isnan(forecast_mwh + starts_s)
    columns.fault_cells(
        ISSUED_AT,
        np.flatnonzero(has_forecast & np.isnan(issued_s)),
        "is not a date and time",
        "give each forecast the time at which it came out, like 2025-01-30T09:00:00Z",
    )
    kept = np.flatnonzero(has_forecast & ~np.isnan(issued_s))
    periods_s, period_of = np.unique(starts_s[kept], return_inverse=True)
    newest_s = np.full(len(periods_s), -np.inf)
    np.maximum.at(newest_s, period_of, issued_s[kept])
    newest_mwh = forecast_mwh.copy()
    newest_mwh[kept[issued_s[kept] < newest_s[period_of]]] = np.nan
    issues = FileIssues(starts_s[kept].astype(np.int64), minutes[kept], issued_s[kept], forecast_mwh[kept])
    return issues, newest_mwh


def _issued_s(columns: Columns, options: ReadOptions) -> Floats:
    """Parse the times of issue. One in autumn's repeated hour is the later of the two, so that none comes early."""
    cells = [cell.strip() for cell in columns.cells(ISSUED_AT)]
    own = read_clock(
        list(dict.fromkeys(cells)), is_day_first=is_day_first(columns, cells, options.date_order)
    )
    of_row = issue_of_each(columns)
    zone = zone_of(columns, ISSUED_AT, ClockTimes(own.seconds[of_row], own.offsets_s[of_row]), options)
    issued_s = own.seconds - np.nan_to_num(own.offsets_s)
    for at in np.flatnonzero(own.is_local).tolist():
        shown = EPOCH + timedelta(seconds=own.seconds.item(at))
        issued_s[at] = max(shown.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    by_row: Floats = issued_s[of_row]
    return by_row


def on_window(files: Sequence[FileIssues], window: Window, place: str) -> IssuedForecasts:
    """Lay the files' issues on a table's periods, with each row's energy shared out by time."""
    starts_s, minutes, issued_s, forecast_mwh = map(np.concatenate, zip(*files, strict=True))
    slot_minutes = int(np.gcd.reduce(minutes, initial=window.minutes))
    widths, slots_per_row = minutes // slot_minutes, window.minutes // slot_minutes
    check_size(place, 0, int(widths.sum()))
    row = np.repeat(np.arange(len(widths)), widths)
    slots = (starts_s[row] - window.first_s) // (slot_minutes * 60) + np.arange(len(row))
    slots -= (widths.cumsum() - widths)[row]
    order = np.lexsort((slots, issued_s[row]))
    order = order[(slots[order] >= 0) & (slots[order] < window.periods * slots_per_row)]
    row = row[order]
    issues = IssuedForecasts(slots[order], issued_s[row], (forecast_mwh / widths)[row], slots_per_row)
    is_repeat = (np.diff(issues.slots) == 0) & (np.diff(issues.issued_s) == 0)
    if len(clashes := row[1:][is_repeat & (np.abs(np.diff(issues.forecast_mwh)) > 1e-9)]):
        raise InvalidInputError(
            f"{place}: the issue of {iso(from_epoch_s(issued_s[clashes[0]]))} has two values of {FORECAST} for "
            f"{iso(from_epoch_s(int(starts_s[clashes[0]])))}; keep one"
        )
    return issues
