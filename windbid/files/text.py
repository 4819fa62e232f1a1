"""Rows of a text file: delimited, plain or gzipped, or an HTML table such as Nord Pool's yearly .xls."""

import codecs
import csv
import gzip
import io
import zlib
from collections.abc import Iterator
from functools import partial
from html.parser import HTMLParser

from windbid.errors import InvalidInputError
from windbid.files.options import set_option
from windbid.files.source import BLOCK_BYTES, MAX_COLUMNS, Layout, Row, Source, check_size

SEPARATORS = ",;\t|"
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"{": "JSON",
    b"[{": "JSON",
    b"[\n": "JSON",
}
PIECE = 64 * 1024
MAX_PAGE_BYTES = 64 * 1024**2


def text_layouts(source: Source, stated_encoding: str | None) -> list[Layout]:
    try:
        encoding = _checked_encoding(source, stated_encoding)
    except (OSError, EOFError, zlib.error) as error:
        raise InvalidInputError(f"{source.name}: the gzip file is damaged or cut short ({error})") from None
    if _is_markup(source, encoding):
        return [page_layout(source, encoding)]
    layouts = [Layout(source.name, mark, partial(_rows, source, encoding, mark)) for mark in SEPARATORS]
    return [*layouts, Layout(source.name, ",", partial(_unwrapped_rows, source, encoding))]


def _is_markup(source: Source, encoding: str) -> bool:
    return source.data[:256].decode(encoding, "replace").lstrip().startswith("<")


def _unwrapped_rows(source: Source, encoding: str) -> Iterator[Row]:
    """Read lines that a spreadsheet took for one cell each, and so saved within another pair of quotes."""
    for number, cells in _rows(source, encoding, ";"):
        is_wrapped = len(cells) == 1 and '"' in cells[0] and len(cells[0].splitlines()) == 1
        yield number, next(csv.reader([cells[0].strip()])) if is_wrapped else cells


def _unpacked(source: Source) -> io.BytesIO | gzip.GzipFile:
    stream = io.BytesIO(source.data)
    return gzip.GzipFile(fileobj=stream) if source.data.startswith(b"\x1f\x8b") else stream


def _checked_encoding(source: Source, stated: str | None) -> str:
    head = _unpacked(source).read(64)
    if not head:
        raise InvalidInputError(f"{source.name}: the file is empty")
    for signature, kind in OTHER_FORMATS.items():
        if head.startswith(signature):
            raise InvalidInputError(f"{source.name}: this is {kind}; save it as CSV or xlsx")
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if head.startswith(mark)), stated)
    if marked is None and head.count(0) > len(head) // 3:
        marked = "utf-16-be" if head[0] == 0 else "utf-16-le"
    # Digits and separators are the same in every code page, so the last resort can only garble a name.
    for encoding in [marked] if marked is not None else ["utf-8", "cp1252", "latin-1"]:
        if _decodes(source, encoding):
            return encoding
    raise InvalidInputError(
        f"{source.name}: this is not {marked or 'readable'} text, or it is damaged; "
        f"save it as CSV or xlsx, or {set_option('encoding', 'NAME')}"
    )


def _decodes(source: Source, encoding: str) -> bool:
    """Tell whether a file decodes in `encoding`. It is streamed, so one past the limits is refused unparsed."""
    stream, decoder, lines = _unpacked(source), codecs.getincrementaldecoder(encoding)(), 0
    while block := stream.read(BLOCK_BYTES):
        is_last = len(block) < BLOCK_BYTES
        try:
            text = decoder.decode(block, is_last)
        except UnicodeError:
            return False
        line_ends = max(text.count("\n"), text.count("\r"))
        if "\0" in text or not (line_ends or is_last):
            return False
        lines += line_ends
        check_size(source.name, stream.tell(), lines)
    return True


def _rows(source: Source, encoding: str, separator: str) -> Iterator[Row]:
    lines = io.TextIOWrapper(_unpacked(source), encoding, errors="replace", newline="")
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True), 1
    while True:
        try:
            for cells in reader:
                yield number, cells
                number = reader.line_num + 1
        except csv.Error as error:
            if reader.line_num > number or "expected after" not in str(error):
                raise InvalidInputError(
                    f"{source.name}, row {number}: a quotation mark is not closed, or a cell is far too long"
                ) from None
            yield number, ["(misplaced quotation mark)"]  # harmless in a title; a bad row among the data
            number += 1
        else:
            return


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
    """Parses HTML tables into rows. A cell that spans others becomes its text and then blanks."""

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
