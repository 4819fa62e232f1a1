"""How fresh each feed is, judged by that feed's own delay."""

from datetime import datetime, timedelta

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.assets.config import Config
from windbid.history import feeds
from windbid.history.feeds import Feed
from windbid.market.periods import MINUTE
from windbid.sources.energinet.datasets import LIVE, ON_REQUEST, Dataset

GRACE = timedelta(minutes=45)  # beyond the cycle interval, in which a value can wait to be read


class FeedHealth(BaseModel):
    dataset: str
    covers_until: datetime | None = Field(
        description="The end of the newest value. Prices and forecasts reach ahead."
    )
    age_minutes: float | None = Field(description="Since the newest value's usual publication time.")
    stale: bool = Field(description="The next value is overdue, or nothing has been read yet.")
    read_at: datetime | None
    error: str | None = Field(description="Why the last attempt failed.")


def feed_health(connection: Connection, config: Config, now: datetime) -> list[FeedHealth]:
    stored, health = feeds.read(connection), []
    for dataset in (*LIVE, *(each for each in ON_REQUEST if each.name in stored)):
        feed = stored.get(dataset.name, Feed(dataset.name))
        covers_until, age_minutes, stale = None, None, True
        if feed.newest_start is not None:
            quantity = next(iter(dataset.columns.values())) or "onshore_forecast"
            minutes = _newest_minutes(dataset, feed.newest_start, stored)
            covers_until = feed.newest_start + minutes * MINUTE
            published, next_due = (
                config.publication.usual_time(quantity, start, minutes)
                for start in (feed.newest_start, covers_until)
            )
            age_minutes = max((now - published) / MINUTE, 0.0)
            stale = now > next_due + config.schedule.interval + GRACE
        health.append(
            FeedHealth(
                dataset=dataset.name,
                covers_until=covers_until,
                age_minutes=age_minutes,
                stale=stale,
                read_at=feed.succeeded_at,
                error=feed.error,
            )
        )
    return health


def _newest_minutes(dataset: Dataset, newest_start: datetime, stored: dict[str, Feed]) -> int:
    """Return the minutes that a feed's newest value covers. A mirror may serve a discontinued dataset late."""
    old = dataset.predecessor
    if old is None or old.discontinued is None:
        return dataset.minutes
    was_read_from_old = stored.get(old.name, Feed(old.name)).newest_start == newest_start
    return old.minutes if was_read_from_old or newest_start < old.discontinued else dataset.minutes
