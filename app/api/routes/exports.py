"""The schedule, the settled ledger, the trades and the orders as CSV files."""

from collections.abc import Iterator
from typing import Annotated, Any

from fastapi import APIRouter, Query
from fastapi.responses import StreamingResponse
from pydantic import Field

from app.api.common import AssetId, Span, TheService
from app.assets import asset_rows
from app.ledger.service import Service
from app.reports.exports import LEDGER, SCHEDULE, DecimalMark, csv_text, orders_text, trades_text
from windbid.fields import Checked

CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}

router = APIRouter(prefix="/assets/{asset}", tags=["Exports"])


class CsvStyle(Checked):
    decimal: DecimalMark = Field(
        "point", description="`comma` also separates with semicolons, as a Danish spreadsheet expects."
    )


class FileSpan(CsvStyle, Span):
    pass


class TradeSpan(FileSpan):
    cancelled: bool = Field(default=False, description="List the cancelled trades too.")


@router.get("/schedule.csv", response_class=StreamingResponse, responses=CSV)
def export_schedule(
    service: TheService, asset_id: AssetId, span: Annotated[FileSpan, Query()]
) -> StreamingResponse:
    """List what is sold in each period, for the balance responsible party."""
    text = csv_text(service, SCHEDULE, asset_id, span.first, span.end, span.decimal)
    return _download(service, asset_id, "schedule", text)


@router.get("/ledger.csv", response_class=StreamingResponse, responses=CSV)
def export_ledger(
    service: TheService, asset_id: AssetId, span: Annotated[FileSpan, Query()]
) -> StreamingResponse:
    """List the settled periods with their production and money."""
    text = csv_text(service, LEDGER, asset_id, span.first, span.end, span.decimal)
    return _download(service, asset_id, "ledger", text)


@router.get("/trades.csv", response_class=StreamingResponse, responses=CSV)
def export_trades(
    service: TheService, asset_id: AssetId, span: Annotated[TradeSpan, Query()]
) -> StreamingResponse:
    """List the reported trades."""
    text = trades_text(service, asset_id, span.first, span.end, span.decimal, with_cancelled=span.cancelled)
    return _download(service, asset_id, "trades", text)


@router.get("/orders.csv", response_class=StreamingResponse, responses=CSV)
def export_orders(
    service: TheService, asset_id: AssetId, span: Annotated[FileSpan, Query()]
) -> StreamingResponse:
    """List every order, also a replaced one."""
    text = orders_text(service, asset_id, span.first, span.end, span.decimal)
    return _download(service, asset_id, "orders", text)


def _download(service: Service, asset_id: str, name: str, text: Iterator[str]) -> StreamingResponse:
    with service.database.read() as connection:
        asset_rows.get(connection, asset_id)
    return StreamingResponse(text, media_type="text/csv", headers=saved_as(f"{asset_id}-{name}.csv"))


def saved_as(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}
