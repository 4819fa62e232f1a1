"""Files downloaded from Energinet's website."""

from typing import NamedTuple

from app.feeds.energinet import datasets
from app.feeds.files.options import ReadOptions
from app.feeds.files.plain import moment, number, records
from app.feeds.files.source import Source
from app.market.values import AREAS, MarketValue


class Download(NamedTuple):
    dataset: datasets.Dataset
    values: list[MarketValue]


def read_download(source: Source, options: ReadOptions) -> Download:
    rows = records(source, options)
    dataset = next(d for d in datasets.ALL if {d.time_column, *d.columns} <= rows[0].keys())
    return Download(
        dataset,
        [
            MarketValue(
                quantity, area, moment(row[dataset.time_column], ReadOptions()), dataset.minutes, value
            )
            for row in rows
            for area in AREAS
            if row["PriceArea"] == area
            for column, quantity in dataset.quantities(row).items()
            if (value := number(row[column])) is not None
        ],
    )
