"""Turning the API's records into market values."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

from windbid.market.plausible_bounds import MAX_AREA_MW, MAX_PRICE_EUR_PER_MWH
from windbid.market.values import AREAS, MarketValue, Quantity
from windbid.sources.energinet.datasets import ACTIVATIONS, Dataset


def values_of(dataset: Dataset, records: Iterable[object]) -> Iterator[MarketValue]:
    """Yield the usable values. Nulls are ordinary, and one bad record must not cost the others."""
    for record in records:
        if not isinstance(record, dict) or record.get("PriceArea") not in AREAS:
            continue
        start = _start(dataset, record.get(dataset.time_column))
        if start is None:
            continue
        filled = [column for column in dataset.columns if record.get(column) is not None]
        cells = {
            each: float(record[each]) for each in filled if _is_sound(record[each], dataset.columns[each])
        }
        if dataset is ACTIVATIONS and len(cells) < len(filled):
            continue  # an unreadable request must not pass for none
        for quantity, number in dataset.values_in(cells, record.get("ForecastType")).items():
            yield MarketValue(quantity, record["PriceArea"], start, dataset.minutes, number)


def _is_sound(cell: object, quantity: Quantity | None) -> bool:
    limit = MAX_PRICE_EUR_PER_MWH if str(quantity).endswith("_price") else MAX_AREA_MW
    return isinstance(cell, int | float) and not isinstance(cell, bool) and abs(cell) <= limit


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
