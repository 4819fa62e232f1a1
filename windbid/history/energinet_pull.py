"""Reading Energinet into the database: as a rule one request for each dataset, however many assets there are.

The newest days come first. What a first start or downtime leaves before them is backfilled in parts.
"""

import logging
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from datetime import datetime, timedelta

from sqlalchemy import Connection

from windbid.history import coordination, feeds, fetched_spans, market_values
from windbid.history.energinet_queries import DatasetAnswer, DatasetQuery, DatasetReader, share_pause
from windbid.history.feeds import Feed
from windbid.history.store import WARM_UP_SPAN, HistoryStore
from windbid.market.periods import DAY, HOUR, floor_to
from windbid.market.values import MarketValue
from windbid.market.zero_wind import without_zero_wind
from windbid.signals.known_series import LOOKBACK
from windbid.sources.energinet.client import FeedError, MarketSource
from windbid.sources.energinet.datasets import ACTIVATIONS, LIVE, Dataset

log = logging.getLogger("app.autonomy.pull")  # its released name

BACKFILL = WARM_UP_SPAN + LOOKBACK
REREAD = timedelta(days=4)  # rows come late and out of order
DAILY_REREAD = timedelta(days=10)  # prices are corrected the next working day, which at Easter is six days on
HOLES_AWAITED = timedelta(days=30)
AHEAD = timedelta(days=2)
FIRST_PART, LARGEST_PART = timedelta(days=10), timedelta(days=40)  # a part doubles while answers come

ROUTINE_BUDGET_S = 20.0
LEAST_BUDGET_S = 2.0
BACKFILL_BUDGET_S = 60.0
ROUTINE_SHARE, BACKFILL_SHARE = 0.5, 0.1  # of the time until the next gate
AFTER_OFFERS_BUDGET_S = 90.0  # enough to sit out the usual rate limit of a minute


class Pull:
    """A cycle's reading of Energinet. `trial` means a simulated clock: values published after it are left out."""

    def __init__(self, service: HistoryStore, source: MarketSource, *, trial: bool = False) -> None:
        self._history, self._reader = service, DatasetReader(service, source, trial)
        self._parts: dict[str, timedelta] = {}
        self._unfinished: dict[str, tuple[Dataset, float]] = {}  # with when each may be asked again

    def __call__(self) -> None:
        """Read the newest days, and then as much of the backfill as the next gate leaves time for."""
        began, now = time.monotonic(), self._history.clock()
        with self._history.database.read() as connection:
            known, needs = feeds.read(connection), self._history.data_needs(connection, now)
            hole = _oldest_hole(self._history, connection, known.values(), now)
        datasets = (*LIVE, ACTIVATIONS) if needs.activations else LIVE
        if ACTIVATIONS.name in known and ACTIVATIONS not in datasets:
            with self._history.database.write() as connection:
                feeds.forget(connection, ACTIVATIONS.name)  # or it would go stale
        # A simulated clock stands still, so there no gate can pass.
        to_gate_s = float("inf") if self._reader.trial else needs.until_next_gate.total_seconds()
        newest_s = min(max(ROUTINE_SHARE * to_gate_s, LEAST_BUDGET_S), ROUTINE_BUDGET_S)
        backfill_s = min(BACKFILL_SHARE * to_gate_s, BACKFILL_BUDGET_S)
        self._unfinished = {}
        queries = [_newest_days(dataset, known, hole, now) for dataset in datasets]
        self._run_queries(queries, began + newest_s, began + backfill_s, hole)

    def read_backfill(self, must_stop: Callable[[], bool]) -> None:
        """Go on backfilling, once the offers are out, where the pull met a rate limit or ran out of time."""
        give_up = time.monotonic() + AFTER_OFFERS_BUDGET_S
        while self._unfinished and not must_stop():
            # One part at a time, so that `must_stop` is heard.
            name = min(self._unfinished, key=lambda name: self._unfinished[name][1])
            dataset, due = self._unfinished[name]
            if max(due, time.monotonic()) + ROUTINE_BUDGET_S > give_up:
                return
            if time.monotonic() < due:
                time.sleep(0.1)
                continue
            del self._unfinished[name]
            with self._history.database.read() as connection:
                known = feeds.read(connection)
            if due and name in known:  # its pause has been sat out, even on a simulated clock
                known[name] = known[name]._replace(blocked_until=None)
            if (query := self._next_part(dataset, known)) is not None:
                self._run_queries([query], time.monotonic() + ROUTINE_BUDGET_S, 0.0)

    read_owed = read_backfill  # its released name

    def _run_queries(
        self,
        queries: Sequence[DatasetQuery],
        give_up: float,
        backfill_until: float,
        hole: datetime | None = None,
    ) -> None:
        """Query datasets side by side, and store each answer as it comes. Backfill follows until `backfill_until`."""
        asked_at, pool = self._history.clock(), ThreadPoolExecutor(len(queries), "pull")
        asked: dict[Future[list[DatasetAnswer]], tuple[DatasetQuery, float]] = {}
        last_answers: dict[str, DatasetAnswer] = {}

        def ask(due: Sequence[DatasetQuery], deadline: float) -> None:
            with self._history.database.read() as connection:
                paused = feeds.shared_pauses(connection, self._history.clock())
            for each in due:
                asked[pool.submit(self._reader, each._replace(paused=paused), deadline)] = each, deadline

        try:
            ask(queries, give_up)
            while asked:
                left_s = min(deadline for _, deadline in asked.values()) + 1 - time.monotonic()
                wait(asked, max(left_s, 0), FIRST_COMPLETED)
                for read, (query, deadline) in list(asked.items()):
                    if not read.done() and time.monotonic() < deadline + 1:
                        continue
                    del asked[read]
                    too_late = [DatasetAnswer(query.dataset, [], FeedError("no answer in time"))]
                    answers = read.result() if read.done() else too_late
                    last_answers[query.dataset.name] = query.failure(answers) or answers[0]
                    known = self._store(query, answers, asked_at, hole)
                    if known is None or (part := self._next_part(query.dataset, known)) is None:
                        continue
                    if time.monotonic() + LEAST_BUDGET_S < backfill_until:
                        ask([part], backfill_until)
                    else:
                        self._unfinished[part.dataset.name] = part.dataset, 0.0
        finally:
            pool.shutdown(wait=False)
        self._share_block(list(last_answers.values()))

    def _share_block(self, answers: Sequence[DatasetAnswer]) -> None:
        """Take a 403 for a block on the address only if no dataset answers: one must not cost the others."""
        if any(answer.error is None for answer in answers):
            return
        for dataset, _, error in answers:
            if error is not None and error.blocks_address:
                share_pause(self._history, dataset, error)

    def _next_part(self, dataset: Dataset, known: Mapping[str, Feed]) -> DatasetQuery | None:
        if (backfill := known.get(dataset.name, Feed(dataset.name)).backfill) is None:
            return None
        first, end = backfill
        first = max(first, end - self._parts.get(dataset.name, FIRST_PART))
        return DatasetQuery(dataset, first, end, known, is_owed=True)

    def _store(
        self, query: DatasetQuery, answers: list[DatasetAnswer], asked_at: datetime, hole: datetime | None
    ) -> dict[str, Feed] | None:
        """Store a live dataset's answers with its predecessor's. Return the feeds if more may be asked."""
        now, before, failure = self._history.clock(), query.feed, query.failure(answers)
        values = [value for answer in answers for value in answer.values]
        usable = without_zero_wind(values)
        news = [value for value in usable if not value.is_copy]  # only these show that the feed is alive
        live, *old = (_after_attempt(query.feed_of(answer.dataset), answer, now) for answer in answers)
        live = live._replace(newest_start=_newest(before.newest_start, news))
        if query.is_owed:
            live = self._after_part(live, query, failure)
        else:
            has_values = any(not value.is_copy for value in values)
            live = _after_newest_days(live, query, failure, has_values, asked_at, hole)

        def known_at(value: MarketValue) -> datetime:
            return before.known_at(value.start, self._reader.usual_time(value), now)

        with self._history.database.write() as connection:
            coordination.lock(connection)
            known = feeds.read(connection)
            stored = known.get(live.dataset, Feed(live.dataset))
            if (stored.succeeded_at, stored.owed_until) != (before.succeeded_at, before.owed_until):
                # Another pull, or a restore, came between: this may not join up with what is stored.
                for answer in answers:
                    if answer.error is not None and answer.error.wait is not None:
                        feeds.pause(connection, answer.dataset.name, now, now + answer.error.wait)
                return None
            if stored.covered_from != before.covered_from:  # it was pruned meanwhile
                live = live._replace(covered_from=stored.covered_from)
            live = live.skipping(fetched_spans.read(connection, live.dataset))
            market_values.store(connection, values, known_at, now)
            for feed in (live, *old):
                feeds.save(connection, feed)
        if zeros := len(values) - len(usable):
            log.warning("Zeros for an area's wind are taken as a gap in the feed", extra={"values": zeros})
        return None if failure else known | {feed.dataset: feed for feed in (live, *old)}

    def _after_part(self, feed: Feed, part: DatasetQuery, failure: DatasetAnswer | None) -> Feed:
        """Return the feed after a part of its backfill. Offers rest on newer days, so a failure is no feed error."""
        name = feed.dataset
        if failure is None or failure.error is None:
            self._parts[name] = min(2 * self._parts.get(name, FIRST_PART), LARGEST_PART)
            return feed.read_back_to(part.first)
        log.warning("Older days could not be read yet", extra={"dataset": name, "cause": _cause(failure)})
        if failure.error.wait is None or failure.dataset is not part.dataset:
            self._parts.pop(name, None)
        else:
            self._unfinished[name] = part.dataset, time.monotonic() + failure.error.wait.total_seconds()
        return feed


def _newest_days(
    dataset: Dataset, known: Mapping[str, Feed], hole: datetime | None, now: datetime
) -> DatasetQuery:
    """Return the query for a dataset's newest days. It takes in the older ones due, if few: requests are rationed."""
    feed = known.get(dataset.name, Feed(dataset.name))
    first = _due_from(feed, hole, now)
    if feed.error is not None or first < now - DAILY_REREAD - HOUR:
        first = floor_to(now - REREAD, 60)
    return DatasetQuery(dataset, first, floor_to(now + AHEAD, 60), known)


def _due_from(feed: Feed, hole: datetime | None, now: datetime) -> datetime:
    if feed.succeeded_at is None:
        return floor_to(now - BACKFILL, 60)
    reread = REREAD if feed.succeeded_at.date() == now.date() else DAILY_REREAD
    # A feed that has stalled still answers, so reach back to its newest value too.
    stalled_at = max((feed.newest_start or now) - DAY, now - BACKFILL)
    return floor_to(min(now - reread, feed.succeeded_at - DAY, stalled_at, hole or now), 60)


def _oldest_hole(
    store: HistoryStore, connection: Connection, known: Iterable[Feed], now: datetime
) -> datetime | None:
    """Return, once a day, the hour of the oldest period that a hole in the data still keeps unsettled."""
    if any(_was_attempted_today(feed, now) for feed in known):
        return None
    oldest = store.oldest_awaiting_market(connection, now - HOLES_AWAITED)
    return oldest and floor_to(oldest, 60)


def _was_attempted_today(feed: Feed, now: datetime) -> bool:
    return feed.attempted_at is not None and feed.attempted_at.date() == now.date()


def _after_attempt(feed: Feed, answer: DatasetAnswer, now: datetime) -> Feed:
    pause = None if answer.error is None else answer.error.wait
    return feed._replace(
        attempted_at=now,
        blocked_until=feed.blocked_until if pause is None else now + pause,
        newest_start=_newest(feed.newest_start, answer.values),
    )


def _after_newest_days(
    feed: Feed,
    query: DatasetQuery,
    failure: DatasetAnswer | None,
    has_values: bool,  # noqa: FBT001
    asked_at: datetime,
    hole: datetime | None,
) -> Feed:
    before = query.feed
    # An empty answer is likely an outage, but the days before it are still worth one try a day.
    if failure is None and (has_values or not _was_attempted_today(before, asked_at)):
        feed = feed.owing(_due_from(before, hole, asked_at), query.first)
    if failure is None and has_values:
        return feed._replace(covered_from=feed.covered_from or query.first, succeeded_at=asked_at, error=None)
    error = "the answer held no values" if failure is None else _cause(failure)
    log.warning("Feed could not be read", extra={"dataset": feed.dataset, "cause": error})
    return feed._replace(error=error)


def _newest(start: datetime | None, values: Sequence[MarketValue]) -> datetime | None:
    return max(filter(None, [start, *(value.start for value in values)]), default=None)


def _cause(failure: DatasetAnswer) -> str:
    is_live = failure.dataset.discontinued is None
    return str(failure.error) if is_live else f"{failure.dataset.name}: {failure.error}"
