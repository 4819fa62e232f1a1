"""Importing files of a market's downloads, or of a farm's own data. If one file is bad, none is stored."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from app.controls.actor import COMMAND, Actor
from app.ledger.service import Service, UnitOfWork
from app.uploads.batches import STEP_VALUES, giving_way, upload_rows
from app.uploads.farm_data import Intake
from app.uploads.farm_files import FarmReader
from windbid.errors import InvalidInputError
from windbid.files import Download, ReadOptions, Source, read_download
from windbid.files.farm import VALUES, FarmFile, FarmRows
from windbid.history.market_intake import IntakeCounts, keep
from windbid.market.periods import MINUTE, floor_to, from_epoch_s, iso
from windbid.market.values import MarketValue
from windbid.market.zero_wind import without_zero_wind
from windbid.sources.energinet.datasets import Dataset

Key = TypeVar("Key")  # a released name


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
    first_found: dict[tuple[object, ...], tuple[float, Path]] = {}
    for path, (_, values) in downloads.items():
        for v in values:
            earlier = first_found.setdefault((v.quantity, v.area, v.start, v.minutes), (v.value, path))
            if earlier[0] != v.value:
                raise _disagreement(f"{v.area}'s {v.quantity} at {iso(v.start)}", earlier, (v.value, path))
    return downloads


def store_downloads(
    service: Service, downloads: Mapping[Path, Download], *, correction: bool, dry_run: bool = False
) -> list[ImportedFile]:
    """Store Energinet's checked downloads in short transactions, oldest values first.

    A stored value is replaced only as a `correction`, since the file may be the older of the two.
    """
    starts = sorted(value.start for each in downloads.values() for value in each.values)
    # Whole hours, so that no period is settled on half of its corrected values.
    edges = sorted({floor_to(start, 60) for start in starts[::STEP_VALUES]})
    parts: dict[tuple[int, Path], list[MarketValue]] = defaultdict(list)
    for path, (_, values) in downloads.items():
        for value in values:
            parts[bisect_right(edges, value.start) - 1, path].append(value)
    counts = {path: np.zeros(len(IntakeCounts._fields), dtype=int) for path in downloads}
    for step in range(len(edges)):
        with giving_way(service), service.desk(dry_run=dry_run) as work:
            for path, (dataset, _) in downloads.items():
                counts[path] += keep(service, work.connection, dataset, parts[step, path], revise=correction)
    return [
        ImportedFile(
            path,
            dataset,
            values[0].start,
            values[-1].start + dataset.minutes * MINUTE,
            IntakeCounts(*counts[path].tolist())._replace(
                zero_wind=len(values) - len(without_zero_wind(values))
            ),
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
    """Import a farm's files as one upload, so that forecasts and readings can come in files of their own.

    In a dry run, `rehearse` makes the changes that would have come before the import.
    """
    if rehearse is None:
        with service.database.read() as connection:
            reader = FarmReader.of(connection, asset_id)
    else:
        with service.desk(dry_run=True) as work:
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


def _disagreement(what: str, one: tuple[float, Path], other: tuple[float, Path]) -> InvalidInputError:
    return InvalidInputError(
        f"Nothing was stored. {what} is {one[0]} in {one[1]} and {other[0]} in {other[1]}. "
        "Import the older file first, and then the newer with --correction."
    )
