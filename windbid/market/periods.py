"""Delivery periods, Danish days and gates. Every time is zone-aware, and UTC unless named otherwise."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Literal, Protocol, runtime_checkable
from zoneinfo import ZoneInfo

DENMARK = ZoneInfo("Europe/Copenhagen")
MINUTE = timedelta(minutes=1)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
AUCTION_CLOSES = time(12)

PeriodMinutes = Literal[5, 15, 30, 60]
GateName = Literal["rolling", "day_ahead"]


def epoch_s(moment: datetime) -> int:
    return int(moment.timestamp())


def from_epoch_s(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def iso(moment: datetime) -> str:
    """Write a time in UTC with `Z`, to the second."""
    return moment.astimezone(UTC).isoformat(timespec="seconds").replace("+00:00", "Z")


def floor_to(moment: datetime, minutes: int) -> datetime:
    """Return the start of the period that holds `moment`."""
    return from_epoch_s(moment.timestamp() // (minutes * 60) * (minutes * 60))


def period_starts(first: datetime, end: datetime, minutes: int) -> Iterator[datetime]:
    """Yield the start of each period in [first, end)."""
    while first < end:
        yield first
        first += minutes * MINUTE


def danish_day(moment: datetime) -> date:
    return moment.astimezone(DENMARK).date()


def danish_time(day: date, clock: time = time.min) -> datetime:
    """Return, in UTC, the moment at which Danish clocks show `clock` on `day`."""
    return datetime.combine(day, clock, DENMARK).astimezone(UTC)


def day_before_at(moment: datetime, clock: time) -> datetime:
    return danish_time(danish_day(moment) - DAY, clock)


@runtime_checkable
class Gate(Protocol):
    """The rule by which an asset's periods close."""

    @property
    def is_auction(self) -> bool:
        """Tell whether a day's periods close together."""

    def closes(self, delivery_start: datetime) -> datetime: ...

    def first_open(self, now: datetime, period_minutes: int) -> datetime: ...


@dataclass(frozen=True)
class RollingGate:
    """Offers close a fixed time before each period. At the gate itself they are closed."""

    minutes: int
    is_auction = False

    def closes(self, delivery_start: datetime) -> datetime:
        return delivery_start - self.minutes * MINUTE

    def first_open(self, now: datetime, period_minutes: int) -> datetime:
        return floor_to(now + self.minutes * MINUTE, period_minutes) + period_minutes * MINUTE


@dataclass(frozen=True)
class DayAheadGate:
    """Offers for a whole Danish day close at 12:00 Danish time on the day before."""

    is_auction = True

    def closes(self, delivery_start: datetime) -> datetime:
        return day_before_at(delivery_start, AUCTION_CLOSES)

    def first_open(self, now: datetime, period_minutes: int) -> datetime:  # noqa: ARG002 - days start on every grid
        today = danish_day(now)
        return danish_time(today + DAY if now < danish_time(today, AUCTION_CLOSES) else today + 2 * DAY)
