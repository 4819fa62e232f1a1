"""Checked types for what users send, and the wording of their refusals."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from windbid.errors import InvalidInputError

YEARS = range(1971, 2200)
ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
ONE_LINE = r"^[^\x00-\x1f\x7f]*$"
PATTERN_CAUSES = {
    ID_PATTERN: "use up to 64 of A-Z, a-z, 0-9, '.', '_' and '-', starting with a letter or digit",
    ONE_LINE: "must be one line of text, without control characters",
}


class Checked(BaseModel):
    """A base model that refuses unknown fields, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


def parse_time(given: object) -> datetime:
    """Read an ISO 8601 time that has an offset, as UTC."""
    try:
        moment = given if isinstance(given, datetime) else datetime.fromisoformat(given)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise ValueError(
            "must be an ISO 8601 time such as 2026-01-15T12:00:00Z (in a URL, + is %2B)"
        ) from None
    if moment.tzinfo is None:
        raise ValueError("has no UTC offset; end it with Z, or an offset such as +01:00")
    if moment.year not in YEARS:
        raise ValueError(f"must be in the years {YEARS[0]} to {YEARS[-1]}")
    return moment.astimezone(UTC)


def _metering_point(given: object) -> str:
    """Check a metering point id. It must be text: JavaScript and spreadsheets round a number of 18 digits."""
    if not isinstance(given, str) or not re.fullmatch(r"[0-9]{18}", given):
        raise ValueError('must be 18 digits in quotes, such as "570000000000000004"')
    return given


MeteringPoint = Annotated[str, Field(pattern=r"^[0-9]{18}$"), BeforeValidator(_metering_point)]


def parse_edge(given: object) -> datetime:
    """Read the edge of a span of history, which is UTC unless it has an offset.

    >>> parse_edge("2024-07-01T02:00+02:00") == parse_edge("2024-07-01")
    True
    """
    try:
        moment = datetime.fromisoformat(str(given))
        return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC)
    except (ValueError, OverflowError):
        raise ValueError(f"{given!r} is not a date like 2024-07-01 or 2024-07-01T00:00+02:00") from None


Time = Annotated[datetime, BeforeValidator(parse_time)]
Number = Annotated[float, Field(strict=True)]
Flag = Annotated[bool, Field(strict=True)]
Id = Annotated[str, Field(pattern=ID_PATTERN)]
Name = Annotated[str, Field(min_length=1, max_length=64, pattern=ONE_LINE)]
Reason = Annotated[str, Field(min_length=1, max_length=500, pattern=ONE_LINE)]


def refusal(errors: Sequence[Mapping[str, Any]], where: str = "") -> InvalidInputError:
    """Turn pydantic's errors into one InvalidInputError, whose field is that of the first."""
    causes = [(".".join(map(str, error["loc"])), _cause(error)) for error in errors[:10]]
    message = "; ".join(f"{field}: {cause}" if field else cause for field, cause in causes)
    return InvalidInputError(where + message, causes[0][0] or None)


def _cause(error: Mapping[str, Any]) -> str:
    if error["type"] == "extra_forbidden":
        return "unknown field"
    pattern = error.get("ctx", {}).get("pattern")
    return PATTERN_CAUSES.get(pattern, str(error["msg"]).removeprefix("Value error, "))
