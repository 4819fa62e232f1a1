"""The dashboard and the API's docs, and the routes that only they need."""

import base64
import hashlib
from datetime import date
from http import HTTPStatus
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse
from pydantic import BaseModel, Field

from app.api.common import AssetId, TheCaller, TheService
from app.monitoring.gates import NextGates, next_gates
from app.reports.charts import Charts, Reach, charts
from app.web.files import page, static_file
from windbid.fields import YEARS, Checked
from windbid.strategies.builtin import SETTINGS_BY_NAME
from windbid.strategies.plugins.registry import registered_names

router = APIRouter(tags=["Dashboard"])

# plotly.js adds an empty <style>, and fills it through the CSS object model.
_EMPTY_STYLE = f"'sha256-{base64.b64encode(hashlib.sha256(b'').digest()).decode()}'"
PROTECTION = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY_STYLE}; img-src 'self' data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


class Rights(BaseModel):
    name: str
    can_write: bool
    assets: list[str] | None = Field(description="Null: all of them.")


class StrategyLine(BaseModel):
    name: str
    max_tilt_pct: float | None = Field(description="Its default, or null if the strategy cannot lean.")


class Strategies(BaseModel):
    items: list[StrategyLine]


class ChartSpan(Checked):
    span: Reach = "week"
    until: date | None = Field(
        None,
        ge=date(YEARS[0], 1, 1),
        le=date(YEARS[-1], 12, 31),
        description="The last Danish day. If not given: that of the asset's newest period.",
    )


@router.get("/caller")
async def get_caller(caller: TheCaller) -> Rights:
    """Tell which key this is, and what it may do."""
    return Rights(**caller._asdict())


@router.get("/gates")
def list_gates(service: TheService, caller: TheCaller) -> NextGates:
    """List the next gates of all the assets that the key may see, soonest first, with what is offered for them."""
    return next_gates(service, caller.assets)


@router.get("/strategies")
async def list_strategies() -> Strategies:
    """List the strategies that an asset or a shadow can run."""
    leans = {name: settings.model_fields.get("max_tilt_pct") for name, settings in SETTINGS_BY_NAME.items()}
    leans |= {name: None for name in registered_names() if name not in leans}
    items = [StrategyLine(name=name, max_tilt_pct=lean and lean.default) for name, lean in leans.items()]
    return Strategies(items=items)


@router.get("/assets/{asset}/charts")
def get_charts(
    service: TheService, asset_id: AssetId, chosen: Annotated[ChartSpan, Query()]
) -> Charts | None:
    """Return a span's energy, prices, gain and weights, by period, day or month. Null if nothing was offered yet."""
    with service.database.snapshot() as connection:
        market = service.market(connection, service.clock())
        return charts(connection, asset_id, chosen.span, chosen.until, market)


@router.get("/", include_in_schema=False)
async def dashboard(request: Request) -> Response:
    return await _page(request, "dashboard")


@router.get("/docs", include_in_schema=False)
async def docs(request: Request) -> Response:
    return await _page(request, "docs")


@router.get("/static/{name}", include_in_schema=False)
def static(request: Request, name: str) -> Response:
    file = static_file(name)
    headers = PROTECTION | {
        "ETag": f'W/"{file.digest}"',
        "Cache-Control": "public, max-age=31536000, immutable" if file.is_versioned else "no-cache",
        "Vary": "Accept-Encoding",
    }
    if file.digest in request.headers.get("if-none-match", ""):
        return Response(status_code=HTTPStatus.NOT_MODIFIED, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        headers["Content-Encoding"] = "gzip"
        return Response(file.gzipped, headers=headers, media_type=file.media_type)
    return Response(file.plain, headers=headers, media_type=file.media_type)


async def _page(request: Request, name: Literal["dashboard", "docs"]) -> Response:
    html = page(name, is_locked=await request.app.state.keyring.is_locked())
    return HTMLResponse(html, headers=PROTECTION | {"Cache-Control": "no-store"})
