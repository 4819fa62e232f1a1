"""What a user can state about a file, and the refusals that suggest which option to set."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Literal, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
)

from windbid.errors import InvalidInputError
from windbid.files.source import Source

Suggested = str | int | bool | list[str]
# Options whose values all hold. In the other lists, a name's last value replaces the one before.
ADDED_UP = ("missing", "exclude")
MAX_TRIALS = 4
MAX_TRIED_BYTES = 8 * 1024**2


def _listed(pairs: object) -> object:
    if isinstance(pairs, Mapping):
        return [f"{name}={value}" for name, value in pairs.items()]
    return [pairs] if isinstance(pairs, str) else pairs


def _well_formed(pairs: tuple[str, ...]) -> tuple[str, ...]:
    for pair in pairs:
        if "=" not in pair.strip()[1:]:
            raise ValueError(f"{pair!r} is not of the form name=value")
    return pairs


def _checked(pairs: tuple[str, ...]) -> tuple[str, ...]:
    if len(split_pairs(_well_formed(pairs))) < len(pairs):
        raise ValueError("a column is named twice")
    return pairs


def split_pairs(pairs: tuple[str, ...]) -> dict[str, str]:
    return {name.strip(): value.strip() for name, _, value in (pair.partition("=") for pair in pairs)}


def set_option(field: str, value: str) -> str:
    """Tell the user to set a reading option, naming both its keyword and its flag.

    >>> set_option("date_order", "dmy")
    'set the option date_order to dmy (--date-order dmy)'
    """
    return f"set the option {field} to {value} ({flag_of(field)} {value})"


def flag_of(field: str) -> str:
    return "--column" if field == "columns" else f"--{field.replace('_', '-')}"


def _texts(given: object) -> object:
    values = given if isinstance(given, list | tuple) else [given]
    return [str(value) if isinstance(value, int | float) else value for value in values]


# Given as a mapping or as `a=b` texts; kept as texts, which is what a repeated flag or query parameter holds.
Pairs = Annotated[tuple[str, ...], BeforeValidator(_listed), AfterValidator(_checked)]


class ReadOptions(BaseModel):
    """How to read a file. Each field is both a command-line flag and an HTTP query parameter."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    timezone: str | None = Field(
        None, description="Zone of times that have no offset, such as Europe/Copenhagen or UTC."
    )
    unit: Literal["mwh", "kwh", "mw", "kw"] = Field(
        "mwh", description="Unit of production and forecasts: energy in a row's period, or its mean power."
    )
    columns: Pairs = Field(
        (), description="The file's name for a column, as ours=theirs; ours= leaves it out. Repeatable."
    )
    where: Pairs = Field((), description="Read only the rows that have column=value. Repeatable.")
    decimal: Literal["point", "comma"] | None = Field(
        None, description="The decimal mark, where the numbers do not show it."
    )
    date_order: Literal["dmy", "mdy"] | None = Field(
        None, description="Day first or month first, where the dates do not show it."
    )
    encoding: str | None = Field(None, description="Text encoding, such as cp1250, if it is not detected.")
    sheet: str | None = Field(None, description="The worksheet to read from a workbook.")
    period_minutes: int | None = Field(
        None, description="Minutes that each row covers. Without it, the step between the times."
    )
    time_marks: Literal["start", "end"] = Field(
        "start",
        description="Whether a row's time is the start or the end of its period, if its heading does not say.",
    )
    cumulative: bool | None = Field(
        None, description="Whether production is a meter's running total, read at each time."
    )
    missing: Annotated[tuple[str, ...], BeforeValidator(_texts)] = Field(
        (), description="A number or text that stands for no value, such as -9999. Repeatable."
    )
    sum_by: str | None = Field(
        None, description="The column that names each row's turbine or meter. Their energy is summed."
    )
    exclude: Annotated[tuple[str, ...], BeforeValidator(_listed), AfterValidator(_well_formed)] = Field(
        (), description="Leave out the rows that have column=value, such as a turbine's. Repeatable."
    )

    def states(self, field: str) -> bool:
        """Tell an option that was given from its default, which the file itself may overrule."""
        return field in self.model_fields_set

    @field_validator("unit", "decimal", "date_order", "time_marks", mode="before")
    @classmethod
    def _any_spelling(cls, choice: object) -> object:
        return {".": "point", ",": "comma"}.get(choice, choice.lower()) if isinstance(choice, str) else choice

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            return ZoneInfo("UTC" if name.lower() == "utc" else name).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone; Danish time is Europe/Copenhagen") from None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                b"time".decode(name, "replace")
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is not a text encoding; try utf-8 or cp1252") from None
        return name

    @field_validator("period_minutes")
    @classmethod
    def _divides_an_hour(cls, minutes: int | None) -> int | None:
        if minutes is not None and (minutes <= 0 or 60 % minutes):
            raise ValueError("a row's period must divide an hour, as 5, 10, 15, 30 and 60 do")
        return minutes


class FileColumn(NamedTuple):
    heading: str
    sample: str


class FileError(InvalidInputError):
    """A file's refusal. `options` holds the `ReadOptions` fields likely to mend it, for the user to judge."""

    def __init__(
        self, message: str, columns: Sequence[FileColumn] = (), options: Mapping[str, Suggested] | None = None
    ) -> None:
        super().__init__(message)
        self.columns = list(columns)
        self.options = dict(options or {})
        self.source: str | None = None
        self.is_one_of_several = False

    def add(self, line: str) -> None:
        self.message += f"\n{line}"
        self.args = (self.message,)


@contextmanager
def foreseeing(source: Source, options: ReadOptions, read: Callable[[ReadOptions], object]) -> Iterator[None]:
    """On a FileError, retry with its suggested options and add any further ones, so one more command is enough."""
    try:
        yield
    except FileError as refusal:
        refusal.source = source.name
        for _ in range(MAX_TRIALS if refusal.options and len(source.data) <= MAX_TRIED_BYTES else 0):
            further = _refusal_of(read, _joined(options.model_dump(exclude_unset=True), refusal.options))
            if further is None or (joined := _joined(refusal.options, further.options)) == refusal.options:
                break
            refusal.options = joined
            first, *rest = further.message.splitlines()
            rows = [line for line in rest if line.startswith("  ")]
            refusal.message += "\n".join([f"\nThen: {first}", *rows[:1], *rest[len(rows) :]])
        refusal.args = (refusal.message,)
        raise


def _refusal_of(read: Callable[[ReadOptions], object], options: Mapping[str, Suggested]) -> FileError | None:
    try:
        read(ReadOptions.model_validate(options))
    except (InvalidInputError, ValidationError) as refusal:  # an odd heading may make an option invalid
        return refusal if isinstance(refusal, FileError) else None
    return None


def _joined(given: Mapping[str, Suggested], added: Mapping[str, Suggested]) -> dict[str, Suggested]:
    joined = {**given, **added}
    for field, new in added.items():
        if isinstance(new, list) and isinstance(old := given.get(field), list | tuple):
            both = (*old, *new)
            pairs = [f"{name}={value}" for name, value in split_pairs(both).items()]
            joined[field] = list(dict.fromkeys(both)) if field in ADDED_UP else pairs
    return joined
