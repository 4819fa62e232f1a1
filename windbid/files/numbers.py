"""Numbers, under the one decimal mark that a file uses."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from windbid.files.columns import BETWEEN_CELLS, Columns
from windbid.files.options import ReadOptions, set_option
from windbid.files.source import STORED_POINT
from windbid.market.arrays import Floats
from windbid.market.plausible_bounds import MAX_FEATURE, MAX_PRICE_EUR_PER_MWH

MARKS = {"point": ".", "comma": ","}
OTHER_MARK = {".": ",", ",": "."}
USUAL_MARK = {",": ".", ";": ","}
NO_VALUE = {"", "-", "--", "–", "—", "na", "n/a", "n.a.", "n/e", "#n/a", "#i/t", "nan", "null", "none"}
EXCEL_DAMAGE = (
    "a spreadsheet does this when it takes the decimal mark for a thousands separator, as when it turns "
    "285,541656 into 285,541,656. The value is lost: use the file as it was before the spreadsheet saved it"
)
STATE_DECIMAL = f"{set_option('decimal', 'comma')} or to point"
STATE_MISSING = f"if it stands for no value, {set_option('missing', 'VALUE')}"
MAX_REGISTER = 1e15
# A unit or a currency after a cell's number, as in 4.0 MW. A workbook's number format is written so too.
UNIT_IN_CELL = re.compile(
    r"(?i)(?<=[\d)])[^\S\n]{0,3}((?:eur|€|dkk|sek|nok|kr\.?)(?:/[mk]wh)?|[gmk]?wh?)[^\S\n]{0,3}(?=\0|$)"
)
_EURO_FIRST = re.compile(r"(?<![^\0-])€\s?(?=-?\d)")
_OTHER_CURRENCY = re.compile(r"(?i)dkk|sek|nok|gbp|pln|usd|øre|\bkr\b|kwh|[$£]")
# Numbers that could be whole ones with thousands separators, such as 1.234 and 285,541,656.
_GROUPED = re.compile(r"[-+−–]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")


def read_numbers(columns: Columns, names: Sequence[str], options: ReadOptions) -> dict[str, Floats]:
    """Parse the named columns. Empty and bad cells are NaN, and the bad ones are noted as faults."""
    bare = {name: _without_missing(_without_units(columns.joined[name]), options.missing) for name in names}
    columns = replace(columns, joined=bare)
    mark = _decimal_mark(columns, names) if options.decimal is None else MARKS[options.decimal]
    numbers = {}
    for name in names:
        values = _plain(columns.joined[name], mark)
        if values is None:
            values = _cell_by_cell(columns, name, mark, is_stated=options.decimal is not None)
        values[np.isin(values, _as_numbers(options.missing))] = np.nan
        huge = np.flatnonzero(np.abs(values) > (MAX_REGISTER if options.cumulative else MAX_FEATURE))
        columns.fault_cells(name, huge, "is infinite or far too large", STATE_MISSING)
        values[huge] = np.nan
        numbers[name] = values
    return numbers


def check_prices(columns: Columns, name: str, prices: Floats) -> None:
    places = {"heading": columns.labels[name], "file": columns.known.currency, "cells": columns.joined[name]}
    for place, text in places.items():
        if has_letters(text) and (other := _OTHER_CURRENCY.search(text)):
            raise columns.faults.refusal(
                f"{name} is in {other[0]}, by the {place}, and prices must be in EUR/MWh"
            )
    beyond = np.flatnonzero(np.abs(prices) > MAX_PRICE_EUR_PER_MWH)
    columns.fault_cells(name, beyond, f"is beyond ±{MAX_PRICE_EUR_PER_MWH:,.0f} EUR/MWh")


def has_letters(joined: str) -> bool:
    """Tell whether a column's text may hold a unit or a currency, to spare plain numbers the slower searches."""
    return any(char in joined for char in "wWkKrRpPsS€$£")


def _without_units(joined: str) -> str:
    return _EURO_FIRST.sub("", UNIT_IN_CELL.sub("", joined)) if has_letters(joined) else joined


def _without_missing(joined: str, missing: Sequence[str]) -> str:
    """Empty the cells listed in `missing`, before the decimal mark is sought: -999.9 may stand among commas."""
    if not missing:
        return joined
    texts = {text.strip().casefold() for text in missing}
    cells = joined.split(BETWEEN_CELLS)
    return BETWEEN_CELLS.join("" if cell.strip().casefold() in texts else cell for cell in cells)


def _as_numbers(texts: Sequence[str]) -> list[float]:
    numbers = []
    for text in texts:
        with suppress(ValueError):
            numbers.append(float(text.replace(",", ".")))
    return numbers


def _decimal_mark(columns: Columns, names: Sequence[str]) -> str | None:
    """Return the decimal mark that most numbers show, or None if every number can be read both ways."""
    counts = {mark: sum(columns.joined[name].count(mark) for name in names) for mark in OTHER_MARK}
    used = sorted(filter(counts.__getitem__, counts), key=counts.__getitem__, reverse=True)
    for mark in used:
        proof = re.compile(rf"[^.,]*(?:\{OTHER_MARK[mark]}\d{{3}})*\{mark}\d+(?:[eE][-+]?\d+)?")
        for name in names:
            if mark in columns.joined[name] and any(
                proof.fullmatch(cell) and not _GROUPED.fullmatch(cell)
                for cell in map(_minus_first, map(str.strip, columns.cells(name)))
            ):
                return mark
    usual = ([USUAL_MARK.get(columns.separator or "")], [columns.known.decimal_mark])
    return used[0] if used in usual else None


def _plain(joined: str, mark: str | None) -> Floats | None:
    """Parse a column of ordinary numbers quickly, or return None."""
    if any(char in joined for char in ".,_" if char != mark):
        return None
    cells = joined.replace(",", ".").replace(STORED_POINT, ".").split(BETWEEN_CELLS)
    try:
        return np.array([float(cell) if cell else math.nan for cell in cells])
    except ValueError:
        return None


def _cell_by_cell(columns: Columns, name: str, mark: str | None, *, is_stated: bool) -> Floats:
    number = _number_pattern(mark, is_stated=is_stated)
    values = np.full(len(columns.rows), np.nan)
    bad: dict[tuple[str, str | None], list[int]] = {}
    for entry, cell in enumerate(map(str.strip, columns.cells(name))):
        if parts := number.fullmatch(_minus_first(cell)):
            whole = re.sub(r"\D", "", parts["whole"])
            size = float(f"{whole}.{parts['fraction'] or 0}{parts['exponent'] or ''}")
            values[entry] = -size if parts["minus"] else size
        elif cell.lower() not in NO_VALUE:
            bad.setdefault(_why_not_a_number(_minus_first(cell)), []).append(entry)
    for (cause, fix), entries in bad.items():
        columns.fault_cells(name, entries, cause, fix)
        if fix == STATE_DECIMAL and mark is None:
            is_point = "." in columns.joined[name]
            columns.faults.suggest(decimal="point" if is_point else "comma")
    return values


def _minus_first(cell: str) -> str:
    """Rewrite the negative numbers of accounting formats.

    >>> _minus_first("(3.89)"), _minus_first("3.89-"), _minus_first("3.89")
    ('-3.89', '-3.89', '3.89')
    """
    if cell.endswith(")") and cell.startswith("("):
        return f"-{cell[1:-1]}"
    return f"-{cell[:-1]}" if cell.endswith("-") else cell


def _number_pattern(mark: str | None, *, is_stated: bool) -> re.Pattern[str]:
    whole = r"\d*|[1-9]\d{0,2}(?:[\s'’]\d{3})+"
    if mark is not None:
        # Unless the mark is stated, 1.234 among decimal commas may be a slip; 1.234,5 cannot be.
        whole += rf"|[1-9]\d{{0,2}}(?:\{OTHER_MARK[mark]}\d{{3}})+" + ("" if is_stated else rf"(?=\{mark})")
    return re.compile(
        rf"(?=.?.?\d)(?:\+|(?P<minus>[-−–]))?(?P<whole>{whole})"
        rf"(?:[{mark or ''}{STORED_POINT}](?P<fraction>\d*))?(?P<exponent>(?<=\d)[eE][-+]?\d+)?"
    )


def _why_not_a_number(cell: str) -> tuple[str, str | None]:
    if grouped := _GROUPED.fullmatch(cell):
        if grouped[2] is not None:
            return "has several separators and no decimal mark", EXCEL_DAMAGE
        return "could have a decimal mark or a thousands separator", STATE_DECIMAL
    if re.fullmatch(r"[-+]?[\d.,]*[.,]\d+", cell):
        return "does not follow the decimal mark of the file", "use one decimal mark throughout"
    return "is not a number", STATE_MISSING
