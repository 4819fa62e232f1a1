"""Loading files into the database, all of them or none: Energinet's downloads, or a farm's own data."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, TypeVar

from app.errors import InvalidInputError
from app.feeds.energinet.datasets import Dataset
from app.feeds.files import Download, FarmRow, ReadOptions, Source, read_download
from app.feeds.files.farm import VALUES, FarmFile
from app.market.periods import MINUTE, iso
from app.operating.authority import COMMAND, By
from app.operating.own_data import Intake, take_rows
from app.operating.own_files import FarmReader
from app.operating.rehearsal import desk_for
from app.research.intake.keeping import Kept, keep
from app.trading.service import Desk, Service

Key = TypeVar("Key")


class Imported(NamedTuple):
    path: Path
    dataset: Dataset
    first: datetime
    end: datetime
    kept: Kept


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
) -> list[Imported]:
    """Replace a stored value only as a `correction`, since the file may be the older of the two."""
    with desk_for(service, dry_run=dry_run) as desk:
        return [
            Imported(
                path,
                dataset,
                values[0].start,
                values[-1].start + dataset.minutes * MINUTE,
                keep(service, desk.connection, dataset, values, revise=correction),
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
    rehearse: Callable[[Desk], None] | None = None,
) -> FarmImport:
    """Take the files as one upload, so that forecasts and readings can come in files of their own.

    In a dry run, `rehearse` makes the changes that would have come before the import.
    """
    if rehearse is None:
        with service.database.read() as connection:
            reader = FarmReader.of(connection, asset_id)
    else:
        with desk_for(service, dry_run=True) as desk:
            rehearse(desk)
            reader = FarmReader.of(desk.connection, asset_id)
    files = {path: reader.read(Source.from_path(path), options) for path in paths}
    given = _merged(
        {path: _cells(file) for path, file in files.items()}, lambda key: f"{key[1]} at {iso(key[0])}"
    )
    rows = [
        FarmRow(start, *(given.get((start, name)) for name in VALUES))
        for start in sorted({start for start, _ in given})
    ]
    with desk_for(service, dry_run=dry_run) as desk:
        if rehearse is not None:
            rehearse(desk)
        intake = take_rows(desk, asset_id, rows, correction=correction, by=By(COMMAND))
    intake.warnings[:0] = [warning for file in files.values() for warning in file.warnings]
    return FarmImport(list(files.values()), intake)


def _cells(file: FarmFile) -> Iterable[tuple[tuple[datetime, str], float]]:
    return (
        ((row.start, name), value)
        for row in file.rows
        for name in VALUES
        if (value := getattr(row, name)) is not None
    )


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
                raise InvalidInputError(
                    f"Nothing was stored. {name(key)} is {merged[key]} in {found_in[key]} and {value} in "
                    f"{path}. Import the older file first, and then the newer with --correction."
                )
    return merged
