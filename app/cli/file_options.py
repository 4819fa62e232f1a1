"""The flags that describe a user's file, shared by every command that reads one."""

import functools
import inspect
import shlex
from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeVar

import typer
from pydantic import ValidationError

from windbid.errors import InvalidInputError
from windbid.files.options import ADDED_UP, FileError, ReadOptions, flag_of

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
    "cumulative": ("--cumulative/--no-cumulative", bool | None, ""),
    "missing": ("--missing", list[str] | None, "VALUE"),
    "sum_by": ("--sum-by", str | None, "COLUMN"),
    "exclude": ("--exclude", list[str] | None, "COLUMN=VALUE"),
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


def next_command(refusal: FileError, arguments: Sequence[str]) -> str | None:
    """Write the command again with the refusal's suggestions, in place of any flags that they overrule.

    >>> next_command(FileError("", options={"columns": ["time=Fra dato"]}), ["import", "a.csv"])
    "windbid import a.csv --column 'time=Fra dato'"
    """
    kept, added = list(arguments), []
    for field, suggested in refusal.options.items():
        flag = flag_of(field)
        for value in suggested if isinstance(suggested, list) else [suggested]:
            if refusal.is_one_of_several:  # the last value of a file's own option holds
                added += ["--file-option", f"{refusal.source}:{flag[2:]}{f'={value}' * (value is not True)}"]
                continue
            added += [flag] if value is True else [flag, str(value)]
            name, is_pair, _ = str(value).partition("=")
            if field not in ADDED_UP and (is_pair or not isinstance(suggested, list)):
                kept = _without(kept, flag, f"{name}=" if is_pair else "")
    return shlex.join(["windbid", *kept, *added]) if added else None


def _without(arguments: list[str], flag: str, prefix: str) -> list[str]:
    for at, argument in enumerate(arguments):
        if argument.startswith(f"{flag}={prefix}"):
            return arguments[:at] + arguments[at + 1 :]
        if argument == flag and "".join(arguments[at + 1 : at + 2]).startswith(prefix):
            return arguments[:at] + arguments[at + 2 :]
    return arguments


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
