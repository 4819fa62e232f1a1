"""Checks on what a Python caller passes, where the command has its parser."""

import os
import reprlib
from datetime import UTC, date, datetime
from typing import Any

from pydantic import TypeAdapter, ValidationError

from app.errors import InvalidInputError
from app.feeds.example_table import ExampleTable
from app.feeds.files import Source
from app.feeds.files.frames import frame_source, library_of
from app.fields import refusal


def checked(kind: Any, value: object, name: str | None = None) -> Any:  # noqa: ANN401 - an annotated type
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as invalid:
        named = [] if name is None else [name]
        raise refusal([{**error, "loc": [*named, *error["loc"]]} for error in invalid.errors()]) from None


def span_edge(name: str, given: str | date | None) -> datetime | None:
    """Read the edge of a span of history, which is UTC unless it has an offset.

    >>> span_edge("fit_until", "2024-07-01T02:00+02:00") == span_edge("fit_until", date(2024, 7, 1))
    True
    """
    if given is None:
        return None
    try:
        moment = datetime.fromisoformat(str(given))
        return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC)
    except (ValueError, OverflowError):
        raise InvalidInputError(
            f"{name}: {given!r} is not a date like 2024-07-01 or 2024-07-01T00:00+02:00", name
        ) from None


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
