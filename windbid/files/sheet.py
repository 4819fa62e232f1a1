"""A worksheet's cells as the text that a reader sees in them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import cached_property, lru_cache
from itertools import islice, repeat
from typing import Any

from openpyxl.utils.escape import unescape

from windbid.files.cells import STORED_POINT, UNCALCULATED
from windbid.files.source import MAX_COLUMNS, MAX_ROWS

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
        """Yield each row's texts, and its width before it was cut."""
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
