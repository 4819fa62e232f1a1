"""Loading files into the database, all of them or none: Energinet's downloads, or a farm's own data."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, TypeVar

from app.errors import InvalidInputError
from app.feeds.energinet.datasets import Dataset
from app.feeds.files import Download, FarmRow, ReadOptions, Source, read_download
from app.market.periods import MINUTE, iso
from app.operating.own_data import Intake, read_file, take_rows
from app.research.intake.keeping import Kept, keep
from app.trading.service import Service

Key = TypeVar("Key")


class Imported(NamedTuple):
    path: Path
    dataset: Dataset
    first: datetime
    end: datetime
    kept: Kept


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
    service: Service, downloads: Mapping[Path, Download], *, correction: bool
) -> list[Imported]:
    """Replace a stored value only as a `correction`, since the file may be the older of the two."""
    with service.database.write() as connection:
        return [
            Imported(
                path,
                dataset,
                values[0].start,
                values[-1].start + dataset.minutes * MINUTE,
                keep(service, connection, dataset, values, revise=correction),
            )
            for path, (dataset, values) in downloads.items()
        ]


def import_farm_files(
    service: Service, asset_id: str, paths: Sequence[Path], options: ReadOptions, *, correction: bool
) -> Intake:
    """Take the files as one upload, so that forecasts and readings can come in files of their own."""

    def energies(path: Path) -> list[tuple[tuple[datetime, str], float]]:
        rows = read_file(service, asset_id, Source.from_path(path), options)
        return [
            ((start, column), mwh)
            for start, *both in rows
            for column, mwh in zip(FarmRow._fields[1:], both, strict=True)
            if mwh is not None
        ]

    given = _merged({path: energies(path) for path in paths}, lambda key: f"{key[1]} at {iso(key[0])}")
    rows = [
        FarmRow(start, given.get((start, "forecast_mwh")), given.get((start, "production_mwh")))
        for start in sorted({start for start, _ in given})
    ]
    with service.desk() as desk:
        return take_rows(desk, asset_id, rows, correction=correction)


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
