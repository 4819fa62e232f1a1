"""The series read from a file, the report of how they were read, and their resampling."""

from typing import NamedTuple

import numpy as np

from windbid.files.names import FORWARD_PRICE, PRODUCTION, SOLD, is_energy
from windbid.files.options import FileColumn, FileError, Suggested
from windbid.files.source import MAX_SHOWN_HEADING, check_size, quoted
from windbid.market.arrays import Floats, Ints
from windbid.market.periods import from_epoch_s, iso


class ReadReport(NamedTuple):
    """How a file was read. `used` and `units` go by Windbid's column names; `timezone` is None if unneeded."""

    place: str
    layout: str | None
    columns: list[FileColumn]
    used: dict[str, str]
    units: dict[str, str]
    timezone: str | None
    row_minutes: list[int]
    is_length_stated: bool
    notes: list[str]

    def describe(self) -> str:
        units = self.units | ({} if self.timezone is None else {"time": self.timezone})
        parts = [
            f"{name}{f' from {quoted(heading, MAX_SHOWN_HEADING)}' * (heading != name)}"
            f"{f' in {units.get(name)}' * (name in units)}"
            for name, heading in self.used.items()
        ]
        rows = f"rows of {' and '.join(map(str, self.row_minutes))} minutes"
        return f"{self.place}: {'; '.join(filter(None, [self.layout, ', '.join(parts), rows, *self.notes]))}"

    def refusal(self, cause: str, row: int | None = None, **options: Suggested) -> FileError:
        return FileError(
            f"{self.place}{'' if row is None else f', row {row}'}: {cause}", self.columns, options
        )


class FileIssues(NamedTuple):
    """Every forecast in a file that says when each was issued."""

    starts_s: Ints
    minutes: Ints
    issued_s: Floats
    forecast_mwh: Floats


class FileSeries(NamedTuple):
    """The values read from a file, oldest first. Rows do not overlap, and each has its own length.

    Energy is MWh in the row, prices are EUR/MWh, and NaN is no value. With `issues`, the forecast is their newest.
    """

    starts_s: Ints
    minutes: Ints
    rows: Ints
    values: dict[str, Floats]
    warnings: list[str]
    account: ReadReport
    issues: FileIssues | None = None


def in_periods(series: FileSeries, minutes: int) -> FileSeries:
    """Resample a series to periods of `minutes`, sharing out energy and averaging prices by time.

    A period that the rows cover only in part has no value, and is counted in a warning.
    """
    period_s, ends_s = minutes * 60, series.starts_s + series.minutes * 60
    counts = (ends_s - 1) // period_s - series.starts_s // period_s + 1
    check_size(series.account.place, 0, int(counts.sum()) if minutes < series.minutes.max() else 0)
    # A piece is the part of one row that lies in one period.
    row = np.repeat(np.arange(len(counts)), counts)
    in_s = (
        series.starts_s[row] // period_s + np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    ) * period_s
    piece_s = np.minimum(ends_s[row], in_s + period_s) - np.maximum(series.starts_s[row], in_s)
    starts_s, first = np.unique(in_s, return_index=True)
    is_whole = np.add.reduceat(piece_s, first) == period_s

    pieces = {
        name: column[row] / ((series.minutes[row] * 60 if is_energy(name) else period_s) / piece_s)
        for name, column in series.values.items()
    }
    values = {name: np.where(is_whole, np.add.reduceat(each, first), np.nan) for name, each in pieces.items()}
    if FORWARD_PRICE in values and SOLD in values:  # weighted, so that the period earns what its rows did
        paid_eur = np.where(pieces[SOLD] == 0, 0, pieces[SOLD] * series.values[FORWARD_PRICE][row])
        is_mixed = (values[SOLD] > 0) & (np.diff(first, append=len(row)) > 1)
        np.divide(np.add.reduceat(paid_eur, first), values[SOLD], out=values[FORWARD_PRICE], where=is_mixed)

    warnings = []
    for name, column in values.items():
        is_partial = np.isnan(column) & np.logical_or.reduceat(~np.isnan(pieces[name]), first)
        if is_partial.any() and name != "activation_price":  # which is empty whenever nothing is activated
            warnings.append(
                f"{name} is left out of {is_partial.sum():,} of {len(column):,} periods of {minutes} minutes, "
                f"which the rows cover only in part; "
                f"the first starts {iso(from_epoch_s(int(starts_s[is_partial.argmax()])))}"
            )
    if PRODUCTION in values and (
        spread := np.sum((series.minutes > minutes) & ~np.isnan(series.values[PRODUCTION]))
    ):
        warnings.append(f"{spread:,} readings are longer than {minutes} minutes, and each is spread evenly")
    return FileSeries(
        starts_s,
        np.full(len(starts_s), minutes),
        series.rows[row[first]],
        values,
        [*series.warnings, *(f"{series.account.place}: {each}" for each in warnings)],
        series.account,
    )
