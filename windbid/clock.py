"""Time is passed in: the wall clock in service, a set one in trials."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

Clock = Callable[[], datetime]


def wall_clock() -> datetime:
    return datetime.now(UTC)


@dataclass
class SetClock:
    """Stands at `now` until that is changed."""

    now: datetime

    def __call__(self) -> datetime:
        return self.now
