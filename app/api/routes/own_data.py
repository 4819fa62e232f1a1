"""A farm's own forecasts and meter readings, in bulk."""

from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ConfigDict, Field

from app.api.common import FILE_BODY, AssetId, TheCaller, TheFile, TheService
from app.api.errors import Fault, Refusal
from app.api.requests import Price
from app.uploads.batches import upload_rows
from app.uploads.farm_data import Intake
from app.uploads.farm_files import Column, FileIntake, take_file
from windbid.fields import Checked, Flag, Number, Time
from windbid.files.farm import FarmRow
from windbid.files.options import FileError, ReadOptions, Suggested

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
    dry_run: bool = Field(default=False, description="Answer as the upload would, and store nothing.")


class Choice(BaseModel):
    columns: list[Column]
    options: dict[str, Suggested] = Field(
        description="Query parameters to add. They are guesses, to be checked."
    )


class FileRefusal(Refusal):
    choice: Choice | None = Field(None, description="Only in a dry run, and only if the file has a table.")


@router.post("", response_model_exclude_defaults=True)
def send_rows(service: TheService, caller: TheCaller, asset_id: AssetId, body: Rows) -> Intake:
    """Store forecasts and readings, all or nothing, and settle the periods that they complete."""
    rows = [
        FarmRow(row.delivery_start, row.forecast_mwh, row.production_mwh, row.sold_mwh, row.forward_price)
        for row in body.rows
    ]
    return upload_rows(service, asset_id, rows, correction=body.correction, by=caller.because(None))


@router.post(
    "/file",
    response_model=FileIntake,
    responses={422: {"model": FileRefusal, "description": FileError.code}},
    openapi_extra={"requestBody": FILE_BODY},
)
def send_file(
    service: TheService,
    caller: TheCaller,
    asset_id: AssetId,
    source: TheFile,
    options: Annotated[FileOptions, Query()],
) -> FileIntake | JSONResponse:
    """Do the same for a CSV or xlsx file, sent as the body, with `time`, `forecast_mwh` and `production_mwh`."""
    reading = ReadOptions(**options.model_dump(include=set(ReadOptions.model_fields), exclude_unset=True))
    correction, dry_run, by = options.correction, options.dry_run, caller.because(None)
    try:
        return take_file(service, asset_id, source, reading, correction=correction, dry_run=dry_run, by=by)
    except FileError as error:
        if not dry_run:
            raise
        refusal = FileRefusal(
            error=Fault(code=error.code, message=error.message, field=error.field),
            choice=Choice(columns=list(map(Column.of, error.columns)), options=error.options),
        )
        return JSONResponse(refusal.model_dump(), 422)
