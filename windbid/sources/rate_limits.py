"""When an outside service may be called: the limits that it publishes, and the pauses that it asks for.

All processes share one allowance. So a caller takes the database's lock, builds a `RateLimiter` from the
stored calls and pause, and stores what `counted` returns. Only then does it make the call.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

from windbid.errors import UnavailableError
from windbid.market.periods import DAY, HOUR, MINUTE, epoch_s, iso

CLOCKS_DIFFER_BY = MINUTE  # a stored time that is further ahead comes from a wrong clock, and is ignored


class MustWaitError(UnavailableError):
    """No call was made. `span` is that of the limit which the call would break."""

    def __init__(self, message: str, span: timedelta) -> None:
        super().__init__(message)
        self.span = span


class ServicePausedError(MustWaitError):
    """No call was made, since the service has asked for a pause. `span` is what is left of the pause."""


class CallPause(NamedTuple):
    since: datetime
    until: datetime

    def holds(self, now: datetime) -> bool:
        return self.since - CLOCKS_DIFFER_BY <= now < self.until


@dataclass(frozen=True)
class RateLimiter:
    """`limits` gives the most calls in each span of time, and `reserved` those of them that are left to others.

    `calls` holds the calls made so far, oldest first, as pairs of an epoch second and a count.
    """

    limits: Mapping[timedelta, int]
    calls: Sequence[Sequence[int]]
    pause: CallPause | None = None
    reserved: Mapping[timedelta, int] = field(default_factory=dict)

    def room(self, now: datetime) -> int:
        """Return how many calls may be made now."""
        is_paused = self.pause is not None and self.pause.holds(now)
        return 0 if is_paused else max(min(self._room_in(span, now) for span in self.limits), 0)

    def counted(self, now: datetime, count: int = 1) -> list[list[int]]:
        """Return the calls to store once `count` more are made, or raise `MustWaitError` if they may not be."""
        if self.pause is not None and self.pause.holds(now):
            until = self.pause.until
            raise ServicePausedError(f"rate limited until {iso(until)}", max(until - now, MINUTE))
        if span := max((span for span in self.limits if self._room_in(span, now) < count), default=None):
            name = {MINUTE: "a minute", HOUR: "an hour", DAY: "a day"}.get(span, f"in {span}")
            raise MustWaitError(f"its limit of {self.limits[span]:,} calls {name} is used up", span)
        calls, now_s = self._calls_in(max(self.limits), now), epoch_s(now)
        if max(self.limits) >= HOUR and calls and calls[-1][0] // 60 == now_s // 60:
            count += calls.pop()[1]  # one pair a minute keeps a long record small
        return [*calls, [now_s, count]]

    def _room_in(self, span: timedelta, now: datetime) -> int:
        used = sum(count for _, count in self._calls_in(span, now))
        return self.limits[span] - self.reserved.get(span, 0) - used

    def _calls_in(self, span: timedelta, now: datetime) -> list[list[int]]:
        first_s, last_s = epoch_s(now - span), epoch_s(now + CLOCKS_DIFFER_BY)
        return [[at_s, count] for at_s, count in self.calls if first_s <= at_s <= last_s]
