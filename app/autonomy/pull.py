"""Reading Energinet into the database: one request for each dataset, however many assets there are."""

import logging
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Connection

from app.assets.asset_config import stored_config
from app.autonomy import warm_up
from app.feeds.energinet.client import FeedError, MarketSource
from app.feeds.energinet.datasets import ACTIVATIONS, LIVE, Dataset
from app.learning.known import LOOKBACK
from app.market.periods import DAY, floor_to
from app.market.values import MarketValue
from app.storage import coordination, feeds, fleet, market_values
from app.storage.feeds import Feed
from app.trading.service import Service

log = logging.getLogger(__name__)

BACKFILL = warm_up.SPAN + LOOKBACK
REREAD = timedelta(days=4)  # rows come late and out of order, and prices are corrected the next working day
HOLES_AWAITED = timedelta(days=30)
AHEAD = timedelta(days=2)
ROUTINE_BUDGET_S = 20.0
BACKFILL_BUDGET_S = 60.0


class Answer(NamedTuple):
    dataset: Dataset
    values: list[MarketValue]
    error: FeedError | None = None


class Pull:
    """With `trial`, the clock is set in the past, and what had not been published by then is left out."""

    def __init__(self, service: Service, source: MarketSource, *, trial: bool = False) -> None:
        self._service, self._source, self._trial = service, source, trial

    def __call__(self) -> None:
        now = self._service.clock()
        with self._service.database.read() as connection:
            known = feeds.read(connection)
            hole = _oldest_hole(connection, known.values(), now)
            datasets = (*LIVE, ACTIVATIONS) if wants_activations(connection) else LIVE
        if ACTIVATIONS.name in known and ACTIVATIONS not in datasets:
            with self._service.database.write() as connection:
                feeds.forget(connection, ACTIVATIONS.name)  # or it would go stale
        firsts = {
            dataset.name: min(_first(known.get(dataset.name), now), hole or now) for dataset in datasets
        }
        budget_s = BACKFILL_BUDGET_S if min(firsts.values()) < now - 2 * REREAD else ROUTINE_BUDGET_S
        give_up = time.monotonic() + budget_s
        pool = ThreadPoolExecutor(len(datasets), "pull")
        reads = [
            pool.submit(self._read_joined, dataset, known, firsts[dataset.name], give_up)
            for dataset in datasets
        ]
        wait(reads, timeout=budget_s + 1)
        pool.shutdown(wait=False)
        for dataset, read in zip(datasets, reads, strict=True):
            answers = read.result() if read.done() else [Answer(dataset, [], FeedError("no answer in time"))]
            self._store(answers, known, firsts[dataset.name], now)

    def _read_joined(
        self, dataset: Dataset, known: dict[str, Feed], first: datetime, give_up: float
    ) -> list[Answer]:
        """Read a live dataset, and its discontinued predecessor for the span before it begins."""
        end, old = floor_to(self._service.clock() + AHEAD, 60), dataset.predecessor
        if old is None or old.discontinued is None:
            return [self._read(dataset, known, first, end, give_up)]
        live = (
            self._read(dataset, known, first, end, give_up) if end > old.discontinued else Answer(dataset, [])
        )
        begins = min((value.start for value in live.values), default=end)
        if first < old.discontinued:
            return [live, self._read(old, known, first, min(begins, old.discontinued), give_up)]
        # A mirror or a recording may change over on another date, which only its answers can show.
        is_first_read = known.get(dataset.name, Feed(dataset.name)).covered_from is None
        old_newest = known.get(old.name, Feed(old.name)).newest_start
        if (
            live.error is None
            and begins > first
            and (is_first_read or (old_newest is not None and old_newest >= first))
        ):
            return [live, self._read(old, known, first, begins, give_up)]
        return [live]

    def _read(
        self, dataset: Dataset, known: dict[str, Feed], first: datetime, end: datetime, give_up: float
    ) -> Answer:
        feed = known.get(dataset.name, Feed(dataset.name))
        if feed.blocked_until is not None and self._service.clock() < feed.blocked_until:
            return Answer(dataset, [], FeedError("Energinet has asked for a pause in the requests"))
        try:
            values = self._source.read(dataset, first, end, max(give_up - time.monotonic(), 1.0))
        except FeedError as error:
            return Answer(dataset, [], error)
        now = self._service.clock()
        return Answer(dataset, [value for value in values if self._can_be_known(value, now)])

    def _can_be_known(self, value: MarketValue, now: datetime) -> bool:
        return self._usual_time(value) <= now if self._trial else value.can_be_out_at(now)

    def _usual_time(self, value: MarketValue) -> datetime:
        return self._service.config.publication.usual_time(value.quantity, value.start, value.minutes)

    def _store(
        self, answers: list[Answer], known: dict[str, Feed], first: datetime, asked_at: datetime
    ) -> None:
        """Store a live dataset's answers with its predecessor's. Its feed tells how the pair went."""
        now, name = self._service.clock(), answers[0].dataset.name
        before = known.get(name, Feed(name))
        values = [value for answer in answers for value in answer.values]

        def known_at(value: MarketValue) -> datetime:
            usual = self._usual_time(value)
            came_late = before.succeeded_at is not None and usual <= before.succeeded_at
            return now if came_late else min(usual, now)

        live, *old = (_after(known.get(answer.dataset.name), answer, now) for answer in answers)
        live = live._replace(error=_error(answers, first), newest_start=_newest(live.newest_start, values))
        if live.error is None:
            live = live._replace(covered_from=first, succeeded_at=asked_at)
        else:
            log.warning("Feed could not be read", extra={"dataset": name, "cause": live.error})
        with self._service.database.write() as connection:
            coordination.lock(connection)
            stored = feeds.read(connection).get(name, Feed(name))
            if stored.succeeded_at != before.succeeded_at:
                return  # another pull, or a restore, came between: this answer may not join up with what is stored
            market_values.store(connection, values, known_at, now)
            for feed in (live._replace(covered_from=stored.covered_from or live.covered_from), *old):
                feeds.save(connection, feed)


def wants_activations(connection: Connection) -> bool:
    return any(stored_config(text).reads_activations for text in fleet.distinct_configs(connection))


def _first(feed: Feed | None, now: datetime) -> datetime:
    if feed is None or feed.succeeded_at is None:
        return floor_to(now - BACKFILL, 60)
    # A feed that has stalled still answers, so reach back to its newest value too.
    stalled_at = max((feed.newest_start or now) - DAY, now - BACKFILL)
    return floor_to(min(now - REREAD, feed.succeeded_at - DAY, stalled_at), 60)


def _oldest_hole(connection: Connection, known: Iterable[Feed], now: datetime) -> datetime | None:
    """Return, once a day, the hour of the oldest period that a hole in the data still keeps unsettled."""
    if any(feed.attempted_at is not None and feed.attempted_at.date() == now.date() for feed in known):
        return None
    oldest = fleet.oldest_awaiting_market(connection, now - HOLES_AWAITED)
    return oldest and floor_to(oldest, 60)


def _after(feed: Feed | None, answer: Answer, now: datetime) -> Feed:
    feed = feed or Feed(answer.dataset.name)
    pause = None if answer.error is None else answer.error.wait
    return feed._replace(
        attempted_at=now,
        blocked_until=feed.blocked_until if pause is None else now + pause,
        newest_start=_newest(feed.newest_start, answer.values),
    )


def _newest(start: datetime | None, values: list[MarketValue]) -> datetime | None:
    return max(filter(None, [start, *(value.start for value in values)]), default=None)


def _error(answers: list[Answer], first: datetime) -> str | None:
    for dataset, _, error in answers:
        if error is not None and (dataset.discontinued is None or first < dataset.discontinued):
            return error.message if dataset.discontinued is None else f"{dataset.name}: {error.message}"
    return None if any(answer.values for answer in answers) else "the answer held no values"
