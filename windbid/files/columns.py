"""The cells below a file's header, by column, and the bad rows that are found among them."""

from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import dropwhile, islice

import numpy as np

from windbid.files.header import SAMPLE_ROWS, FileHeader
from windbid.files.layouts.base import KnownLayout
from windbid.files.moments import is_moment
from windbid.files.options import FileColumn, FileError, ReadOptions, Suggested, split_pairs
from windbid.files.source import TOTALS, UNCALCULATED, Row, letters, quoted, typed
from windbid.market.arrays import Ints

SHOWN_ROWS = 20
# A column is kept as one string, at a tenth of a list's memory. A file that holds this is refused.
BETWEEN_CELLS = "\0"
CHUNK_ROWS = 2000


class Faults:
    def __init__(self, place: str, columns: Sequence[FileColumn] = ()) -> None:
        self.place = place
        self.columns = columns
        self.warnings: list[str] = []
        self._suggested: dict[str, Suggested] = {}
        self._rows: list[Ints] = []
        self._shown: dict[int, tuple[str, str | None]] = {}

    def add(self, rows: Sequence[int] | Ints, cause: Callable[[int], str], fix: str | None = None) -> None:
        """Mark the file's `rows` as bad. `cause` gives the message for a position in `rows`."""
        if len(rows):
            self._rows.append(np.asarray(rows))
            for at in np.argsort(rows)[:SHOWN_ROWS].tolist():
                self._shown.setdefault(int(rows[at]), (cause(at), fix))

    def __bool__(self) -> bool:
        return bool(self._rows)

    def suggest(self, **options: Suggested) -> None:
        """Name the options that would probably mend the bad rows."""
        self._suggested |= options

    def warn(self, doubt: str) -> None:
        self.warnings.append(f"{self.place}: {doubt}")

    def check(self) -> None:
        """Refuse the file if any row is bad."""
        if not self._rows:
            return
        count = len(np.unique(np.concatenate(self._rows)))
        shown = sorted(self._shown.items())[:SHOWN_ROWS]
        lines = [f"row {row}: {cause}" for row, (cause, _) in shown]
        fixes = list(dict.fromkeys(f"{fix[0].upper()}{fix[1:]}." for _, (_, fix) in shown if fix is not None))
        if count == 1:
            raise FileError(". ".join([f"{self.place}, {lines[0]}", *fixes]), self.columns, self._suggested)
        if count > len(lines):
            lines.append(f"and {count - len(lines):,} more")
        listed = [f"  {line}" for line in lines]
        message = "\n".join([f"{self.place}: {count:,} bad rows", *listed, *fixes])
        raise FileError(message, self.columns, self._suggested)

    def refusal(self, cause: str, row: int | None = None, **options: Suggested) -> FileError:
        """Return the error for a fault of the whole file. Bad rows are raised first, since they may be its cause."""
        self.check()
        return FileError(
            f"{self.place}{'' if row is None else f', row {row}'}: {cause}", self.columns, options
        )


@dataclass(frozen=True)
class Columns:
    """A file's cells by column. `rows` holds each entry's row; a label is a heading and any unit below it."""

    rows: Ints
    labels: dict[str, str]
    joined: dict[str, str]
    separator: str | None
    faults: Faults
    known: KnownLayout = field(default_factory=KnownLayout)

    def cells(self, name: str) -> list[str]:
        return self.joined[name].split(BETWEEN_CELLS)

    def of_rows(self, rows: Ints) -> "Columns":
        """Return a copy without cells, for reporting faults in entries that were picked or merged."""
        return replace(self, rows=rows, joined={})

    def fault(
        self, entries: Sequence[int] | Ints, cause: Callable[[int], str], fix: str | None = None
    ) -> None:
        self.faults.add(self.rows[list(entries)], lambda at: cause(int(entries[at])), fix)

    def fault_cells(
        self, name: str, entries: Sequence[int] | Ints, cause: str, fix: str | None = None
    ) -> None:
        if len(entries):
            cells = self.cells(name)
            self.fault(entries, lambda entry: f"{name} {quoted(cells[entry])} {cause}", fix)


def read_columns(header: FileHeader, names: Iterable[str], options: ReadOptions) -> Columns:
    """Gather the named columns, of which the first holds the times."""
    positions = {name: header.position(name) for name in names}
    labels = {name: header.headings[at] for name, at in positions.items()}
    faults = Faults(header.layout.place, header.columns())
    body = _filtered(_data_rows(header, positions, labels, faults), header, options, faults)
    rows = array("q")
    chunks: dict[str, list[str]] = {name: [] for name in positions}
    while chunk := list(islice(body, CHUNK_ROWS)):
        rows.extend([row for row, _ in chunk])
        for name, at in positions.items():
            chunks[name].append(BETWEEN_CELLS.join([cells[at] for _, cells in chunk]))
    if not rows:
        wanted = " and ".join(map(quoted, options.where))
        if options.exclude and header.below and not wanted:
            raise faults.refusal(f"no row is left without {' and '.join(map(quoted, options.exclude))}")
        if header.known.rows is not None and header.below:
            raise faults.refusal(f"no row is {header.known.rows.wanted}{f' and has {wanted}' * bool(wanted)}")
        raise faults.refusal(f"no row has {wanted}" if wanted else "there are no rows below the header")
    for doubt in header.layout.warnings:
        faults.warn(doubt)
    joined = {name: BETWEEN_CELLS.join(chunks.pop(name)) for name in positions}
    columns = Columns(np.array(rows), labels, joined, header.layout.separator, faults, header.known)
    _check_calculated(columns)
    return columns


def with_wanted_rows(header: FileHeader, options: ReadOptions) -> FileHeader:
    """Refill a header's sample rows from those that `where` picks: the first may be another signal's."""
    if not (options.where or options.exclude):
        return header
    rows = _data_rows(header, {"time": header.position("time")}, {"time": ""}, Faults(""))
    return replace(header, below=list(islice(_filtered(rows, header, options, Faults("")), SAMPLE_ROWS)))


def _check_calculated(columns: Columns) -> None:
    for name, joined in columns.joined.items():
        if UNCALCULATED in joined:
            raise columns.faults.refusal(
                f"{quoted(columns.labels[name])} holds formulas that were never calculated, as when a program "
                "writes the workbook. Open it in a spreadsheet, recalculate it, save it and try again",
                columns.rows[columns.cells(name).index(UNCALCULATED)],
            )


def _filtered(rows: Iterator[Row], header: FileHeader, options: ReadOptions, faults: Faults) -> Iterator[Row]:
    if options.exclude:
        rows = _without_excluded(rows, header, options.exclude, faults)
    wanted = {
        header.position_of_heading(name): text.casefold() for name, text in split_pairs(options.where).items()
    }
    if (known := header.known.rows) is not None:
        rows = (row for row in rows if known.keeps(row[1]))
    if not wanted:
        return rows
    return (row for row in rows if all(row[1][at].strip().casefold() == text for at, text in wanted.items()))


def _without_excluded(
    rows: Iterator[Row], header: FileHeader, pairs: Sequence[str], faults: Faults
) -> Iterator[Row]:
    excluded = {
        (header.position_of_heading(name), typed(text).casefold()): pair
        for pair in pairs
        for name, text in split_pairs((pair,)).items()
    }
    positions, unmet = {at for at, _ in excluded}, dict(excluded)
    spelled = lru_cache(1024)(lambda cell: typed(cell).casefold())
    for row in rows:
        met = [key for at in positions if (key := (at, spelled(row[1][at]))) in excluded]
        for key in met:
            unmet.pop(key, None)
        if not met:
            yield row
    for pair in unmet.values():
        faults.warn(f"no row has {quoted(pair)}, so the option exclude leaves out nothing for it")


def _data_rows(
    header: FileHeader, positions: dict[str, int], labels: dict[str, str], faults: Faults
) -> Iterator[Row]:
    """Yield rows that reach the last heading. Units go to `labels`, and misshapen rows to `faults`."""
    width, time_at = len(header.headings), next(iter(positions.values()))
    named_width = max(at for at, heading in enumerate(header.headings) if heading.strip()) + 1
    least_width = time_at + 2 if header.known.has_short_rows else named_width - header.known.ends_with_label
    misshapen, widths = array("q"), array("q")
    for row, cells in dropwhile(lambda row: row[0] <= header.row, header.layout.rows()):
        if len(cells) == width and cells[time_at][:1].isdigit() and cells[0].lower() not in TOTALS:
            yield row, cells
            continue
        padded = cells + [""] * (named_width - len(cells))
        if not any(cells) or _holds_no_data(padded[:named_width], header.headings, time_at):
            continue
        if row == header.row + 1 and not any(
            char.isdigit() for at in positions.values() for char in padded[at]
        ):
            labels.update({name: f"{labels[name]} {padded[at]}" for name, at in positions.items()})
        elif header.layout.separator is None or len(cells) == width:
            yield row, padded
        elif len(cells) < least_width or "".join(cells[named_width:]).strip():
            misshapen.append(row)
            widths.append(len(cells))
        else:
            yield row, padded
    faults.add(
        misshapen,
        lambda at: f"the header has {named_width} cells and this row {widths[at]}",
        "look for a row that is cut short, a stray quotation mark, or a separator inside a number or a note",
    )


def _holds_no_data(cells: list[str], headings: list[str], time_at: int) -> bool:
    """Spot a blank row, a comment, a code fence, a row of totals or the header of a file joined on."""
    first = next((cell.strip() for cell in cells if cell.strip()), "")
    if any(char.isdigit() for char in cells[time_at]) and not first.startswith("# "):
        # Times such as 201702140000 are numbers, so a row of totals may hold their sum.
        return (
            letters(first) in TOTALS
            and cells[time_at].isdigit()
            and len(cells[time_at]) > 12
            and not is_moment(cells[time_at])
        )
    is_header = cells[1:] == headings[1 : len(cells)]  # the first cell may begin with a byte-order mark
    is_total = not TOTALS.isdisjoint(map(letters, (first, cells[time_at])))
    return not first or first.startswith(("# ", "```")) or is_total or is_header
