"""Flags that several commands share, and reading their values."""

from datetime import datetime
from typing import Annotated, Any, TypeVar, cast

import typer
from pydantic import TypeAdapter, ValidationError

from windbid.fields import Time, parse_edge, refusal

Value = TypeVar("Value")
AssetArgument = Annotated[str | None, typer.Argument(help="Without it: all assets.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]


def checked(flag: str, kind: Any, value: Value) -> Value:  # noqa: ANN401 - an annotated type
    """Validate a flag's value by the rule that the same field has over HTTP."""
    try:
        valid: Value = TypeAdapter(kind).validate_python(value)
    except ValidationError as invalid:
        raise refusal(invalid.errors(), f"{flag}: ") from None
    return valid


def time_option(flag: str, text: str) -> datetime:
    moment: object = checked(flag, Time, text)
    return cast("datetime", moment)


def date_or_time(text: str) -> datetime:
    try:
        return parse_edge(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
