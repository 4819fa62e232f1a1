"""Worksheets of an xlsx workbook, as rows of the text that their cells show."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import cached_property, lru_cache, partial
from itertools import islice, repeat
from typing import Any

from openpyxl.utils.escape import unescape

from windbid.errors import InvalidInputError
from windbid.files.source import (
    MAX_COLUMNS,
    MAX_ROWS,
    STORED_POINT,
    UNCALCULATED,
    Layout,
    Row,
    Source,
    check_size,
    quoted,
)
from windbid.files.workbook_parts import open_sheets

# Sheets are streamed, but every other part is loaded whole. Real workbooks pack about 5 to 20 times.
MAX_LOADED_BYTES = 128 * 1024**2
MAX_PACKING_RATIO = 100
SMALL_BYTES = 8 * 1024**2
CELL_BYTES = 8

warnings.filterwarnings("ignore", module="openpyxl")  # it warns of styles and extensions, which hold no data
_ZEROS = (0, "", time(), timedelta())
_DAY_ONE = (datetime(1900, 1, 1), datetime(1904, 1, 2))  # noqa: DTZ001 - 24:00, in each of Excel's calendars
_UNIT_IN_FORMAT = re.compile(
    r"(?i)(?<![a-z])((?:dkk|sek|nok|kr)(?:\.?/[mk]wh)?|(?<![/a-z])[gmk]wh?(?:/h)?)(?![a-z])"
)


@dataclass
class Sheet:
    """One sheet, as openpyxl streams its values and, if the workbook has any, its formulas."""

    values: Any
    formulas: Any
    awaits_calculation: bool

    def rows(self) -> Iterator[tuple[list[str], int]]:
        """Yield the texts of each worksheet row, and the row's width before it was cut to MAX_COLUMNS."""
        for cells, formulas in self._pairs():
            texts = ["" if cell.value is None else _text(cell) for cell in cells[: MAX_COLUMNS + 1]]
            for at in formulas:
                if self._is_uncalculated(cells[at], at):
                    texts[at] = UNCALCULATED
            yield texts, len(cells)

    def _pairs(self) -> Iterator[tuple[Any, list[int]]]:
        written = repeat(()) if self.formulas is None else self.formulas.iter_rows()
        for cells, others in zip(self.values.iter_rows(), written, strict=False):
            yield cells, [at for at, cell in enumerate(others[:MAX_COLUMNS]) if cell.data_type == "f"]

    def _is_uncalculated(self, cell: Any, at: int) -> bool:  # noqa: ANN401 - openpyxl keeps the class private
        if cell.value is None and cell.data_type != "str":  # "str" is a formula whose result is an empty text
            return True
        is_zero = cell.value is None or cell.value in _ZEROS
        return is_zero and self.awaits_calculation and at not in self._columns_with_results

    @cached_property
    def _columns_with_results(self) -> set[int]:
        """Find where the writer gave its formulas' results, so that a zero among them is one too."""
        return {
            at
            for cells, formulas in islice(self._pairs(), MAX_ROWS)
            for at in formulas
            if cells[at].value is not None and cells[at].value not in _ZEROS
        }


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
    """Refuse an archive that is no xlsx or declares too large a size; `zipfile` never unpacks more."""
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


def _text(cell: Any) -> str:  # noqa: ANN401
    value = cell.value
    if isinstance(value, str):
        return unescape(value).replace("\0", "") if "_x" in value else value
    if isinstance(value, int | float) and not isinstance(value, bool):
        unit, scale = _shown_unit(cell.number_format)
        return (
            repr(value if scale == 1 else value / scale).removesuffix(".0").replace(".", STORED_POINT) + unit
        )
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "24:00:00" if value in _DAY_ONE else str(value)


@lru_cache(maxsize=256)
def _shown_unit(number_format: str | None) -> tuple[str, int]:
    """Return the unit that a format shows, and what its commas divide the number by.

    >>> _shown_unit('0.0 "MW"'), _shown_unit('#,##0.0," MWh"'), _shown_unit('0.00 "EUR/MWh"')
    ((' MW', 1), (' MWh', 1000), ('', 1))
    """
    positive = re.sub(r'["\\]', "", (number_format or "").partition(";")[0])
    unit = _UNIT_IN_FORMAT.search(positive)
    if unit is None:
        return "", 1
    commas = re.search(r"[0#](,+)(?![0#,])", positive)
    return f" {unit[1].replace('h/h', '')}", 1000 ** (len(commas[1]) if commas else 0)
