"""The schedule and the settled ledger as CSV files."""

from typing import Annotated, Any

from fastapi import APIRouter, Query
from fastapi.responses import StreamingResponse
from pydantic import Field

from app.api.common import AssetId, Span, TheService
from app.assets import asset_rows
from app.ledger.service import Service
from app.reports.exports import LEDGER, SCHEDULE, DecimalMark, Export, csv_text
from windbid.fields import Checked

CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}

router = APIRouter(prefix="/assets/{asset}", tags=["Exports"])


class CsvStyle(Checked):
    decimal: DecimalMark = Field(
        "point", description="`comma` also separates with semicolons, as a Danish spreadsheet expects."
    )


class FileSpan(CsvStyle, Span):
    pass


@router.get("/schedule.csv", response_class=StreamingResponse, responses=CSV)
def export_schedule(
    service: TheService, asset_id: AssetId, span: Annotated[FileSpan, Query()]
) -> StreamingResponse:
    """List what is sold in each period, for the balance responsible party."""
    return _download(service, SCHEDULE, asset_id, span, "schedule")


@router.get("/ledger.csv", response_class=StreamingResponse, responses=CSV)
def export_ledger(
    service: TheService, asset_id: AssetId, span: Annotated[FileSpan, Query()]
) -> StreamingResponse:
    """List the settled periods with their production and money."""
    return _download(service, LEDGER, asset_id, span, "ledger")


def _download(
    service: Service, export: Export, asset_id: str, span: FileSpan, name: str
) -> StreamingResponse:
    with service.database.read() as connection:
        asset_rows.get(connection, asset_id)
    return StreamingResponse(
        csv_text(service, export, asset_id, span.first, span.end, span.decimal),
        media_type="text/csv",
        headers={"Content-Disposition": f'attachment; filename="{asset_id}-{name}.csv"'},
    )
