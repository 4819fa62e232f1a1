"""Checks on the arguments of `windbid.backtest` and `windbid.forecast`."""

import os
import reprlib
from collections.abc import Mapping
from datetime import date, datetime
from typing import Any

from pydantic import TypeAdapter, ValidationError

from windbid.backtesting.engine.options import KEYWORDS, OPTION_FIELDS, BacktestOptions
from windbid.backtesting.example_table import ExampleTable
from windbid.errors import InvalidInputError
from windbid.fields import parse_edge, refusal
from windbid.files import Source
from windbid.files.frames import frame_source, library_of


def checked(kind: Any, value: object, name: str | None = None) -> Any:  # noqa: ANN401 - an annotated type
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as invalid:
        named = [] if name is None else [name]
        raise refusal([{**error, "loc": [*named, *error["loc"]]} for error in invalid.errors()]) from None


def backtest_options(arguments: Mapping[str, Any]) -> BacktestOptions:
    """Pick the fields of `BacktestOptions` from the arguments of `windbid.backtest`, and check them."""
    given = {name: arguments[keyword] for name, keyword in KEYWORDS.items()}
    given |= {
        name: span_edge(name, given[name]) for name in given if OPTION_FIELDS[name][0] == datetime | None
    }
    if isinstance(given["area"], str):
        given["area"] = given["area"].upper()
    options: BacktestOptions = checked(BacktestOptions, given)
    return options


def span_edge(name: str, given: str | date | None) -> datetime | None:
    try:
        return None if given is None else parse_edge(given)
    except ValueError as error:
        raise InvalidInputError(f"{name}: {error}", name) from None


def table_source(table: object) -> Source:
    if isinstance(table, str | os.PathLike):
        return Source.from_path(os.fspath(table))
    if isinstance(table, ExampleTable):
        return table.source()
    if library_of(table) is None:
        raise InvalidInputError(
            f"table must be a file's path, or a pandas or Polars frame, not {reprlib.repr(table)}", "table"
        )
    return frame_source(table)
