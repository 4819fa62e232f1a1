"""Opening a workbook with only the parts that give its cells' values, and refusing one that is bloated.

Time and memory go by the number of XML elements, so these are counted before any is parsed.
"""

import copy
import io
import re
import zipfile
from typing import IO, Any, NamedTuple

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.worksheet._read_only import ReadOnlyWorksheet
from openpyxl.xml.constants import SHARED_STRINGS

from windbid.errors import InvalidInputError
from windbid.files.source import BLOCK_BYTES, Source

MAX_SHEETS = 1000
MAX_HELD_ELEMENTS = 150_000  # parsed into memory together: the styles and settings, or one row
MAX_PART_BYTES = 32 * 1024**2
# Cells may have this many elements, or one for each byte of the file if that is more.
SMALL_ELEMENTS = 1_000_000
SMALL_PART_BYTES = 100_000
OVERLAP_BYTES = 64
# These pile up as sheets are copied between workbooks, and no value depends on them.
UNUSED_LISTS = (b"cellStyleXfs", b"cellStyles", b"dxfs", b"definedNames")
_FORMULA = re.compile(rb"[<:]f[ >/]")
_ROOT = re.compile(rb"<((?:\w+:)?worksheet)\s")
_CELLS_END = re.compile(rb"</(?:\w{1,30}:)?sheetData>|<(?:\w{1,30}:)?sheetData ?/>")
_ROW = re.compile(rb"[<:]row[ >/]")


class _Survey(NamedTuple):
    """The size of a sheet's XML up to its last cell. `closing` is the tag that ends it there."""

    size_bytes: int
    closing: bytes
    elements: int
    has_formulas: bool


def open_sheets(source: Source) -> list[tuple[Any, Any]]:
    """Return each worksheet as a stream of its values, and as one of its formulas if it has any."""
    reader: Any = ExcelReader(io.BytesIO(source.data), read_only=True, data_only=True, keep_links=False)
    archive = reader.archive = _Archive(source)
    reader.read_manifest()
    reader.read_workbook()
    apply_stylesheet(archive, reader.wb)
    names = set(archive.namelist())
    listed = [
        (sheet, link.target)
        for sheet, link in reader.parser.find_sheets()
        if link.target in names and "chartsheet" not in link.Type
    ]
    if len(listed) > MAX_SHEETS:
        raise _bloated(source, "sheets")
    surveys = {part: _survey(source, archive, part) for part in {part for _, part in listed}}
    cell_elements = sum(surveys[part].elements for _, part in listed)
    if cell_elements > max(SMALL_ELEMENTS, len(source.data)):
        raise _bloated(source, "cells for one of its size")
    if (texts := reader.package.find(SHARED_STRINGS)) is not None:
        with archive.open(texts.PartName[1:]) as stream:
            text_elements = sum(map(_elements, iter(lambda: stream.read(BLOCK_BYTES), b"")))
        if text_elements > MAX_HELD_ELEMENTS + cell_elements:
            raise _bloated(source, "texts that no cell uses")
    reader.read_strings()

    with_formulas = copy.copy(reader.wb)
    with_formulas._data_only = False  # noqa: SLF001 - spares loading it all twice
    sheets = []
    for sheet, part in listed:
        values, formulas = (
            _Worksheet(book, sheet, part, reader.shared_strings, surveys[part])
            for book in (reader.wb, with_formulas)
        )
        sheets.append((values, formulas if surveys[part].has_formulas else None))
    return sheets


class _Archive(zipfile.ZipFile):
    """A workbook's zip file, which limits the parts that openpyxl loads whole through `read`."""

    def __init__(self, source: Source) -> None:
        super().__init__(io.BytesIO(source.data))
        self._source, self._held_elements = source, 0

    def read(self, name: str | zipfile.ZipInfo, pwd: bytes | None = None) -> bytes:
        if (self.getinfo(name) if isinstance(name, str) else name).file_size > MAX_PART_BYTES:
            raise _bloated(self._source, "styles or settings")
        xml = super().read(name, pwd)
        for tag in UNUSED_LISTS if len(xml) > SMALL_PART_BYTES else ():
            first, last = xml.find(b"<" + tag), xml.find(closing := b"</" + tag + b">")
            if 0 <= first < last:
                xml = xml[:first] + xml[last + len(closing) :]
        self._held_elements += _elements(xml)
        if self._held_elements > MAX_HELD_ELEMENTS:
            raise _bloated(self._source, "styles or settings")
        return xml


class _Worksheet(ReadOnlyWorksheet):
    """A worksheet that is read only to its last cell, skipping merged ranges, links and conditional formats."""

    def __init__(self, book: Any, sheet: Any, part: str, texts: list[str], survey: _Survey) -> None:  # noqa: ANN401
        super().__init__(book, sheet.name, part, texts)
        self.sheet_state, self._survey = sheet.state, survey

    def _get_size(self) -> None:
        """Skip the declared size, which some programs get wrong."""

    def _get_source(self) -> io.RawIOBase:
        return _CutStream(super()._get_source(), self._survey)  # type: ignore[misc]


class _CutStream(io.RawIOBase):
    def __init__(self, stream: IO[bytes], survey: _Survey) -> None:
        self._stream, self._left_bytes, self._closing = stream, survey.size_bytes, io.BytesIO(survey.closing)

    def read(self, size: int = -1, /) -> bytes:
        block = self._stream.read(self._left_bytes if size < 0 else min(size, self._left_bytes))
        self._left_bytes -= len(block)
        return block or self._closing.read(size)


def _survey(source: Source, archive: zipfile.ZipFile, part: str) -> _Survey:
    """Measure a sheet and look for formulas in its raw XML: parsing for absent ones doubles the time to read."""
    size_bytes = elements = since_row = 0
    has_formulas, tail, root = False, b"", None
    with archive.open(part) as stream:
        while block := stream.read(BLOCK_BYTES):
            root = root if size_bytes else _ROOT.search(block)
            end = _CELLS_END.search(tail + block) if root and b"sheetData" in tail + block else None
            block = block if end is None else block[: end.end() - len(tail)]
            size_bytes, elements = size_bytes + len(block), elements + (count := _elements(block))
            since_row = 0 if _ROW.search(block) else since_row + count
            if since_row > MAX_HELD_ELEMENTS:
                raise _bloated(source, "cells in one row, or column formats")
            has_formulas = has_formulas or _FORMULA.search(tail + block) is not None
            if root and end:
                while stream.read(BLOCK_BYTES):  # the checksum is tested at the end
                    pass
                return _Survey(size_bytes, b"</" + root[1] + b">", elements, has_formulas)
            tail = block[-OVERLAP_BYTES:]
    return _Survey(size_bytes, b"", elements, has_formulas)


def _elements(xml: bytes) -> int:
    return xml.count(b"<") - xml.count(b"</")


def _bloated(source: Source, what: str) -> InvalidInputError:
    return InvalidInputError(
        f"{source.name}: the workbook has too many {what}; "
        "save the sheet as CSV, or paste its values into a new workbook"
    )
