"""Reading the values of flags."""

from datetime import datetime
from typing import Any, TypeVar, cast

from pydantic import TypeAdapter, ValidationError

from app.fields import Time, refusal

Value = TypeVar("Value")


def checked(flag: str, kind: Any, value: Value) -> Value:  # noqa: ANN401 - an annotated type
    """Hold a flag to the rule that the same field has over HTTP."""
    try:
        valid: Value = TypeAdapter(kind).validate_python(value)
    except ValidationError as invalid:
        raise refusal(invalid.errors(), f"{flag}: ") from None
    return valid


def time_option(flag: str, text: str) -> datetime:
    moment: object = checked(flag, Time, text)
    return cast("datetime", moment)
