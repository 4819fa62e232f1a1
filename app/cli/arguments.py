"""What several commands share: flags, reading their values, and opening the service.

Commands import the service only when they run, so that `--help` and a backtest start quickly.
"""

from contextlib import AbstractContextManager
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, cast

import typer
from pydantic import TypeAdapter, ValidationError

from windbid.fields import Reason, Time, parse_edge, refusal

if TYPE_CHECKING:
    from app.controls.actor import Actor
    from app.ledger.service import Service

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


def opened_service(*, create: bool = False) -> "AbstractContextManager[Service]":
    """Open the service that the environment describes. Without `create`, a missing SQLite file is an error."""
    from app.server.startup import open_service
    from app.settings import read_settings

    return open_service(read_settings(), create=create)


def operator(reason: str | None = None) -> "Actor":
    """Name the command line, with its `--reason`, for the record of actions."""
    from app.controls.actor import COMMAND, Actor

    return Actor(COMMAND, checked("--reason", Reason | None, reason))


def time_option(flag: str, text: str) -> datetime:
    moment: object = checked(flag, Time, text)
    return cast("datetime", moment)


def date_or_time(text: str) -> datetime:
    try:
        return parse_edge(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
