"""What the routes share: their dependencies, spans of time, and the way they answer."""

from typing import Annotated, Self

from fastapi import Depends, Path, Request, Response
from pydantic import BaseModel, Field, model_validator

from app.api.access import Caller
from app.fields import ID_PATTERN, Checked, Time
from app.trading.service import Service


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


TheService = Annotated[Service, Depends(_service)]
TheCaller = Annotated[Caller, Depends(_caller)]
AssetId = Annotated[str, Depends(_asset_id)]


class Span(Checked):
    first: Time | None = Field(None, alias="from", description="The earliest delivery start.")
    end: Time | None = Field(None, alias="to", description="Delivery starts before this.")

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.first is not None and self.end is not None and self.end < self.first:
            raise ValueError("to is before from")
        return self


def reply(answer: BaseModel, status: int = 200) -> Response:
    """Answer without FastAPI's second validation, which costs another hop between threads."""
    return Response(answer.model_dump_json(), status, media_type="application/json")
