"""What text files and workbooks are both turned into: numbered rows of text."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

Row = tuple[int, list[str]]

# The decimal mark of a workbook's numeric cells, which hold their value whatever marks its text cells use.
STORED_POINT = "\N{DECIMAL SEPARATOR KEY SYMBOL}"


class Layout(NamedTuple):
    """One way to see a file as rows: a worksheet, or text cut at a separator."""

    place: str
    separator: str | None
    rows: Callable[[], Iterator[Row]]


def quoted(text: str) -> str:
    """Show a user's text in a message: short, and with control characters escaped."""
    text = text.strip().replace(STORED_POINT, ".")
    return repr(text if len(text) <= 40 else text[:40] + "...")
