"""Taking in a file of a farm's own data, or rehearsing that."""

from typing import NamedTuple, Self

from pydantic import Field
from sqlalchemy import Connection

from app.assets import asset_rows
from app.assets.asset_config import stored_config
from app.controls.actor import Actor
from app.ledger import streams
from app.ledger.service import Service
from app.uploads.batches import upload_rows
from app.uploads.farm_data import Intake
from app.uploads.file_summary import FileSummary
from windbid.files.farm import FarmFile, FarmRow, read_farm_file
from windbid.files.options import ReadOptions
from windbid.files.source import Source


class FileIntake(Intake):
    dry_run: bool = Field(description="If true, the counts are what would happen, and nothing was stored.")
    file: FileSummary


class FarmReader(NamedTuple):
    """Reads with no lock, allowing for the most capacity the farm has had. `take_rows` checks each period's own."""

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
