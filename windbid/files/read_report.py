"""What was read from a file, and how."""

from typing import NamedTuple

from windbid.files.cells import MAX_SHOWN_HEADING, quoted
from windbid.files.refusal import FileColumn, FileError, Suggested
from windbid.market.arrays import Floats, Ints


class ReadReport(NamedTuple):
    """`used` and `units` go by our names for the columns. `timezone` is None if every time had an offset."""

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


class FileSeries(NamedTuple):
    """Rows that do not overlap, oldest first, each with its own length and its row in the file.

    Energy is MWh in the row, prices are EUR/MWh, and NaN is no value.
    """

    starts_s: Ints
    minutes: Ints
    rows: Ints
    values: dict[str, Floats]
    warnings: list[str]
    account: ReadReport
