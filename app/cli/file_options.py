"""The flags that describe a user's file, shared by every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer
from pydantic import ValidationError

from app.errors import InvalidInputError
from app.feeds.files.options import ReadOptions

Result = TypeVar("Result")

# Each field of ReadOptions: its flag, the type that Typer parses, and what help shows for the value.
FLAGS: dict[str, tuple[str, object, str]] = {
    "timezone": ("--timezone", str | None, "ZONE"),
    "unit": ("--unit", str | None, "mwh|kwh|mw|kw"),
    "columns": ("--column", list[str] | None, "OURS=THEIRS"),
    "where": ("--where", list[str] | None, "COLUMN=VALUE"),
    "decimal": ("--decimal", str | None, "point|comma"),
    "date_order": ("--date-order", str | None, "dmy|mdy"),
    "encoding": ("--encoding", str | None, "NAME"),
    "sheet": ("--sheet", str | None, "NAME"),
    "period_minutes": ("--period-minutes", int | None, "MINUTES"),
    "time_marks": ("--time-marks", str | None, "start|end"),
}


def with_read_options(command: Callable[..., Result]) -> Callable[..., Result]:
    """Give a command the file flags in place of its `read_options: ReadOptions` parameter."""

    @functools.wraps(command)
    def run(*args: object, **kwargs: object) -> Result:
        stated = {field: value for field in FLAGS if (value := kwargs.pop(field, None)) is not None}
        return command(*args, **kwargs, read_options=_validated(stated))

    signature = inspect.signature(command, eval_str=True)
    parameters = [own for own in signature.parameters.values() if own.name != "read_options"]
    parameters += map(_parameter, FLAGS)
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _parameter(field: str) -> inspect.Parameter:
    flag, kind, metavar = FLAGS[field]
    description = ReadOptions.model_fields[field].description
    option = typer.Option(flag, metavar=metavar, help=description, rich_help_panel="Reading the file")
    return inspect.Parameter(
        field, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )


def _validated(stated: dict[str, Any]) -> ReadOptions:
    try:
        return ReadOptions(**stated)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        field = str(error["loc"][0])
        cause = error["msg"].removeprefix("Value error, ")
        raise InvalidInputError(f"{FLAGS[field][0]}: {cause}", field) from None
