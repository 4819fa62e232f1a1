"""Finding a file's header, of one row or two, and matching its headings to Windbid's columns."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, zip_longest
from typing import NamedTuple

from windbid.errors import InvalidInputError
from windbid.files.day_rows import unfolded
from windbid.files.layouts.base import HeaderCandidate, KnownLayout
from windbid.files.likely_columns import likely_column
from windbid.files.names import ROW_COLUMNS
from windbid.files.options import FileColumn, FileError, ReadOptions, Suggested, set_option, split_pairs
from windbid.files.source import (
    MAX_COLUMNS,
    MAX_SHOWN_HEADING,
    Layout,
    Row,
    Source,
    check_size,
    is_datum,
    letters,
    quoted,
    typed,
    words,
)
from windbid.files.text import text_layouts

SEARCHED_ROWS = 100
SAMPLE_ROWS = 20
MAX_HEADING = 200
SHOWN_COLUMNS = 30

# Turns a heading, as `words` spells it, into our name for that column, or None.
Vocabulary = Callable[[str], str | None]
Recogniser = Callable[[HeaderCandidate], KnownLayout]
_UNIT = re.compile(r"(?i)\W*[mk]wh?\W*")


@dataclass(frozen=True)
class FileHeader:
    """A file's header row. `positions` maps each of Windbid's column names to the columns that could be it.

    In a header of two rows, `tiers` holds the lower and the upper headings, which `headings` joins.
    """

    layout: Layout
    row: int
    headings: list[str]
    positions: dict[str, list[int]]
    below: Sequence[Row] = ()
    tiers: Sequence[list[str]] = ()
    known: KnownLayout = field(default_factory=KnownLayout)

    def __contains__(self, name: str) -> bool:
        return name in self.positions

    @cached_property
    def top(self) -> HeaderCandidate:
        return HeaderCandidate("", self.headings[:MAX_COLUMNS], self.below, None)

    @property
    def taken(self) -> set[int]:
        return {at for found in self.positions.values() for at in found}

    def columns(self) -> list[FileColumn]:
        return [
            FileColumn(typed(heading[:MAX_HEADING]), typed(self.top.sample(at)))
            for at, heading in enumerate(self.top.headings)
            if heading.strip()
        ]

    def refusal(self, cause: str, **options: Suggested) -> FileError:
        return FileError(f"{self.layout.place}, row {self.row}: {cause}", self.columns(), options)

    def lacks(self, what: str, example: str | None = None, *others: str) -> FileError:
        """Return the error for a missing column, suggesting the likeliest heading for `example` or the `others`."""
        whose = "the columns" if self.known.name is None else f"the columns of this {self.known.name}"
        cause = f"found no {what}; {whose} are {self.listed()}"
        if example is None:
            return self.refusal(cause)
        pairs = [
            f"{name}={typed(self.headings[at])}"
            for name in (example, *others)
            if (at := likely_column(name, self.top, self.known, self.taken)) is not None
        ]
        cause += f". If it has another name, {set_option('columns', f'{example}=NAME')}"
        return self.refusal(cause, columns=pairs or [f"{example}=NAME"])

    def listed(self) -> str:
        named = [quoted(heading, MAX_SHOWN_HEADING) for heading in self.headings if heading.strip()]
        return ", ".join(named[:SHOWN_COLUMNS]) + ", ..." * (len(named) > SHOWN_COLUMNS)

    def position(self, name: str) -> int:
        if name not in self:
            raise self.lacks(f"column {name}", name)
        found = self.positions[name]
        found = [at for at in found if words(self.headings[at]) == words(name)] or found
        if len(found) > 1:
            likeliest = next((at for at in found if "total" in words(self.headings[at])), found[0])
            raise self.refusal(
                f"{self._ambiguity(found)} {name}; rename one, or {set_option('columns', f'{name}=NAME')}",
                columns=[f"{name}={typed(self.headings[likeliest])}"],
            )
        return found[0]

    def position_of_heading(self, heading: str) -> int:
        found = self.matching(heading)
        if not found:
            raise self.lacks(f"column {quoted(heading, MAX_SHOWN_HEADING)}")
        if len(found) > 1:
            raise self.refusal(f"{self._ambiguity(found)} {quoted(heading)}; name one in full, or rename it")
        return found[0]

    def matching(self, wanted: str) -> list[int]:
        spelled = letters(wanted) or None
        for headings in (self.top.headings, *self.tiers) if wanted else ():
            exact = [at for at, heading in enumerate(headings) if heading.strip() == wanted]
            if found := exact or [at for at, heading in enumerate(headings) if letters(heading) == spelled]:
                return found
        return []

    def _ambiguity(self, found: list[int]) -> str:
        *most, last = (
            f"{at + 1} ({quoted(self.headings[at], MAX_SHOWN_HEADING)})" for at in found[:SHOWN_COLUMNS]
        )
        return f"columns {', '.join(most)} and {last} could {'each' if len(found) > 2 else 'both'} be"


class _RankedHeader(NamedTuple):
    known_columns: int
    guessed_columns: int
    text_cells: int
    header: FileHeader


def find_header(
    source: Source, options: ReadOptions, vocabulary: Vocabulary, recognise: Recogniser | None = None
) -> FileHeader:
    """Return a file's header: the row near the top, under any separator or sheet, with most known columns."""
    mapping = _mapping(source, options, vocabulary)

    def best_of_each(layouts: Iterable[Layout]) -> list[_RankedHeader]:
        ranked = (
            [
                _ranked(_named(header, mapping, vocabulary), title, mapping, recognise)
                for title, header in _candidates(layout)
            ]
            for layout in layouts
        )
        return [max(rows, key=_rank) for rows in ranked if rows]

    layouts = _layouts(source, options)
    guesses = best_of_each(layouts)
    if recognise is not None and not any(_has_series(guess.header) for guess in guesses):
        by_period = (unfolded(layout, _top_rows(layout), source.name, options) for layout in layouts)
        guesses = best_of_each(filter(None, by_period)) or guesses
    if not guesses:
        raise InvalidInputError(f"{source.name}: the file holds no table")
    header = max(guesses, key=_rank).header
    rivals = [guess.header for guess in guesses if guess.known_columns > 1]
    if header.layout.separator is None and len(rivals) > 1:
        raise FileError(
            f"{rivals[0].layout.place} and {rivals[1].layout.place} both hold such a table; "
            f"{set_option('sheet', 'NAME')}",
            header.columns(),
            {"sheet": header.layout.sheet or "NAME"},
        )
    if "".join(header.headings[MAX_COLUMNS:]).strip():
        raise header.refusal(f"it has more than the limit of {MAX_COLUMNS:,} columns")
    for theirs in filter(None, mapping.values()):
        header.position_of_heading(theirs)
    return header


def _has_series(header: FileHeader) -> bool:
    return "time" in header and not header.positions.keys() <= {*ROW_COLUMNS}


def _rank(guess: _RankedHeader) -> tuple[int, ...]:
    return guess[:3]


def _layouts(source: Source, options: ReadOptions) -> list[Layout]:
    check_size(source.name, len(source.data))
    if not source.data.startswith(b"PK\x03\x04"):
        return text_layouts(source, options.encoding)
    from windbid.files.workbook import workbook_layouts  # noqa: PLC0415 - openpyxl is slow to import

    return workbook_layouts(source, options.sheet)


def _mapping(source: Source, options: ReadOptions, vocabulary: Vocabulary) -> dict[str, str]:
    mapping = {}
    for ours, theirs in split_pairs(options.columns).items():
        if (name := vocabulary(words(ours))) is None:
            raise InvalidInputError(
                f"{source.name}: {quoted(ours)} is not a column that is read from such a file. "
                "In the option columns our name comes first, as in production_mwh=Output",
                "columns",
            )
        mapping[name] = theirs
    return mapping


def _top_rows(layout: Layout) -> list[Row]:
    rows: list[Row] = []
    # A fault may come from the wrong separator. If it is real, it is met again when the rows are read.
    with suppress(*[InvalidInputError] * (layout.separator is not None)):
        rows.extend(islice(layout.rows(), SEARCHED_ROWS + SAMPLE_ROWS))
    return rows


def _candidates(layout: Layout) -> Iterator[tuple[str, FileHeader]]:
    """Yield each row near the top, and each pair that could be one header, with the text above it."""
    rows = _top_rows(layout)
    title, doubtful = "", []
    for at, (row, cells) in enumerate(rows[:SEARCHED_ROWS]):
        if not "".join(cells[:MAX_COLUMNS]).strip():
            continue
        below = rows[at + 1 : at + 1 + SAMPLE_ROWS]
        if below and (pairs := stacked(cells[:MAX_COLUMNS], below[0][1][:MAX_COLUMNS])):
            joined = [" ".join(pair).strip() for pair in pairs] + cells[MAX_COLUMNS:]
            tiers = [[lower for _, lower in pairs], [upper for upper, _ in pairs]]
            both = title, FileHeader(layout, below[0][0], joined, {}, below[1:], tiers)
            # The first of equals wins, and a pair that begins with two texts may be a note above the header.
            if all(next(filter(any, pairs))):
                doubtful.append(both)
            else:
                yield both
        yield title, FileHeader(layout, row, cells, {}, below)
        title += " ".join(cells[:3])[:MAX_HEADING] + "\n"
    yield from doubtful


def _named(header: FileHeader, mapping: dict[str, str], vocabulary: Vocabulary) -> FileHeader:
    """Find the columns that the user has named, and then those that bear our names."""
    positions = {ours: found for ours, theirs in mapping.items() if (found := header.matching(theirs))}
    for headings in header.tiers or [header.top.headings]:
        settled, taken = {*mapping, *positions}, {at for found in positions.values() for at in found}
        names = [vocabulary(words(heading[:MAX_HEADING])) for heading in headings]
        # Above a row that names the times, a text over columns that we already know is only a title.
        titles = set() if "time" in names or not header.tiers else {headings[at] for at in taken}
        for at, name in enumerate(names):
            if name is not None and name not in settled and at not in taken and headings[at] not in titles:
                positions.setdefault(name, []).append(at)
    return replace(header, positions=positions)


def _ranked(
    header: FileHeader, title: str, mapping: dict[str, str], recognise: Recogniser | None
) -> _RankedHeader:
    """Rank a possible header, adding its known layout's columns unless the user has chosen value columns."""
    headings, named = header.top.headings, len(header.positions)
    texts = sum(bool(heading.strip()) and not is_datum(heading[:MAX_HEADING]) for heading in headings)
    if recognise is None or (not named and any(map(is_datum, headings[:3]))):
        return _RankedHeader(named, named, texts, header)
    known = recognise(replace(header.top, title=title))
    has_chosen = any(theirs and ours not in ROW_COLUMNS for ours, theirs in mapping.items())
    positions = dict(header.positions)
    for name, found in known.columns.items():
        taken = {at for ours, each in positions.items() for at in each if (ours, name) != ("date", "time")}
        free = [at for at in found if at not in taken]
        if free and name not in {*positions, *mapping} and (name in ROW_COLUMNS or not has_chosen):
            positions[name] = free
    found_header = replace(header, positions=positions, known=known)
    return _RankedHeader(named if known.name is None else len(positions), len(positions), texts, found_header)


def stacked(upper: list[str], lower: list[str]) -> list[tuple[str, str]] | None:
    """Return each column's upper and lower heading, or None if the rows are not one header.

    A merged cell is saved as its text and then blanks, in a workbook as in CSV. One that begins in the first
    column is a title.

    >>> stacked(["time", "Production", ""], ["", "North", "South"])
    [('time', ''), ('Production', 'North'), ('Production', 'South')]
    """
    pairs = [(above.strip(), below.strip()) for above, below in zip_longest(upper, lower, fillvalue="")]
    first = next((at for at, pair in enumerate(pairs) if any(pair)), 0)
    if not any(map(all, pairs)) or any(map(is_datum, [*upper, *lower])):
        return None
    is_merged = False
    for at in range(first + 2, len(pairs)):
        (parent, sibling), (above, below) = pairs[at - 1], pairs[at]
        ends_with_unit = _UNIT.fullmatch(sibling) and not _UNIT.fullmatch(below)
        if not above and below and sibling and not ends_with_unit:
            pairs[at] = parent, below
            is_merged |= bool(parent)
    if all(pairs[first]) and pairs[first][0] != pairs[first][1] and not is_merged:
        return None  # a title and a header, or a header and its units
    return [(above, "" if below == above else below) for above, below in pairs]
