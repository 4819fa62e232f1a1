"""Worksheets of an xlsx workbook, as rows of text."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from windbid.errors import InvalidInputError
from windbid.files.cells import Layout, Row, quoted
from windbid.files.sheet import Sheet
from windbid.files.source import Source, check_size
from windbid.files.workbook_parts import open_sheets

# Sheets are streamed, but every other part is loaded whole. Real workbooks pack about 5 to 20 times.
MAX_LOADED_BYTES = 128 * 1024**2
MAX_PACKING_RATIO = 100
SMALL_BYTES = 8 * 1024**2
CELL_BYTES = 8

warnings.filterwarnings("ignore", module="openpyxl")  # it warns of styles and extensions, which hold no data


def workbook_layouts(source: Source, sheet_name: str | None) -> list[Layout]:
    with _refusing_damage(source.name):
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            _check_parts(source, archive)
            settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
        if b"purl.oclc.org/ooxml/spreadsheetml" in settings:
            raise InvalidInputError(
                f"{source.name}: this is a Strict Open XML workbook; save it as an Excel Workbook (xlsx) or CSV"
            )
        formulas_of = dict(open_sheets(source))
    sheets = list(formulas_of)
    # Programs that cannot calculate ask the next spreadsheet to do so.
    awaits_calculation = re.search(rb"fullCalcOnLoad=.(1|true)", settings) is not None
    if sheet_name is None:
        chosen = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    else:
        chosen = [sheet for sheet in sheets if sheet.title.strip().lower() == sheet_name.strip().lower()]
    if not chosen:
        titles = ", ".join(quoted(sheet.title) for sheet in sheets)
        raise InvalidInputError(f"{source.name}: has no sheet {quoted(sheet_name or '')}; it has {titles}")
    layouts = []
    for values in chosen:
        place = f"{source.name}, sheet {quoted(values.title)}"
        sheet = Sheet(values, formulas_of[values], awaits_calculation)
        layouts.append(Layout(place, None, partial(_rows, place, sheet), values.title))
    return layouts


@contextmanager
def _refusing_damage(place: str) -> Iterator[None]:
    try:
        yield
    except InvalidInputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InvalidInputError(f"{place}: the workbook is damaged ({quoted(str(error))})") from error


def _check_parts(source: Source, archive: zipfile.ZipFile) -> None:
    """Judge the sizes that the archive declares; `zipfile` never unpacks more than those."""
    sizes = {part.filename: part.file_size for part in archive.infolist()}
    if "content.xml" in sizes:
        raise InvalidInputError(f"{source.name}: this is an OpenDocument file (.ods); save it as CSV or xlsx")
    if "[Content_Types].xml" not in sizes or "xl/workbook.bin" in sizes:
        raise InvalidInputError(
            f"{source.name}: this archive is not an xlsx workbook; give a CSV or xlsx file"
        )
    unpacked_bytes = sum(sizes.values())
    check_size(source.name, unpacked_bytes)
    loaded_bytes = sum(size for name, size in sizes.items() if not name.startswith("xl/worksheets/"))
    if loaded_bytes > MAX_LOADED_BYTES or unpacked_bytes > max(
        MAX_PACKING_RATIO * len(source.data), SMALL_BYTES
    ):
        raise InvalidInputError(
            f"{source.name}: the workbook unpacks to {unpacked_bytes / 1024**2:,.0f} MiB, "
            "past the limit for one of its size; save the sheet as CSV"
        )


def _rows(place: str, sheet: Sheet) -> Iterator[Row]:
    with _refusing_damage(place):
        size_bytes = 0
        for number, (cells, width) in enumerate(sheet.rows(), 1):
            # Shared texts and skipped cells take no room in the archive, but they do here.
            size_bytes += sum(map(len, cells)) + CELL_BYTES * width
            check_size(place, size_bytes, number)
            yield number, cells
