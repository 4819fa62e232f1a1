"""A client for Energi Data Service. It makes one request for each call, and never retries or sleeps."""

import json
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from http import HTTPStatus
from typing import Protocol

import httpx
import orjson

from windbid.errors import UnavailableError
from windbid.market.plausible_bounds import MAX_AREA_MW, MAX_PRICE_EUR_PER_MWH
from windbid.market.values import AREAS, MarketValue, Quantity
from windbid.sources import http
from windbid.sources.energinet.datasets import ACTIVATIONS, Dataset

CONNECT_TIMEOUT_S = 5.0
MAX_BODY_BYTES = 256 * 1024**2
USUAL_WAIT = timedelta(minutes=5)  # the longest that the rate limit is known to ask for
MAX_WAIT = timedelta(days=1)
BLOCKED_WAIT = timedelta(minutes=30)  # a 403 is likely a block on this address, which retries would prolong


class FeedError(UnavailableError):
    """A dataset could not be read. `wait` is how long to leave it alone, or all datasets if `blocks_address`."""

    def __init__(self, message: str, wait: timedelta | None = None, *, blocks_address: bool = False) -> None:
        super().__init__(message)
        self.wait, self.blocks_address = wait, blocks_address


class MarketSource(Protocol):
    def read(self, dataset: Dataset, first: datetime, end: datetime, budget_s: float) -> list[MarketValue]:
        """Return both areas' values that start in [first, end). None at all can mean a gap, or not yet."""


class Energinet:
    def __init__(self, base_url: str) -> None:
        self._http = http.client(base_url, base_url=base_url)

    def read(self, dataset: Dataset, first: datetime, end: datetime, budget_s: float) -> list[MarketValue]:
        keys = [dataset.time_column, "PriceArea"]
        if None in dataset.columns.values():
            keys.append("ForecastType")
        query = {
            "start": _minute(first),
            "end": _minute(end),
            "timezone": "UTC",  # without it, the window is in Danish time
            "filter": json.dumps({"PriceArea": AREAS}, separators=(",", ":")),
            "columns": ",".join([*keys, *dataset.columns]),
            "sort": f"{dataset.time_column} asc",
            "limit": "0",
        }
        timeout = httpx.Timeout(budget_s, connect=min(budget_s, CONNECT_TIMEOUT_S))
        response, body = http.get_within(
            self._http, f"/dataset/{dataset.name}", query, timeout, MAX_BODY_BYTES, FeedError
        )
        _check_status(response, body)
        return [value for value in values_of(dataset, _records(body)) if first <= value.start < end]

    def close(self) -> None:
        self._http.close()


def _minute(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M}"


def _check_status(response: httpx.Response, body: bytes) -> None:
    status = response.status_code
    if status == HTTPStatus.OK:
        return
    text = "".join(filter(str.isprintable, body[:200].decode(errors="replace")))
    asked = re.fullmatch(r"(\d{1,9})", response.headers.get("Retry-After", "").strip())
    asked = asked or re.search(r"again in (\d{1,9}) second", text)
    wait = None if asked is None else min(timedelta(seconds=int(asked[1])), MAX_WAIT)
    if status == HTTPStatus.TOO_MANY_REQUESTS:
        raise FeedError("rate limited (HTTP 429)", USUAL_WAIT if wait is None else wait)
    if status == HTTPStatus.FORBIDDEN and wait is None:
        wait = BLOCKED_WAIT
    raise FeedError(f"HTTP {status} {text}".strip(), wait, blocks_address=status == HTTPStatus.FORBIDDEN)


def _records(body: bytes) -> list[object]:
    try:
        answer = orjson.loads(body)
    except orjson.JSONDecodeError:
        raise FeedError("the answer is not JSON") from None
    records = answer.get("records") if isinstance(answer, dict) else None
    if not isinstance(records, list):
        raise FeedError("the answer has no list of records")
    return records


def values_of(dataset: Dataset, records: Iterable[object]) -> Iterator[MarketValue]:
    """Yield the records' usable values. Nulls are ordinary, and one bad record must not cost the others."""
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
