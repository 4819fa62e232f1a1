"""A file's possible header, and the known layout that a recogniser returns for it."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from windbid.files.source import Row, first_filled, words

DANISH_TIME = "Europe/Copenhagen"


class RowFilter(NamedTuple):
    """Picks the rows of a known layout to read. `wanted` completes the refusal "no row is ..."."""

    keeps: Callable[[list[str]], bool]
    wanted: str


@dataclass(frozen=True)
class KnownLayout:
    """The defaults for one provider's export, unless the file or an option differs. Columns are positions."""

    name: str | None = None
    columns: Mapping[str, list[int]] = field(default_factory=dict)
    # Suggested, but never taken unasked: an area's wind is seldom the farm's.
    likely: Mapping[str, list[int]] = field(default_factory=dict)
    # Each of these must hold one value throughout, or the file mixes meters, areas or fuels.
    series: Sequence[int] = ()
    rows: RowFilter | None = None
    timezone: str | None = None
    unit: str | None = None
    currency: str = ""
    decimal_mark: str | None = None
    # Dates with this mark have the day first. A spreadsheet that reorders them also changes the mark.
    date_mark: str | None = None
    # Says whether a cell of the column `quality` means measured, estimated or missing.
    quality: Callable[[str], str] | None = None
    may_mark_ends: bool = False
    # The last heading is only a label, and rows may have no cell for it.
    ends_with_label: bool = False
    # Rows leave out their last cells when those are empty.
    has_short_rows: bool = False
    # An auction's prices. Only the file's name tells which auction, and `columns` has them if it does.
    auction_prices: Sequence[int] = ()


@dataclass(frozen=True)
class HeaderCandidate:
    """A row that may be the header, with the text above it and the first rows below it."""

    title: str
    headings: list[str]
    below: Sequence[Row]
    area: str | None
    file_name: str = ""

    @cached_property
    def spelled(self) -> list[str]:
        return [words(heading[:200]) for heading in self.headings]

    def find(self, pattern: str) -> list[int]:
        """Return the columns whose whole heading, as `words` spells it, fits the pattern."""
        fits = re.compile(pattern).fullmatch
        return [at for at, heading in enumerate(self.spelled) if fits(heading)]

    def sample(self, at: int) -> str:
        return first_filled(self.below, at)

    def of_area(self, columns: list[int]) -> list[int]:
        return [at for at in columns if self.names_area(self.headings[at])]

    def rows_of_area(self, columns: list[int]) -> RowFilter | None:
        if self.area is None or not columns:
            return None
        return RowFilter(lambda cells: self.names_area(cells[columns[0]]), f"for {self.area}")

    def names_area(self, text: str) -> bool:
        return self.area is None or self.area in text.upper()
