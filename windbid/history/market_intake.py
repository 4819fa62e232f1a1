"""Adding market values to the stored history, beside those of a service that may be running."""

from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from sqlalchemy import Connection

from windbid.history import coordination, feeds, market_values
from windbid.history.feeds import Feed
from windbid.history.store import HistoryStore
from windbid.market.values import MarketValue, Quantity
from windbid.market.zero_wind import without_zero_wind
from windbid.sources.energinet.datasets import (
    ALL,
    DAY_AHEAD_PRICES,
    FORECAST_TYPES,
    LIVE,
    ON_REQUEST,
    Dataset,
)


class IntakeCounts(NamedTuple):
    """Counts of the market values given. `unended` were outcomes of periods still running, and are left out.

    `zero_wind` are stored, but read as a gap.
    """

    new: int
    unchanged: int
    differing: int
    unended: int
    zero_wind: int = 0


def quantities_of(dataset: Dataset) -> set[Quantity]:
    return set(filter(None, dataset.columns.values())) or set(FORECAST_TYPES.values())


_LIVE_NAME = {
    dataset.name: live.name
    for dataset in ALL
    for live in (*LIVE, *ON_REQUEST)
    if quantities_of(dataset) & quantities_of(live)
}


def live_feed(connection: Connection, dataset: Dataset) -> Feed:
    """Return the feed through which the service itself reads what this dataset holds.

    Intraday prices have none. They go by the day-ahead prices', which tells when the service ran without them.
    """
    name = _LIVE_NAME.get(dataset.name, DAY_AHEAD_PRICES.name)
    return feeds.read(connection).get(name, Feed(name))


def keep(
    service: HistoryStore,
    connection: Connection,
    dataset: Dataset,
    values: list[MarketValue],
    *,
    revise: bool,
) -> IntakeCounts:
    """Store the new values, and with `revise` those that differ, which count as known only from now."""
    coordination.lock(connection)
    now, feed = service.clock(), live_feed(connection, dataset)
    usual_time = lru_cache(maxsize=16)(service.config.publication.usual_time)

    def known_at(value: MarketValue) -> datetime:
        return feed.known_at(value.start, usual_time(value.quantity, value.start, value.minutes), now)

    published = (value for value in values if value.can_be_out_at(now))
    pairs = list(market_values.with_stored(connection, published))
    new = [value for value, stored in pairs if stored is None]
    differing = [value for value, stored in pairs if stored not in {None, value.value}]
    market_values.store(connection, new + differing if revise else new, known_at, now)
    unchanged, zeros = len(pairs) - len(new) - len(differing), len(values) - len(without_zero_wind(values))
    return IntakeCounts(len(new), unchanged, len(differing), len(values) - len(pairs), zeros)
