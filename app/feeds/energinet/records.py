"""Turning the API's records into market values."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

from app.feeds.energinet.datasets import Dataset
from app.market.plausible import MAX_AREA_MW, MAX_PRICE_EUR_PER_MWH
from app.market.values import AREAS, MarketValue


def values_of(dataset: Dataset, records: Iterable[object]) -> Iterator[MarketValue]:
    """Yield the usable values. Nulls are ordinary, and one bad record must not cost the others."""
    for record in records:
        if not isinstance(record, dict) or record.get("PriceArea") not in AREAS:
            continue
        start = _start(dataset, record.get(dataset.time_column))
        if start is None:
            continue
        for column, quantity in dataset.quantities(record).items():
            number = record.get(column)
            limit = MAX_PRICE_EUR_PER_MWH if quantity.endswith("_price") else MAX_AREA_MW
            if isinstance(number, int | float) and not isinstance(number, bool) and abs(number) <= limit:
                yield MarketValue(quantity, record["PriceArea"], start, dataset.minutes, float(number))


def _start(dataset: Dataset, text: object) -> datetime | None:
    try:
        moment = datetime.fromisoformat(str(text))
    except ValueError:
        return None
    start = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    if start.timestamp() % (dataset.minutes * 60):
        return None
    # The first imbalance quarters overlap the last hour of the old dataset, on which that hour was settled.
    handover = None if dataset.predecessor is None else dataset.predecessor.discontinued
    return None if handover is not None and start < handover else start
