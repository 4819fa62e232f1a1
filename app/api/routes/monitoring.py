"""What a monitor polls: alerts, metrics, and whether cycles still run."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from prometheus_client import generate_latest
from pydantic import BaseModel, Field

from app.api.common import Scope, TheCaller, TheService, assets_in
from app.api.routes.health import Health
from app.monitoring import alert_rows
from app.monitoring.metrics import Metrics
from app.monitoring.status import AlertLine, is_cycling
from windbid.errors import UnavailableError
from windbid.history import coordination

PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"
PLAIN_TEXT: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/plain": {"schema": {"type": "string"}}}}
}

router = APIRouter(tags=["Monitoring"])


class AlertPage(Scope):
    history: bool = Field(default=False, description="Also list those that have cleared.")
    limit: int = Field(100, ge=1, le=1000)
    cursor: int | None = Field(None, ge=0, lt=2**53)


class Alerts(BaseModel):
    items: list[AlertLine]
    next_cursor: str | None


@router.get("/alerts")
def list_alerts(service: TheService, caller: TheCaller, page: Annotated[AlertPage, Query()]) -> Alerts:
    """List the active alerts, newest first."""
    only = assets_in(service, caller, page)
    with service.database.read() as connection:
        found = alert_rows.newest(connection, only, page.limit + 1, page.cursor, history=page.history)
    items = [AlertLine(**alert._asdict()) for alert in found[: page.limit]]
    return Alerts(items=items, next_cursor=str(found[-2].id) if len(found) > page.limit else None)


@router.get("/metrics", response_class=Response, responses=PLAIN_TEXT)
def get_metrics(service: TheService, caller: TheCaller, scope: Annotated[Scope, Query()]) -> Response:
    """Give Prometheus metrics. Every worker and replica gives the same, so scrape one."""
    text = generate_latest(Metrics(service, assets_in(service, caller, scope)))
    return Response(text, media_type=PROMETHEUS_TEXT)


@router.get("/health/scheduler", openapi_extra={"security": []})
def scheduler_health(service: TheService) -> Health:
    """Answer 200 while cycles finish on time, in any process, and else 503."""
    try:
        with service.database.read() as connection:
            state = coordination.read(connection)
    except UnavailableError:  # its cause names hosts and files, and this route needs no key
        raise UnavailableError("The database does not answer, so no cycle can run") from None
    if not is_cycling(service, state, service.clock()):
        raise UnavailableError("No cycle has finished on time")
    return Health()
