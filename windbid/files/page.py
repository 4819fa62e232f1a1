"""The rows of a web page's tables. Nord Pool's yearly files, and other exports named .xls, are such pages."""

from collections.abc import Iterator
from html.parser import HTMLParser

from windbid.errors import InvalidInputError
from windbid.files.cells import Layout
from windbid.files.source import MAX_COLUMNS, Source

PIECE = 64 * 1024
MAX_PAGE_BYTES = 64 * 1024**2


def page_layout(source: Source, encoding: str) -> Layout:
    head = source.data[:PIECE].decode(encoding, "replace").lower()
    if "<tr" not in head or len(source.data) > MAX_PAGE_BYTES:
        raise InvalidInputError(f"{source.name}: this is HTML or XML; save it as CSV or xlsx")
    text = source.data.decode(encoding, "replace")
    return Layout(source.name, None, lambda: enumerate(_cells(source.name, text), 1))


def _cells(name: str, text: str) -> Iterator[list[str]]:
    parser = _Rows(name)
    for at in range(0, len(text), PIECE):
        try:
            parser.feed(text[at : at + PIECE])
        except AssertionError:  # which is how the parser refuses a broken declaration
            raise InvalidInputError(
                f"{name}: the web page is damaged; save its table as CSV or xlsx"
            ) from None
        yield from parser.rows[:-1]
        del parser.rows[:-1]
    yield from parser.rows


class _Rows(HTMLParser):
    """Writes a cell that spans others as a workbook does: its text, and then blanks."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name
        self.rows: list[list[str]] = []
        self._open: int | None = None
        self._spanned_rows: dict[int, int] = {}

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.rows.append([])
            self._open = None
            self._spanned_rows = {at: left - 1 for at, left in self._spanned_rows.items() if left > 1}
        elif tag in {"td", "th"} and self.rows:
            cells = self.rows[-1]
            while len(cells) in self._spanned_rows:
                cells.append("")
            if len(cells) > MAX_COLUMNS:
                raise InvalidInputError(f"{self.name}: has more than the limit of {MAX_COLUMNS:,} columns")
            spans = {name: int(size) for name, size in attrs if size and size.isdecimal() and len(size) < 4}
            self._open = len(cells)
            cells.extend([""] * max(spans.get("colspan", 1), 1))
            self._spanned_rows |= dict.fromkeys(range(self._open, len(cells)), spans.get("rowspan", 1))
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in {"td", "th", "tr", "table"}:
            self._open = None

    def handle_data(self, data: str) -> None:
        if self._open is not None:
            self.rows[-1][self._open] += data
