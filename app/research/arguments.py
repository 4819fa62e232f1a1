"""Checks on what a Python caller passes, where the command has its parser."""

from datetime import UTC, date, datetime
from typing import Any

from pydantic import TypeAdapter, ValidationError

from app.errors import InvalidInputError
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
