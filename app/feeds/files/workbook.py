"""Worksheets of an xlsx workbook, as rows of text."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import openpyxl

from app.errors import InvalidInputError
from app.feeds.files.cells import STORED_POINT, Layout, Row, quoted
from app.feeds.files.source import MAX_COLUMNS, Source, check_size

# Sheets are streamed, but every other part is loaded whole. Real workbooks pack about 5 to 20 times.
MAX_LOADED_BYTES = 128 * 1024**2
MAX_PACKING_RATIO = 100
SMALL_BYTES = 8 * 1024**2
CELL_BYTES = 8

warnings.filterwarnings("ignore", module="openpyxl")  # it warns of styles and extensions, which hold no data


def workbook_layouts(source: Source, sheet_name: str | None) -> list[Layout]:
    with _refusing_damage(source.name):
        _check_parts(source)
        sheets = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True).worksheets
    if sheet_name is None:
        chosen = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    else:
        chosen = [sheet for sheet in sheets if sheet.title.strip().lower() == sheet_name.strip().lower()]
    if not chosen:
        titles = ", ".join(quoted(sheet.title) for sheet in sheets)
        raise InvalidInputError(f"{source.name}: has no sheet {quoted(sheet_name or '')}; it has {titles}")
    places = [f"{source.name}, sheet {quoted(sheet.title)}" for sheet in chosen]
    return [
        Layout(place, None, partial(_rows, place, sheet)) for place, sheet in zip(places, chosen, strict=True)
    ]


@contextmanager
def _refusing_damage(place: str) -> Iterator[None]:
    try:
        yield
    except InvalidInputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InvalidInputError(f"{place}: the workbook is damaged ({quoted(str(error))})") from error


def _check_parts(source: Source) -> None:
    """Judge the sizes that the archive declares; `zipfile` never unpacks more than those."""
    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        sizes = {part.filename: part.file_size for part in archive.infolist()}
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


def _rows(place: str, sheet: Any) -> Iterator[Row]:  # noqa: ANN401 - openpyxl keeps this class private
    with _refusing_damage(place):
        sheet.reset_dimensions()  # some programs declare too few rows
        size_bytes = 0
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = [_text(value) for value in values[: MAX_COLUMNS + 1]]
            # Shared texts and skipped cells take no room in the archive, but they do here.
            size_bytes += sum(map(len, cells)) + CELL_BYTES * len(values)
            check_size(place, size_bytes, number)
            yield number, cells


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", STORED_POINT)
    return "" if value is None else str(value)
