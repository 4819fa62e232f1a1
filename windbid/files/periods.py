"""From rows in any order to one value for each period: its length, its repeats and its sum over turbines."""

import re
import shlex
from typing import NamedTuple

import numpy as np

from windbid.files.columns import Columns
from windbid.files.header import FileHeader
from windbid.files.names import PRODUCTION, is_energy
from windbid.files.options import ReadOptions, set_option
from windbid.files.source import TOTALS, is_datum, letters, quoted, typed, words
from windbid.market.arrays import Floats, Ints
from windbid.market.periods import from_epoch_s, iso

# This many equal steps in a row are a period length, and not gaps that happen to match.
STEADY_STEPS = 6
GROUP = "sum_by"
MAX_GROUPS = 1000
SHOWN_NAMES = 10
_NAMED_TOTAL = re.compile(r"(^|_)(total|sum|i_alt)(_|$)")
_TURBINE = re.compile(
    r"turb|wtg|wec|wea|m.lle|anlage|title|device|^(unit|asset|station)(id|name)?$|^(id|name|navn)$"
)


class Periods(NamedTuple):
    """Rising starts in seconds since 1970, with each one's row in the file and its values by column."""

    starts_s: Ints
    rows: Ints
    values: dict[str, Floats]


def row_minutes(columns: Columns, times_s: Floats, options: ReadOptions, *, otherwise: int) -> int:
    """Return the minutes in a row: as stated, or the commonest step, or `otherwise` if rows are too few."""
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
            f"{apart}, which does not fit periods of {minutes} minutes. A row covers an hour at most. "
            "If the rows change in length here, add a column of their ends, or split the file. Only if each covers "
            f"{minutes} minutes and the rest are missing, {set_option('period_minutes', str(minutes))}",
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
    """Sort a file's entries by period, and merge repeats. A repeat with another value is a bad row."""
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


class Groups(NamedTuple):
    """The turbines in a file: their names, and each entry's index into those names."""

    names: list[str]
    of_entry: Ints

    def entries(self) -> list[Ints]:
        order = np.argsort(self.of_entry, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.of_entry[order])) + 1)


def key_columns(header: FileHeader, options: ReadOptions) -> dict[str, list[int]]:
    """Name the column to sum by, and the others that the layout knows to tell series apart."""
    summed = None if options.sum_by is None else header.position_of_heading(options.sum_by.strip())
    keys = {f"series {at}": [at] for at in header.known.series if at != summed}
    return keys if summed is None else keys | {GROUP: [summed]}


def check_one_series(columns: Columns) -> None:
    """Refuse meters, areas or fuels that share their times. One that takes over from another is the same series."""
    for name in (name for name in columns.joined if name.startswith("series ")):
        labels = [cell.strip() for cell in columns.cells(name)]
        found = list(filter(None, dict.fromkeys(labels)))
        times = columns.cells("time") if len(found) > 1 else []
        if times and len(set(zip(times, labels, strict=True))) > len(set(times)):
            heading = typed(columns.labels[name])
            likeliest = next((each for each in found if "onshore" in each.lower()), found[0])
            raise columns.faults.refusal(
                f"this {columns.known.name} holds {len(found):,} series under {quoted(heading)}: {_listed(found)}. "
                f"To pick one, {set_option('where', 'COLUMN=VALUE')}; to add them up, {set_option(GROUP, 'COLUMN')}",
                where=[f"{heading}={typed(likeliest)}"],
            )


def read_groups(columns: Columns) -> Groups | None:
    if GROUP not in columns.joined:
        return None
    numbers: dict[str, int] = {}
    of_entry = np.array([numbers.setdefault(cell.strip(), len(numbers)) for cell in columns.cells(GROUP)])
    label = quoted(columns.labels[GROUP])
    if len(numbers) > MAX_GROUPS:
        raise columns.faults.refusal(
            f"{label} has more than {MAX_GROUPS:,} names, so it does not name turbines"
        )
    columns.fault(np.flatnonzero(of_entry == numbers.get("", -1)), lambda _: f"{label} is empty")
    return Groups(list(numbers), of_entry)


def summed(columns: Columns, parts: dict[str, Periods]) -> Periods:
    """Add up the turbines' energy. A period that any of them lacks has none: a missing row is not a zero."""
    totals = [name for name in parts if letters(name) in TOTALS or _NAMED_TOTAL.search(words(name))]
    if totals and len(totals) < len(parts):
        columns.faults.warn(f"the rows of {_listed(totals)} are left out of the sum, which they would double")
        parts = {name: part for name, part in parts.items() if name not in totals}
    _check_each_has_values(columns, parts)
    all_starts_s = np.concatenate([part.starts_s for part in parts.values()])
    starts_s, first, period_of = np.unique(all_starts_s, return_index=True, return_inverse=True)
    rows = np.concatenate([part.rows for part in parts.values()])
    stacked = {
        name: np.concatenate([part.values[name] for part in parts.values()])
        for name in next(iter(parts.values())).values
    }
    shared = {name: column for name, column in stacked.items() if not is_energy(name)}
    values = by_period(columns.of_rows(rows), all_starts_s.astype(float), shared).values
    for name in filter(is_energy, stacked):
        counts = np.bincount(period_of, ~np.isnan(stacked[name]), len(starts_s))
        values[name] = np.where(
            counts == len(parts), np.bincount(period_of, stacked[name], len(starts_s)), np.nan
        )
        if len(partial := np.flatnonzero((counts > 0) & (counts < len(parts)))):
            first_s = starts_s[partial[0]]
            absent = [
                n for n, part in parts.items() if np.isnan(part.values[name][part.starts_s == first_s]).all()
            ]
            sparse = [
                n
                for n, part in parts.items()
                if np.sum(~np.isnan(part.values[name])) < np.sum(counts > 0) / 2
            ]
            columns.faults.warn(
                f"{name} is left out at {len(partial):,} of its times, where not all {len(parts)} of "
                f"{quoted(columns.labels[GROUP])} have a value; "
                f"{iso(from_epoch_s(int(first_s)))} lacks {_listed(absent)}"
                + (f". {_say_exclude(columns, sparse)}" if sparse else "")
            )
    return Periods(starts_s, rows[first], values)


def _check_each_has_values(columns: Columns, parts: dict[str, Periods]) -> None:
    """Refuse a turbine with no values at all, which would leave no period whole."""
    energies = list(filter(is_energy, next(iter(parts.values())).values))
    for name in [PRODUCTION] if PRODUCTION in energies else energies[:1]:
        empty = [turbine for turbine, part in parts.items() if np.isnan(part.values[name]).all()]
        if 0 < len(empty) < len(parts):
            raise columns.faults.refusal(
                f"{name} has no value at all for {_listed(empty)}, so no period has the sum of all "
                f"{len(parts)}. {_say_exclude(columns, empty)}",
                exclude=_pairs(columns, empty),
            )


def _pairs(columns: Columns, turbines: list[str]) -> list[str]:
    return [f"{typed(columns.labels[GROUP])}={typed(turbine)}" for turbine in turbines]


def _say_exclude(columns: Columns, turbines: list[str]) -> str:
    pairs = _pairs(columns, turbines[:SHOWN_NAMES])
    flags = " ".join(f"--exclude {shlex.quote(pair)}" for pair in pairs)
    return f"To sum the others, as if it produced nothing, set the option exclude to {' and '.join(pairs)} ({flags})"


def suggest_series(header: FileHeader, columns: Columns, starts_s: Floats) -> None:
    """Suggest `sum_by` or `where` for a file with repeated periods, from the column that tells two apart."""
    order = np.argsort(starts_s, kind="stable")
    repeats = np.flatnonzero(np.diff(starts_s[order]) == 0)
    if len(repeats) < max(1, len(order) // 4):  # a few repeats are a slip, and no second series
        return
    wanted, rows = columns.rows[order[repeats[0] : repeats[0] + 2]].tolist(), header.layout.rows()
    one, other = (next(cells for row, cells in rows if row == number) for number in wanted)
    differing = [
        at
        for at, (heading, a, b) in enumerate(zip(header.top.spelled, one, other, strict=False))
        if heading and a != b and at not in header.taken
    ]
    if turbines := [at for at in differing if _TURBINE.search(letters(header.headings[at]))]:
        columns.faults.suggest(sum_by=typed(header.headings[turbines[0]]))
    elif texts := [at for at in differing if not is_datum(one[at])]:
        columns.faults.suggest(where=[f"{typed(header.headings[texts[0]])}={typed(one[texts[0]])}"])


def _listed(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:SHOWN_NAMES])) + ", ..." * (len(names) > SHOWN_NAMES)
