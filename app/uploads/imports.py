"""Loading files into the database, all of them or none: Energinet's downloads, or a farm's own data."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from app.controls.actor import COMMAND, Actor
from app.controls.dry_run import desk_for
from app.ledger.service import Service, UnitOfWork
from app.uploads.batches import upload_rows
from app.uploads.farm_data import Intake
from app.uploads.farm_files import FarmReader
from windbid.errors import InvalidInputError
from windbid.files import Download, ReadOptions, Source, read_download
from windbid.files.farm import VALUES, FarmFile, FarmRows
from windbid.history.market_intake import IntakeCounts, keep
from windbid.market.periods import MINUTE, from_epoch_s, iso
from windbid.sources.energinet.datasets import Dataset

Key = TypeVar("Key")


class ImportedFile(NamedTuple):
    path: Path
    dataset: Dataset
    first: datetime
    end: datetime
    kept: IntakeCounts


class FarmImport(NamedTuple):
    files: list[FarmFile]
    intake: Intake


def read_downloads(paths: Sequence[Path], options: ReadOptions) -> dict[Path, Download]:
    downloads = {path: read_download(Source.from_path(path), options) for path in paths}
    _merged(
        {
            path: (((v.quantity, v.area, v.start, v.minutes), v.value) for v in each.values)
            for path, each in downloads.items()
        },
        lambda key: f"{key[1]}'s {key[0]} at {iso(key[2])}",
    )
    return downloads


def store_downloads(
    service: Service, downloads: Mapping[Path, Download], *, correction: bool, dry_run: bool = False
) -> list[ImportedFile]:
    """Replace a stored value only as a `correction`, since the file may be the older of the two."""
    with desk_for(service, dry_run=dry_run) as work:
        return [
            ImportedFile(
                path,
                dataset,
                values[0].start,
                values[-1].start + dataset.minutes * MINUTE,
                keep(service, work.connection, dataset, values, revise=correction),
            )
            for path, (dataset, values) in downloads.items()
        ]


def import_farm_files(
    service: Service, asset_id: str, paths: Sequence[Path], options: ReadOptions, *, correction: bool
) -> Intake:
    return import_farm(service, asset_id, paths, options, correction=correction).intake


def import_farm(
    service: Service,
    asset_id: str,
    paths: Sequence[Path],
    options: ReadOptions,
    *,
    correction: bool,
    dry_run: bool = False,
    rehearse: Callable[[UnitOfWork], None] | None = None,
) -> FarmImport:
    """Take the files as one upload, so that forecasts and readings can come in files of their own.

    In a dry run, `rehearse` makes the changes that would have come before the import.
    """
    if rehearse is None:
        with service.database.read() as connection:
            reader = FarmReader.of(connection, asset_id)
    else:
        with desk_for(service, dry_run=True) as work:
            rehearse(work)
            reader = FarmReader.of(work.connection, asset_id)
    files = {path: reader.read(Source.from_path(path), options) for path in paths}
    rows = _joined({path: FarmRows.of(file.rows) for path, file in files.items()})
    intake = upload_rows(
        service, asset_id, rows, correction=correction, dry_run=dry_run, by=Actor(COMMAND), rehearse=rehearse
    )
    intake.warnings[:0] = [warning for file in files.values() for warning in file.warnings]
    return FarmImport(list(files.values()), intake)


def _joined(files: Mapping[Path, FarmRows]) -> FarmRows:
    """Join the files' rows by period, and refuse files that disagree."""
    starts_s = np.unique(np.concatenate([rows.starts_s for rows in files.values()]))
    values = np.full((len(starts_s), len(VALUES)), np.nan)
    found_in = np.zeros(values.shape, dtype=np.int32)
    for number, (path, rows) in enumerate(files.items()):
        places = np.searchsorted(starts_s, rows.starts_s)
        for column, name in enumerate(VALUES):
            earlier, given = values[places, column], rows.values[:, column]
            if len(differing := np.flatnonzero(np.abs(earlier - given) > 0)):
                at = differing[0]
                raise _disagreement(
                    f"{name} at {iso(from_epoch_s(rows.starts_s[at]))}",
                    (earlier[at], list(files)[found_in[places[at], column]]),
                    (given[at], path),
                )
            is_new = np.isnan(earlier)
            values[places[is_new], column], found_in[places[is_new], column] = given[is_new], number
    return FarmRows(starts_s, values)


def _merged(
    files: Mapping[Path, Iterable[tuple[Key, float]]], name: Callable[[Key], str]
) -> dict[Key, float]:
    """Join the files' values, and refuse files that disagree."""
    merged: dict[Key, float] = {}
    found_in: dict[Key, Path] = {}
    for path, values in files.items():
        for key, value in values:
            found_in.setdefault(key, path)
            if merged.setdefault(key, value) != value:
                raise _disagreement(name(key), (merged[key], found_in[key]), (value, path))
    return merged


def _disagreement(what: str, one: tuple[float, Path], other: tuple[float, Path]) -> InvalidInputError:
    return InvalidInputError(
        f"Nothing was stored. {what} is {one[0]} in {one[1]} and {other[0]} in {other[1]}. "
        "Import the older file first, and then the newer with --correction."
    )
