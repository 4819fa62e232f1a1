"""Reading a span of Energinet's history into the database, in few requests that are never repeated."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import groupby
from typing import NamedTuple

from sqlalchemy import Connection

from windbid.errors import UnavailableError
from windbid.history import coordination, feeds, fetched_spans
from windbid.history.energinet_pull import AHEAD, BACKFILL, DAILY_REREAD, REREAD
from windbid.history.energinet_queries import share_pause
from windbid.history.fetched_spans import Span, without
from windbid.history.market_intake import keep, live_feed
from windbid.history.store import HistoryStore
from windbid.market.arrays import Ints
from windbid.market.periods import DAY, HOUR, MINUTE, epoch_s, floor_to, from_epoch_s, iso
from windbid.market.values import MarketValue
from windbid.progress import Progress, silent
from windbid.sources.energinet.client import USUAL_WAIT, FeedError, MarketSource
from windbid.sources.energinet.datasets import ACTIVATIONS, ACTIVATIONS_FROM, IMBALANCE_PRICES, LIVE, Dataset

INTERVALS_PER_REQUEST = 100_000  # under 40 MB, and an answer of 55 MB is known to come whole
INTERVALS_PER_WRITE = 5_000  # few enough that a running service never waits long for the database
REQUEST_BUDGET_S = 300.0
BETWEEN_REQUESTS = timedelta(seconds=4)  # to one dataset, which allows about three in ten seconds
BETWEEN_WRITES_S = 0.1  # SQLite's other writers poll, at most this far apart
RETRY_AFTER = tuple(timedelta(seconds=seconds) for seconds in (1, 5))
MAX_ATTEMPTS = 6
LONGEST_WAIT = 2 * USUAL_WAIT
BEFORE_CYCLE, AFTER_CYCLE = 2 * MINUTE, MINUTE  # left to the service, which shares the rate limit
PAST_A_GAP = 4 * DAY  # a gap is settled only by a later value, and the longest on record is three days


class FetchRequest(NamedTuple):
    dataset: Dataset
    first: datetime
    end: datetime


class FetchCounts(NamedTuple):
    requests: int
    new_values: int
    revised_values: int


@dataclass
class Fetch:
    """Reads Energinet's history for a command. `sleep` takes seconds, and `tell` a line that explains a wait."""

    service: HistoryStore
    source: MarketSource
    sleep: Callable[[float], None]
    tell: Callable[[str], None]
    progress: Progress = silent

    def __call__(
        self, first: datetime, end: datetime, *, refresh: bool = False, activations: bool = False
    ) -> FetchCounts:
        """Store the values that cycles from `first` to `end` would read. `refresh` asks for held ones too.

        Activations are read if asked for, here or by an asset. The rest is of use even if they fail.
        """
        span = floor_to(first - BACKFILL, 60), floor_to(end + AHEAD, 60)
        with self.service.database.read() as connection:
            parts = list(_parts(LIVE, span))
            needs = self.service.data_needs(connection, self.service.clock())
            if activations or needs.declared_activations or needs.activations:
                parts.append((ACTIVATIONS, (max(span[0], ACTIVATIONS_FROM), span[1])))
            requests = [
                request
                for dataset, part in parts
                for missing in without(part, [] if refresh else _held(connection, dataset))
                for request in _in_requests(dataset, *missing)
            ]
        return self._read(requests)

    def periods(self, starts_s: Iterable[tuple[Dataset, Ints]]) -> FetchCounts:
        """Store what each live dataset has for these rising starts, and tell of each request before it is made.

        Give activations last, since their failure ends the reading without an error.
        """
        requests: list[FetchRequest] = []
        now = floor_to(self.service.clock(), 60)
        with self.service.database.read() as connection:
            for live, wanted_s in starts_s:
                for dataset, part in _parts([live], (from_epoch_s(0), now + HOUR)):
                    for first, end in without(part, _held(connection, dataset)):
                        due_s = wanted_s[(wanted_s >= epoch_s(first)) & (wanted_s < epoch_s(end))]
                        if len(due_s) > 0:
                            since, last = (floor_to(from_epoch_s(due_s.item(at)), 60) for at in (0, -1))
                            requests += _in_requests(dataset, max(first, since), min(end, last + PAST_A_GAP))
        return self._read(requests, announce=True)

    def _read(self, requests: list[FetchRequest], *, announce: bool = False) -> FetchCounts:
        new = revised = 0
        previous = None
        for count, request in enumerate(self.progress(requests, "Reading Energinet"), 1):
            if announce:
                days = f"{request.first:%Y-%m-%d} to {request.end:%Y-%m-%d}"
                self.tell(f"Fetching Energinet's {request.dataset.name}, {days} ({count} of {len(requests)})")
            if request.dataset is previous:
                self.sleep(BETWEEN_REQUESTS.total_seconds())
            previous = request.dataset
            try:
                values = self._ask(request)
            except UnavailableError as error:
                if request.dataset is not ACTIVATIONS:
                    raise
                self.tell(error.message)
                break
            for added, changed in self._store(request, values):
                new, revised = new + added, revised + changed
        return FetchCounts(len(requests), new, revised)

    def _ask(self, request: FetchRequest) -> list[MarketValue]:
        name, retries, attempts = request.dataset.name, iter(RETRY_AFTER), 0
        while True:
            self._give_way(name)
            try:
                return self.source.read(*request, REQUEST_BUDGET_S)
            except FeedError as error:
                share_pause(self.service, request.dataset, error)
                attempts += 1
                wait = next(retries, None) if error.wait is None else error.wait
                if wait is None or attempts == MAX_ATTEMPTS:
                    raise _stopped(name, error.message, self.service.clock(), error.wait) from None
                self._wait(name, error.message, wait)

    def _give_way(self, name: str) -> None:
        """Honour a pause that any process was asked for, and keep clear of the service's cycles."""
        self._sit_out_pause(name)
        with self.service.database.read() as connection:
            cycled_at = coordination.read(connection).cycle_started_at
        clock, schedule = self.service.clock, self.service.config.schedule
        is_running = cycled_at is not None and clock() - cycled_at < 2 * schedule.interval
        clear_at = schedule.last_slot(clock() + BEFORE_CYCLE) + AFTER_CYCLE
        if is_running and clear_at > clock():
            self._wait(name, "the service's cycle goes first", clear_at - clock())
            self._sit_out_pause(name)  # which that cycle may have been asked for

    def _sit_out_pause(self, name: str) -> None:
        now = self.service.clock()
        with self.service.database.read() as connection:
            until = feeds.paused_until(connection, name, now)
        if until is not None:
            self._wait(name, "Energinet has asked for a pause", until - now)

    def _wait(self, name: str, cause: str, wait: timedelta) -> None:
        if wait > LONGEST_WAIT:
            raise _stopped(name, cause, self.service.clock(), wait)
        self.tell(f"{name}: {cause}; waiting {wait.total_seconds():.0f} s")
        self.sleep(wait.total_seconds())

    def _store(self, request: FetchRequest, values: list[MarketValue]) -> Iterator[tuple[int, int]]:
        """Store an answer part by part, each with the span that it settles, and yield new and revised counts.

        Nothing after an answer's last value is settled, since an outage looks just like a gap. Nor are the
        last days, which Energinet still corrects.
        """
        dataset, first = request.dataset, request.first
        step = dataset.minutes * MINUTE
        final_before = _final_before(dataset, self.service.clock())
        in_order = sorted(values, key=lambda value: value.start)
        last_start = max((value.start for value in values if not value.is_copy), default=first - step)
        final_before = min(final_before, last_start + step)
        for _, group in groupby(in_order, lambda v: (v.start - request.first) // step // INTERVALS_PER_WRITE):
            if first > request.first and self.service.database.is_sqlite:
                self.sleep(BETWEEN_WRITES_S)
            part = list(group)
            end = part[-1].start + step
            with self.service.database.write() as connection:
                kept = keep(self.service, connection, dataset, part, revise=True)
                if first < final_before:
                    fetched_spans.add(connection, dataset.name, first, min(end, final_before))
            first = end
            yield kept.new, kept.differing


def _parts(datasets: Iterable[Dataset], span: Span) -> Iterator[tuple[Dataset, Span]]:
    """Share a span between each live dataset and the one that it replaced. A part may be empty."""
    first, end = span
    for dataset in datasets:
        old = dataset.predecessor
        if old is None or old.discontinued is None:
            yield dataset, span
        else:
            yield old, (first, min(end, old.discontinued))
            yield dataset, (max(first, old.discontinued), end)


def _final_before(dataset: Dataset, read_at: datetime) -> datetime:
    corrected_for = DAILY_REREAD if dataset is IMBALANCE_PRICES else REREAD
    return floor_to(read_at - corrected_for, 60)


def _held(connection: Connection, dataset: Dataset) -> list[Span]:
    """Return the spans of a dataset that `fetch` or the cycles have read, and Energinet no longer corrects."""
    spans, feed = fetched_spans.read(connection, dataset.name), live_feed(connection, dataset)
    if feed.covered_from is not None and feed.succeeded_at is not None:
        covered = feed.covered_from, _final_before(dataset, feed.succeeded_at)
        spans += without(covered, [feed.backfill] if feed.backfill else [])
    return spans


def _in_requests(dataset: Dataset, first: datetime, end: datetime) -> Iterator[FetchRequest]:
    length = INTERVALS_PER_REQUEST * dataset.minutes * MINUTE
    while first < end:
        yield FetchRequest(dataset, first, min(first + length, end))
        first += length


def _stopped(name: str, cause: str, now: datetime, wait: timedelta | None) -> UnavailableError:
    when = "" if wait is None else f" after {iso(now + wait)}"
    return UnavailableError(
        f"Energinet's {name} could not be read: {cause}. What was read is kept; to go on, run the same "
        f"command again{when}."
    )
