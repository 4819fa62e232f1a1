"""An asset's outages, one at a time or from a file."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Body, Path, Query
from pydantic import BaseModel, Field

from app.api.common import (
    DRY_RUN,
    FILE_BODY,
    MERGE_PATCH,
    AssetId,
    Change,
    Span,
    TheCaller,
    TheFile,
    TheService,
    Why,
)
from app.assets import asset_rows
from app.assets.asset_config import Outage, stored_config
from app.assets.outage_list import Outages, outages_of
from app.controls import outages
from app.controls.outages import OutageEffect
from windbid.errors import InvalidInputError
from windbid.fields import ID_PATTERN, Checked, Number, Reason, Time
from windbid.files.options import ReadOptions
from windbid.files.outages import read_outage_rows
from windbid.market.plausible_bounds import MAX_AREA_MW

router = APIRouter(prefix="/assets/{asset}/outages", tags=["Outages"])

OutageId = Annotated[str, Path(pattern=ID_PATTERN)]
AvailableMw = Annotated[Number, Field(ge=0, le=MAX_AREA_MW, description="What can still run.")]


class NewOutage(Why):
    start: Time = Field(examples=["2026-01-20T07:00:00Z"])
    end: Time = Field(examples=["2026-01-20T15:00:00Z"])
    available_mw: AvailableMw = 0.0


class OutagePatch(Why):
    start: Time | None = None
    end: Time | None = None
    available_mw: AvailableMw | None = None


class DryRunQuery(Checked):
    dry_run: bool = DRY_RUN


class OutageFile(ReadOptions):
    reason: Reason | None = None
    dry_run: bool = DRY_RUN


class OutageLine(BaseModel):
    id: str
    start: datetime
    end: datetime
    available_mw: float


class OutageList(BaseModel):
    items: list[OutageLine]


class OutageChange(OutageEffect, OutageLine):
    pass


class OutageIntake(OutageEffect, OutageList):
    added: int = Field(description="How many of the items were not on record before.")


@router.get("")
def list_outages(service: TheService, asset_id: AssetId, span: Annotated[Span, Query()]) -> OutageList:
    """List the outages that reach into the span, earliest first."""
    with service.database.read() as connection:
        config = stored_config(asset_rows.get(connection, asset_id).config)
    lines = [line for line in _lines(outages_of(config)) if span.first is None or span.first < line.end]
    return OutageList(items=[line for line in lines if span.end is None or line.start < span.end])


@router.post("")
def add_outage(
    service: TheService,
    caller: TheCaller,
    asset_id: AssetId,
    body: NewOutage,
    how: Annotated[DryRunQuery, Query()],
) -> OutageChange:
    """Enter an outage, and make the scheduler's open offers again. The same outage again changes nothing."""
    if body.end <= body.start:
        raise InvalidInputError("end must be after start", "end")
    outage = Outage(start=body.start, end=body.end, available_mw=body.available_mw)
    by = caller.because(body.reason)
    with service.desk(dry_run=how.dry_run) as work:
        given, _, effect = outages.add_outages(work, work.book(asset_id), [outage], by)
    return _change(*given.popitem(), effect)


@router.post("/file", openapi_extra={"requestBody": FILE_BODY})
def send_outage_file(
    service: TheService,
    caller: TheCaller,
    asset_id: AssetId,
    source: TheFile,
    options: Annotated[OutageFile, Query()],
) -> OutageIntake:
    """Do the same, all or nothing, for a CSV or xlsx file with `start`, `end` and perhaps `available_mw`."""
    with service.database.read() as connection:
        config = stored_config(asset_rows.get(connection, asset_id).config)
    warnings: list[str] = []
    rows = read_outage_rows(source, options, capacity_mw=config.capacity_mw, warn=warnings.append)
    new = (Outage(**row._asdict()) for row in dict.fromkeys(rows))
    by = caller.because(options.reason)
    with service.desk(dry_run=options.dry_run) as work:
        given, added, effect = outages.add_outages(work, work.book(asset_id), new, by)
    effect.warnings[:0] = warnings
    return OutageIntake(items=_lines(given), added=added, **dict(effect))


@router.patch("/{outage}")
def change_outage(
    service: TheService,
    caller: TheCaller,
    asset_id: AssetId,
    outage: OutageId,
    body: Annotated[OutagePatch, Body(media_type=MERGE_PATCH)],
    how: Annotated[DryRunQuery, Query()],
) -> OutageChange:
    """Change the given fields of an outage. It keeps its id."""
    patch: dict[str, Any] = body.model_dump(exclude_unset=True, exclude={"reason"})
    with service.desk(dry_run=how.dry_run) as work:
        changed = outages.change_outage(work, work.book(asset_id), outage, patch, caller.because(body.reason))
    return _change(outage, *changed)


@router.delete("/{outage}")
def remove_outage(
    service: TheService,
    caller: TheCaller,
    asset_id: AssetId,
    outage: OutageId,
    how: Annotated[Change, Query()],
) -> OutageChange:
    with service.desk(dry_run=how.dry_run) as work:
        removed = outages.remove_outage(work, work.book(asset_id), outage, caller.because(how.reason))
    return _change(outage, *removed)


def _lines(found: Outages) -> list[OutageLine]:
    lines = (OutageLine(**dict(outage) | {"id": outage_id}) for outage_id, outage in found.items())
    return sorted(lines, key=lambda line: (line.start, line.end))


def _change(outage_id: str, outage: Outage, effect: OutageEffect) -> OutageChange:
    return OutageChange(**dict(outage) | {"id": outage_id}, **dict(effect))
