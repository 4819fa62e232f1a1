"""A file's bytes, its size limits, and the numbered rows of text that every format is turned into."""

import io
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, Self

from windbid.errors import InvalidInputError

MAX_BYTES = 1024**3
MAX_ROWS = 5_000_000
MAX_COLUMNS = 1000
BLOCK_BYTES = 1024**2
Row = tuple[int, list[str]]

# The decimal mark of a workbook's numeric cells, which hold their value whatever marks its text cells use.
STORED_POINT = "\N{DECIMAL SEPARATOR KEY SYMBOL}"
# Stands for a formula that was saved with no result, or with a 0 that no program worked out.
UNCALCULATED = "0 (never calculated)"
MAX_SHOWN_HEADING = 120
TOTALS = {
    "total",
    "totals",
    "grandtotal",
    "sum",
    "ialt",
    "average",
    "gennemsnit",
    "mean",
    "min",
    "max",
    "summe",
}
_DATUM = re.compile(r"\s*[-+−(]?\d(?:[\W\d]*(?:[mkMK][wW][hH]?)?$|.*\d:\d\d|\d{7}| \(never)")


class Source(NamedTuple):
    """A file's content, with the name that messages call it by."""

    name: str
    data: bytes

    @classmethod
    def from_path(cls, path: str | Path) -> Self:
        name, file, content = str(path), Path(path), io.BytesIO()
        try:
            check_size(name, file.stat().st_size)
            with file.open("rb") as stream:
                while content.write(stream.read(BLOCK_BYTES)):
                    check_size(name, content.tell())  # a pipe states no size
        except FileNotFoundError:
            raise InvalidInputError(f"{name}: there is no such file") from None
        except IsADirectoryError:
            raise InvalidInputError(f"{name}: this is a folder, not a file") from None
        except OSError as error:
            raise InvalidInputError(f"{name}: cannot be read ({error.strerror})") from None
        return cls(name, content.getvalue())


def check_size(name: str, size_bytes: int, rows: int = 0) -> None:
    if size_bytes > MAX_BYTES or rows > MAX_ROWS:
        limit = f"{MAX_ROWS:,} rows" if rows > MAX_ROWS else f"{MAX_BYTES / 1024**2:,.0f} MiB, unpacked"
        raise InvalidInputError(f"{name}: holds more than the limit of {limit}; split it or cut its span")


class Layout(NamedTuple):
    """One way to see a file as rows: a worksheet, or text cut at a separator."""

    place: str
    separator: str | None
    rows: Callable[[], Iterator[Row]]
    sheet: str | None = None
    warnings: Collection[str] = ()  # complete once the rows have been read


def quoted(text: str, longest: int = 40) -> str:
    """Show a user's text in a message: short, and with control characters escaped."""
    text = text.strip().replace(STORED_POINT, ".")
    return repr(text if len(text) <= longest else text[:longest] + "...")


def typed(text: str) -> str:
    """Spell a heading or a cell as it would be typed in an option: on one line, with nothing unprintable."""
    return "".join(filter(str.isprintable, " ".join(text.replace(STORED_POINT, ".").split())))


def words(heading: str) -> str:
    """Spell a heading without its case and punctuation.

    >>> words(" Production (MWh)")
    'production_mwh'
    """
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", heading).casefold()))


def letters(heading: str) -> str:
    return words(heading).replace("_", "")


def is_datum(cell: str) -> bool:
    """Tell whether a cell holds a number or a time, and so is not a heading."""
    return _DATUM.match(cell) is not None


def first_filled(rows: Iterable[Row], at: int) -> str:
    """Return a column's first value, from the rows that hold a number or a time."""
    return next(
        (
            cells[at].strip()[:MAX_SHOWN_HEADING]
            for _, cells in rows
            if cells[at : at + 1] and cells[at].strip() and any(map(is_datum, cells))
        ),
        "",
    )
