"""Files that hold several series in their rows: a row for each turbine, meter or area."""

import re
from typing import NamedTuple

import numpy as np

from windbid.files.cells import is_datum, letters, quoted, typed, words
from windbid.files.columns import TOTALS, Columns
from windbid.files.header import FileHeader
from windbid.files.names import is_energy
from windbid.files.options import ReadOptions, set_option
from windbid.files.periods import Periods, by_period
from windbid.market.arrays import Floats, Ints
from windbid.market.periods import from_epoch_s, iso

GROUP = "sum_by"
MAX_GROUPS = 1000
SHOWN_NAMES = 10
_NAMED_TOTAL = re.compile(r"(^|_)(total|sum|i_alt)(_|$)")
_TURBINE = re.compile(
    r"turb|wtg|wec|wea|m.lle|anlage|title|device|^(unit|asset|station)(id|name)?$|^(id|name|navn)$"
)


class Groups(NamedTuple):
    """The name of each turbine, and the number of each entry's."""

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
            columns.faults.warn(
                f"{name} is left out at {len(partial):,} of its times, where not all {len(parts)} of "
                f"{quoted(columns.labels[GROUP])} have a value; "
                f"{iso(from_epoch_s(int(first_s)))} lacks {_listed(absent)}"
            )
    return Periods(starts_s, rows[first], values)


def suggest_series(header: FileHeader, columns: Columns, starts_s: Floats) -> None:
    """Look at two rows of one period for the column that tells them apart."""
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
