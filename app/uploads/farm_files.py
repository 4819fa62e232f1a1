"""Uploading a file of a farm's own data, and the summary that tells the user how it was read."""

import math
from datetime import datetime
from typing import NamedTuple, Self

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.assets import asset_rows
from app.assets.asset_config import stored_config
from app.controls.actor import Actor
from app.ledger import streams
from app.ledger.service import Service
from app.uploads.batches import upload_rows
from app.uploads.farm_data import Intake
from windbid.files.farm import VALUES, FarmFile, FarmRow, FarmRows, read_farm_file
from windbid.files.names import is_energy
from windbid.files.options import FileColumn, ReadOptions
from windbid.files.source import Source
from windbid.market.periods import MINUTE


class Column(BaseModel):
    heading: str
    sample: str = Field(description="Its first value.")

    @classmethod
    def of(cls, column: FileColumn) -> Self:
        return cls(**column._asdict())


class FileSummary(BaseModel):
    layout: str | None = Field(description="The export that the file was recognised as.")
    description: str = Field(description="How it was read, in one line.")
    columns: list[Column]
    used: dict[str, str] = Field(description="The heading that each of our columns was read from.")
    units: dict[str, str] = Field(description="The file's unit for each column of energy.")
    timezone: str | None = Field(description="The zone of its times, unless each has an offset.")
    row_minutes: list[int]
    first: datetime
    end: datetime
    periods: int = Field(description="The asset's periods that get a value.")
    totals_mwh: dict[str, float]
    gaps: dict[str, int] = Field(
        description="For each column, the periods from `first` to `end` with no value."
    )

    @classmethod
    def of(cls, file: FarmFile) -> Self:
        account, period = file.account, file.period_minutes * MINUTE
        first, end = file.rows[0].start, file.rows[-1].start + period
        rows = FarmRows.of(file.rows)
        columns = {name: rows.column(name) for name in VALUES if name in account.used}
        known = {name: column[~np.isnan(column)] for name, column in columns.items()}
        return cls(
            layout=account.layout,
            description=account.describe(),
            columns=list(map(Column.of, account.columns)),
            used=account.used,
            units=account.units,
            timezone=account.timezone,
            row_minutes=account.row_minutes,
            first=first,
            end=end,
            periods=len(file.rows),
            totals_mwh={
                name: round(math.fsum(values), 6) for name, values in known.items() if is_energy(name)
            },
            gaps={name: (end - first) // period - len(values) for name, values in known.items()},
        )


class FileIntake(Intake):
    dry_run: bool = Field(description="If true, the counts are what would happen, and nothing was stored.")
    file: FileSummary


class FarmReader(NamedTuple):
    """Reads a farm's file, allowing the most capacity that the farm has had. Storing checks each period's own."""

    period_minutes: int
    most_mw: float

    @classmethod
    def of(cls, connection: Connection, asset_id: str) -> Self:
        minutes = stored_config(asset_rows.get(connection, asset_id).config).period_minutes
        configs = (stored_config(each.config) for each in streams.checkpoints(connection, asset_id))
        return cls(minutes, max(config.capacity_mw for config in configs))

    def read(self, source: Source, options: ReadOptions) -> FarmFile:
        capacity_mwh = self.most_mw * self.period_minutes / 60
        return read_farm_file(source, options, period_minutes=self.period_minutes, capacity_mwh=capacity_mwh)


def take_file(
    service: Service,
    asset_id: str,
    source: Source,
    options: ReadOptions,
    *,
    correction: bool,
    dry_run: bool = False,
    by: Actor | None = None,
) -> FileIntake:
    file = _read(service, asset_id, source, options)
    intake = upload_rows(service, asset_id, file.rows, correction=correction, dry_run=dry_run, by=by)
    intake.warnings[:0] = file.warnings
    return FileIntake(**dict(intake), dry_run=dry_run, file=FileSummary.of(file))


def read_file(service: Service, asset_id: str, source: Source, options: ReadOptions) -> list[FarmRow]:
    return list(_read(service, asset_id, source, options).rows)


def _read(service: Service, asset_id: str, source: Source, options: ReadOptions) -> FarmFile:
    with service.database.read() as connection:
        reader = FarmReader.of(connection, asset_id)
    return reader.read(source, options)
