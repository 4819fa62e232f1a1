"""What the routes share: their dependencies, spans of time, and the way they answer."""

import re
from datetime import date, datetime
from typing import Annotated, Self

from fastapi import Depends, Path, Request, Response
from pydantic import BaseModel, BeforeValidator, Field, model_validator

from app.api.access import Caller
from app.assets import asset_rows
from app.ledger.service import Service
from windbid.fields import ID_PATTERN, Checked, Id, Reason, parse_time
from windbid.files.source import Source
from windbid.market.periods import DENMARK

MERGE_PATCH = "application/merge-patch+json"
FILE_BODY = {
    "required": True,
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
}
DRY_RUN = Field(default=False, description="Answer as if it were done, but store and send nothing.")


# These are async only so that FastAPI does not spend a thread on them.
async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def _caller(request: Request) -> Caller:
    caller: Caller = request.scope["caller"]
    return caller


async def _asset_id(
    request: Request, asset: Annotated[str, Path(pattern=ID_PATTERN, examples=["default"])]
) -> str:
    request.scope["caller"].check(asset)
    return asset


async def _file(request: Request) -> Source:
    return Source("the file", await request.body())


def _time_or_day(given: object) -> datetime:
    """Read a time, or a plain date as the midnight at which that Danish day begins."""
    if isinstance(given, str) and re.fullmatch(r"\d+-\d+-\d+", given):
        try:
            given = datetime.fromisoformat(given).replace(tzinfo=DENMARK)
        except ValueError:
            raise ValueError("must be a date such as 2026-01-15, or a time") from None
    return parse_time(given)


Edge = Annotated[datetime, BeforeValidator(_time_or_day, json_schema_input_type=datetime | date)]
TheFile = Annotated[Source, Depends(_file)]
TheService = Annotated[Service, Depends(_service)]
TheCaller = Annotated[Caller, Depends(_caller)]
AssetId = Annotated[str, Depends(_asset_id)]


class Span(Checked):
    first: Edge | None = Field(
        None, alias="from", description="The earliest delivery start. A date is the start of that Danish day."
    )
    end: Edge | None = Field(
        None,
        alias="to",
        description="Delivery starts before this. So a date is the first Danish day left out.",
    )

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.first is not None and self.end is not None and self.end < self.first:
            raise ValueError("to is before from")
        return self


class Scope(Checked):
    asset: Id | None = Field(None, description="Leave out what belongs to other assets.")


def assets_in(service: Service, caller: Caller, scope: Scope) -> list[str] | None:
    """Return the assets that an answer may cover. None stands for all."""
    if scope.asset is None:
        return caller.assets
    caller.check(scope.asset)
    with service.database.read() as connection:
        return [asset_rows.get(connection, scope.asset).id]


class Why(Checked):
    reason: Reason | None = Field(None, examples=["Grid work at the substation"])


class Change(Why):
    dry_run: bool = DRY_RUN


def reply(answer: BaseModel, status: int = 200) -> Response:
    """Build a JSON response without FastAPI's second validation, which costs a hop between threads."""
    return Response(answer.model_dump_json(), status, media_type="application/json")
