"""What is known about each of Energinet's datasets as a source: how far it was read, and how that went."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple, Self

from sqlalchemy import Connection, delete, insert, select

from windbid.history.fetched_spans import Span, set_pulled, without
from windbid.history.tables import feeds, fetched_spans
from windbid.market.periods import from_epoch_s
from windbid.sources.rate_limits import CallPause

EVERY_DATASET = "*"
# A pause that is shared has a row of its own, so that it makes no feed, and no pull writes over it.
_PAUSE_OF = "pause:"


class Feed(NamedTuple):
    """How far a dataset was read: all from `covered_from` on was asked for at `succeeded_at`, but the backfill.

    The backfill, still to be read, runs from `owed_from` until `owed_until`. It was last asked for at
    `owed_since`, which is None on a first start. These three and `covered_from` are a view of `fetched_spans`.
    """

    dataset: str
    covered_from: datetime | None = None
    attempted_at: datetime | None = None
    succeeded_at: datetime | None = None
    blocked_until: datetime | None = None
    newest_start: datetime | None = None
    error: str | None = None
    owed_from: datetime | None = None
    owed_until: datetime | None = None
    owed_since: datetime | None = None

    @property
    def backfill(self) -> Span | None:
        return (self.owed_from, self.owed_until) if self.owed_from and self.owed_until else None

    def owing(self, first: datetime, end: datetime) -> Self:
        """Add a span to the backfill. Do so before `succeeded_at` moves on."""
        if first >= end:
            return self
        if self.backfill is None:
            return self._replace(owed_from=first, owed_until=end, owed_since=self.succeeded_at)
        return self._replace(owed_from=min(first, self.backfill[0]), owed_until=max(end, self.backfill[1]))

    def read_back_to(self, first: datetime) -> Self:
        """Record that the backfill has been read from `first` on."""
        covered_from = self.covered_from and min(first, self.covered_from)
        feed = self._replace(covered_from=covered_from, owed_until=first)
        is_done = self.owed_from is None or first <= self.owed_from
        return feed._replace(owed_from=None, owed_until=None, owed_since=None) if is_done else feed

    def skipping(self, fetched: Iterable[Span]) -> Self:
        """Move a first start's backfill past the days that `fetch` has read. A later one rereads on purpose."""
        if self.backfill is None or self.owed_since is not None:
            return self
        first, end = self.backfill
        unread_end = max((until for _, until in without(self.backfill, fetched)), default=first)
        return self.read_back_to(unread_end) if unread_end < end else self

    def known_at(self, start: datetime, usual: datetime, now: datetime) -> datetime:
        """Return when a new value counts as known: at its usual time, or now if it was missing since then.

        What past offers knew must not change.
        """
        is_backfill = self.backfill and self.backfill[0] <= start < self.backfill[1]
        asked_at = self.owed_since if is_backfill else self.succeeded_at
        came_late = asked_at and self.covered_from and self.covered_from <= start and usual <= asked_at
        return now if came_late else min(usual, now)


_IS_PAUSE = feeds.c.dataset.startswith(_PAUSE_OF)
_followed, _due = fetched_spans.alias("followed"), fetched_spans.alias("due")
_READ = (
    select(_followed.c.first_s, _due.c.first_s, _due.c.end_s, _due.c.asked_at, feeds)
    .select_from(feeds)
    .outerjoin(_followed, (_followed.c.dataset == feeds.c.dataset) & (_followed.c.state == "followed"))
    .outerjoin(_due, (_due.c.dataset == feeds.c.dataset) & (_due.c.state == "due"))
    .where(~_IS_PAUSE)
    .order_by(feeds.c.dataset)
)


def read(connection: Connection) -> dict[str, Feed]:
    found = {}
    for row in connection.execute(_READ):
        covered_from, first, end = (None if at_s is None else from_epoch_s(at_s) for at_s in row[:3])
        feed = Feed(**{each.name: getattr(row, each.name) for each in feeds.c}, covered_from=covered_from)
        found[feed.dataset] = feed._replace(owed_from=first, owed_until=end, owed_since=row.asked_at)
    return found


def save(connection: Connection, feed: Feed) -> None:
    """Store a feed's state. The caller holds the `coordination` lock."""
    connection.execute(delete(feeds).where(feeds.c.dataset == feed.dataset))
    connection.execute(insert(feeds), {column.name: getattr(feed, column.name) for column in feeds.c})
    set_pulled(connection, feed.dataset, feed.covered_from, feed.backfill, feed.owed_since)


def pause(connection: Connection, dataset: str, now: datetime, until: datetime) -> None:
    """Keep every process from a dataset, or from `EVERY_DATASET`. The caller holds the `coordination` lock."""
    until = max(until, shared_pauses(connection, now).get(dataset, until))
    save(connection, Feed(_PAUSE_OF + dataset, attempted_at=now, blocked_until=until))


def shared_pauses(connection: Connection, now: datetime) -> dict[str, datetime]:
    """Return when each pause that holds now ends. None holds for a clock that is set to before it began."""
    rows = connection.execute(select(*feeds.c["dataset", "attempted_at", "blocked_until"]).where(_IS_PAUSE))
    return {
        name.removeprefix(_PAUSE_OF): until
        for name, since, until in rows
        if CallPause(since, until).holds(now)
    }


def paused_until(connection: Connection, dataset: str, now: datetime) -> datetime | None:
    """Return when a dataset may be asked again, whoever was told to wait. None if it may be asked now."""
    shared, own = shared_pauses(connection, now), read(connection).get(dataset, Feed(dataset)).blocked_until
    ends = (own, shared.get(dataset), shared.get(EVERY_DATASET))
    return max((end for end in ends if end is not None and end > now), default=None)


def forget(connection: Connection, dataset: str) -> None:
    """Drop a feed's state. Its values stay, and so does the record of what is final."""
    connection.execute(delete(feeds).where(feeds.c.dataset == dataset))
    set_pulled(connection, dataset, None, None, None)
