"""Finding the row that names the columns, and which of them we know."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from app.errors import InvalidInputError
from app.feeds.files.cells import Layout, quoted
from app.feeds.files.options import ReadOptions, set_option, split_pairs
from app.feeds.files.source import MAX_COLUMNS, Source, check_size
from app.feeds.files.text import text_layouts

SEARCHED_ROWS = 100
MAX_HEADING = 200

# Turns a heading, as `words` spells it, into our name for that column, or None.
Vocabulary = Callable[[str], str | None]


def words(heading: str) -> str:
    """Spell a heading without its case and punctuation.

    >>> words(" Production (MWh)")
    'production_mwh'
    """
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", heading).casefold()))


def letters(heading: str) -> str:
    return words(heading).replace("_", "")


@dataclass(frozen=True)
class Header:
    """`positions` holds, for each of our names, every column that could be meant."""

    layout: Layout
    row: int
    headings: list[str]
    positions: dict[str, list[int]]

    def __contains__(self, name: str) -> bool:
        return name in self.positions

    def refusal(self, cause: str) -> InvalidInputError:
        return InvalidInputError(f"{self.layout.place}, row {self.row}: {cause}")

    def lacks(self, what: str, example: str | None = None) -> InvalidInputError:
        named = [quoted(heading) for heading in self.headings if heading.strip()]
        cause = f"found no {what}; the columns are {', '.join(named[:30])}{', ...' * (len(named) > 30)}"
        if example is not None:
            cause += f". If it has another name, {set_option('columns', f'{example}=NAME')}"
        return self.refusal(cause)

    def position(self, name: str) -> int:
        if name not in self:
            raise self.lacks(f"column {name}", name)
        found = self.positions[name]
        exact = [at for at in found if words(self.headings[at]) == words(name)]
        return self._only(exact or found, name, f", or {set_option('columns', f'{name}=NAME')}")

    def position_of_heading(self, heading: str) -> int:
        found = _matching(self.headings, heading)
        if not found:
            raise self.lacks(f"column {quoted(heading)}")
        return self._only(found, quoted(heading))

    def _only(self, found: list[int], name: str, other_fix: str = "") -> int:
        if len(found) > 1:
            rivals = " and ".join(f"{at + 1} ({quoted(self.headings[at])})" for at in found[:2])
            raise self.refusal(f"columns {rivals} could both be {name}; rename one{other_fix}")
        return found[0]


class _Guess(NamedTuple):
    known_columns: int
    filled_cells: int
    header: Header


def find_header(source: Source, options: ReadOptions, vocabulary: Vocabulary) -> Header:
    """Take the row near the top, under any separator or on any sheet, that names most of our columns."""
    mapping = _mapping(source, options, vocabulary)
    guesses = [
        max(rows, key=_rank)
        for layout in _layouts(source, options)
        if (rows := list(_guesses(layout, mapping, vocabulary)))
    ]
    if not guesses:
        raise InvalidInputError(f"{source.name}: the file holds no table")
    header = max(guesses, key=_rank).header
    rivals = [guess.header for guess in guesses if guess.known_columns > 1]
    if header.layout.separator is None and len(rivals) > 1:
        raise InvalidInputError(
            f"{rivals[0].layout.place} and {rivals[1].layout.place} both hold such a table; "
            f"{set_option('sheet', 'NAME')}"
        )
    if "".join(header.headings[MAX_COLUMNS:]).strip():
        raise header.refusal(f"it has more than the limit of {MAX_COLUMNS:,} columns")
    for theirs in filter(None, mapping.values()):
        header.position_of_heading(theirs)
    return header


def _rank(guess: _Guess) -> tuple[int, int]:
    return guess.known_columns, guess.filled_cells


def _layouts(source: Source, options: ReadOptions) -> list[Layout]:
    check_size(source.name, len(source.data))
    if not source.data.startswith(b"PK\x03\x04"):
        return text_layouts(source, options.encoding)
    from app.feeds.files.workbook import workbook_layouts  # noqa: PLC0415 - openpyxl is slow to import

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


def _guesses(layout: Layout, mapping: dict[str, str], vocabulary: Vocabulary) -> Iterable[_Guess]:
    # A fault may come from the wrong separator. If it is real, it is met again when the rows are read.
    with suppress(*[InvalidInputError] * (layout.separator is not None)):
        for row, cells in islice(layout.rows(), SEARCHED_ROWS):
            headings = cells[:MAX_COLUMNS]
            positions = {
                ours: found for ours, theirs in mapping.items() if (found := _matching(headings, theirs))
            }
            taken = {at for found in positions.values() for at in found}
            for at, heading in enumerate(headings):
                name = vocabulary(words(heading[:MAX_HEADING]))
                if name is not None and name not in mapping and at not in taken:
                    positions.setdefault(name, []).append(at)
            if filled := sum(bool(heading.strip()) for heading in headings):
                yield _Guess(len(positions), filled, Header(layout, row, cells, positions))


def _matching(headings: list[str], wanted: str) -> list[int]:
    if not wanted:
        return []
    exact = [at for at, heading in enumerate(headings) if heading.strip() == wanted]
    return exact or [
        at for at, heading in enumerate(headings) if letters(heading) == (letters(wanted) or None)
    ]
