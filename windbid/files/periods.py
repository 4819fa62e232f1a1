"""From rows in any order to one value for each period: its length, its grid and its repeats."""

from typing import NamedTuple

import numpy as np

from windbid.files.columns import Columns
from windbid.files.options import ReadOptions, set_option
from windbid.market.arrays import Floats, Ints
from windbid.market.periods import from_epoch_s, iso

# This many equal steps in a row are a period length, and not gaps that happen to match.
STEADY_STEPS = 6


class Periods(NamedTuple):
    """Rising starts in seconds since 1970, with each one's row in the file and its values by column."""

    starts_s: Ints
    rows: Ints
    values: dict[str, Floats]


def row_minutes(columns: Columns, times_s: Floats, options: ReadOptions, *, otherwise: int) -> int:
    """Return the stated period or the commonest step; `otherwise` is for rows too few to show one."""
    known_s = np.unique(times_s[~np.isnan(times_s)])
    steps = np.diff(known_s) / 60
    lengths, counts = np.unique(steps, return_counts=True)
    commonest = lengths[counts.argmax()] if len(steps) else otherwise
    minutes = options.period_minutes or (
        int(commonest) if commonest % 1 == 60 % commonest == 0 else otherwise
    )

    run_starts = np.flatnonzero(np.diff(steps, prepend=0))
    is_steady = np.diff(run_starts, append=len(steps)) >= STEADY_STEPS
    longer = run_starts[is_steady & (steps[run_starts] > minutes)]
    if not len(longer):
        return minutes
    row = columns.rows[np.argmax(times_s == known_s[longer[0]])]
    apart = f"from here the rows are {steps[longer[0]]:g} minutes apart"
    if options.period_minutes is None:
        raise columns.faults.refusal(
            f"{apart}, which does not fit periods of {minutes} minutes. A file has one period, of an hour "
            f"at most. If these are gaps, {set_option('period_minutes', str(minutes))}",
            row,
        )
    if commonest <= 60 and minutes not in lengths:
        raise columns.faults.refusal(
            f"{apart}, but the option period_minutes says that each covers {minutes}", row
        )
    return minutes


def period_starts_s(
    columns: Columns, name: str, times_s: Floats, minutes: int | Ints, options: ReadOptions
) -> Floats:
    off_grid = times_s % (minutes * 60) > 0
    for length in np.unique(minutes).tolist():
        entries = np.flatnonzero(off_grid & (minutes == length))
        columns.fault_cells(
            name,
            entries,
            f"is not on the grid of {length}-minute periods",
            "if the rows change in length, split the file there",
        )
    return np.where(off_grid, np.nan, times_s - minutes * 60 * (options.time_marks == "end"))


def by_period(columns: Columns, starts_s: Floats, values: dict[str, Floats]) -> Periods:
    """Sort the entries that have a start, and merge repeats. One with another value is a fault."""
    order = np.argsort(starts_s, kind="stable")[: np.count_nonzero(~np.isnan(starts_s))]
    unique_s, period_of = np.unique(starts_s[order], return_inverse=True)

    def first_known(column: Floats) -> Ints:
        """Return each period's first entry that has a value, or any entry if none has."""
        entries = np.empty(len(unique_s), dtype=np.int64)
        entries[period_of] = order
        known = np.flatnonzero(~np.isnan(column[order]))
        periods, first = np.unique(period_of[known], return_index=True)
        entries[periods] = order[known[first]]
        return entries

    if len(unique_s) == len(order):
        return Periods(
            unique_s.astype(np.int64), columns.rows[order], {n: v[order] for n, v in values.items()}
        )
    merged = {}
    for name, column in values.items():
        entries = first_known(column)
        merged[name] = column[entries]
        rival = np.zeros(len(starts_s), dtype=np.int64)
        rival[order] = entries[period_of]
        _fault_repeats(
            columns, name, order[np.abs(column[order] - column[rival[order]]) > 0], starts_s, rival
        )
    return Periods(unique_s.astype(np.int64), columns.rows[first_known(starts_s)], merged)


def _fault_repeats(columns: Columns, name: str, entries: Ints, starts_s: Floats, rival: Ints) -> None:
    columns.fault(
        entries,
        lambda entry: (
            f"{iso(from_epoch_s(starts_s[entry]))} is also in row {columns.rows[rival[entry]]}, "
            f"with another {name}"
        ),
        f"keep one row for each period. To pick one of several series, {set_option('where', 'COLUMN=VALUE')}; "
        f"to add up turbines, {set_option('sum_by', 'COLUMN')}",
    )
