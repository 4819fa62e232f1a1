"""A farm's own forecasts and meter readings."""

from datetime import datetime
from typing import NamedTuple

from app.feeds.files.options import ReadOptions
from app.feeds.files.plain import moment, number, records
from app.feeds.files.source import Source


class FarmRow(NamedTuple):
    start: datetime
    forecast_mwh: float | None
    production_mwh: float | None


def read_farm_rows(
    source: Source, options: ReadOptions, *, period_minutes: int, capacity_mwh: float
) -> list[FarmRow]:
    return [
        FarmRow(
            moment(row["time"], options), number(row.get("forecast_mwh")), number(row.get("production_mwh"))
        )
        for row in records(source, options)
    ]
