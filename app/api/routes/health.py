"""Whether the service lives, is ready and is bidding."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from app.api.common import TheCaller, TheService
from app.monitoring.status import Status, status
from windbid.errors import UnavailableError, WindbidError
from windbid.fields import Checked, Id
from windbid.history.migrations import is_migrated

router = APIRouter(tags=["Health"])


class Health(BaseModel):
    status: Literal["ok"] = "ok"


class StatusPage(Checked):
    asset: Id | None = Field(None, description="Report on this asset alone.")
    limit: int = Field(50, ge=1, le=200)
    cursor: Id | None = None


@router.get("/health", openapi_extra={"security": []})
async def health() -> Health:
    """Answer as long as the process lives."""
    return Health()


@router.get("/ready", openapi_extra={"security": []})
def ready(service: TheService) -> Health:
    """Answer 200 if the database answers and is migrated, and else 503."""
    try:
        with service.database.read() as connection:
            is_ready = is_migrated(connection)
    except WindbidError:
        is_ready = False  # the cause names hosts and files, and this route needs no key
    if not is_ready:
        raise UnavailableError("The database does not answer, or is not at this release's schema")
    return Health()


@router.get("/status")
def get_status(service: TheService, caller: TheCaller, page: Annotated[StatusPage, Query()]) -> Status:
    """Tell whether it is bidding, each asset's next gate, offer and money, and the age of each feed."""
    if page.asset is not None:
        caller.check(page.asset)
    return status(service, [page.asset] if page.asset else caller.assets, page.cursor, page.limit)
