"""A farm's own forecasts and meter readings, in bulk."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import ConfigDict, Field

from app.api.common import FILE_BODY, AssetId, TheFile, TheService
from app.api.requests import Price
from app.feeds.files.farm import FarmRow
from app.feeds.files.options import ReadOptions
from app.fields import Checked, Flag, Number, Time
from app.operating.own_data import Intake, take_file, take_rows

router = APIRouter(prefix="/assets/{asset}/data", tags=["Own data"])

MAX_ROWS = 100_000
CORRECTION = "Let readings replace different ones, and restate their money."


class Row(Checked):
    delivery_start: Time
    forecast_mwh: Number | None = None
    production_mwh: Number | None = None
    sold_mwh: Number | None = None
    forward_price: Price | None = Field(None, description="The price at which it was traded.")


class Rows(Checked):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"rows": [{"delivery_start": "2026-01-15T13:00:00Z", "forecast_mwh": 40.0}]}]
        }
    )

    rows: list[Row] = Field(min_length=1, max_length=MAX_ROWS)
    correction: Flag = Field(default=False, description=CORRECTION)


class FileOptions(ReadOptions):
    correction: bool = Field(default=False, description=CORRECTION)


@router.post("")
def send_rows(service: TheService, asset_id: AssetId, body: Rows) -> Intake:
    """Store forecasts and readings, all or nothing, and settle the periods that they complete."""
    rows = [
        FarmRow(row.delivery_start, row.forecast_mwh, row.production_mwh, row.sold_mwh, row.forward_price)
        for row in body.rows
    ]
    with service.desk() as desk:
        return take_rows(desk, asset_id, rows, correction=body.correction)


@router.post("/file", openapi_extra={"requestBody": FILE_BODY})
def send_file(
    service: TheService,
    asset_id: AssetId,
    source: TheFile,
    options: Annotated[FileOptions, Query()],
) -> Intake:
    """Do the same for a CSV or xlsx file, sent as the body, with `time`, `forecast_mwh` and `production_mwh`."""
    return take_file(service, asset_id, source, options, correction=options.correction)
