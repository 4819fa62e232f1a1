"""Asking Energinet for one span of a live dataset, and of its predecessor where that reaches back to it."""

import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from windbid.history import coordination, feeds
from windbid.history.feeds import EVERY_DATASET, Feed
from windbid.history.store import HistoryStore
from windbid.market.values import MarketValue
from windbid.sources.energinet.client import FeedError, MarketSource
from windbid.sources.energinet.datasets import Dataset


class DatasetAnswer(NamedTuple):
    dataset: Dataset
    values: list[MarketValue]
    error: FeedError | None = None


class DatasetQuery(NamedTuple):
    """A span of a dataset to ask for, with the `feeds` as they stood then. `is_owed` marks part of a backfill.

    `paused` names the datasets that are under a shared pause.
    """

    dataset: Dataset
    first: datetime
    end: datetime
    feeds: Mapping[str, Feed]
    is_owed: bool = False
    paused: Collection[str] = ()

    def feed_of(self, dataset: Dataset) -> Feed:
        return self.feeds.get(dataset.name, Feed(dataset.name))

    @property
    def feed(self) -> Feed:
        return self.feed_of(self.dataset)

    def failure(self, answers: list[DatasetAnswer]) -> DatasetAnswer | None:
        """Return the answer that failed, unless it is a predecessor's that was asked only in case."""
        needed = (a for a in answers if a.dataset.discontinued is None or self.first < a.dataset.discontinued)
        return next((answer for answer in needed if answer.error is not None), None)


@dataclass(frozen=True)
class DatasetReader:
    """Puts queries to Energinet. `trial` means a simulated clock: values published after it are left out."""

    service: HistoryStore
    source: MarketSource
    trial: bool

    def __call__(self, query: DatasetQuery, give_up: float) -> list[DatasetAnswer]:
        """Return the live dataset's answer, and then any of its predecessor's."""
        dataset, first, end, *_ = query
        old = dataset.predecessor
        if old is None or old.discontinued is None:
            return [self._read(query, dataset, end, give_up)]
        is_live = end > old.discontinued
        live = self._read(query, dataset, end, give_up) if is_live else DatasetAnswer(dataset, [])
        begins = min((value.start for value in live.values), default=end)
        if first < old.discontinued:
            return [live, self._read(query, old, min(begins, old.discontinued), give_up)]
        # A mirror or a recording may change over on another date, which only its answers can show.
        covered_from, old_newest = query.feed.covered_from, query.feed_of(old).newest_start
        is_new_span = covered_from is None or first < covered_from
        may_hold_more = is_new_span or (old_newest is not None and old_newest >= first)
        if live.error is None and begins > first and may_hold_more:
            return [live, self._read(query, old, begins, give_up)]
        return [live]

    def _read(self, query: DatasetQuery, dataset: Dataset, end: datetime, give_up: float) -> DatasetAnswer:
        blocked_until = query.feed_of(dataset).blocked_until
        is_paused = dataset.name in query.paused or EVERY_DATASET in query.paused
        if is_paused or (blocked_until is not None and self.service.clock() < blocked_until):
            return DatasetAnswer(dataset, [], FeedError("Energinet has asked for a pause in the requests"))
        try:
            values = self.source.read(dataset, query.first, end, max(give_up - time.monotonic(), 1.0))
        except FeedError as error:
            return DatasetAnswer(dataset, [], error)
        now = self.service.clock()
        return DatasetAnswer(dataset, [value for value in values if self._can_be_known(value, now)])

    def _can_be_known(self, value: MarketValue, now: datetime) -> bool:
        return self.usual_time(value) <= now if self.trial else value.can_be_out_at(now)

    def usual_time(self, value: MarketValue) -> datetime:
        return self.service.config.publication.usual_time(value.quantity, value.start, value.minutes)


def share_pause(
    store: HistoryStore, dataset: Dataset, error: FeedError, *, others_answer: bool = False
) -> None:
    """Make every process on this database wait as long as Energinet's error asks.

    A block on the address pauses all datasets, unless `others_answer`: one forbidden dataset must not cost the rest.
    """
    if error.wait is not None:
        name = EVERY_DATASET if error.blocks_address and not others_answer else dataset.name
        with store.database.write() as connection:
            coordination.lock(connection)
            feeds.pause(connection, name, store.clock(), store.clock() + error.wait)
