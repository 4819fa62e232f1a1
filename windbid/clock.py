"""The clocks that code is given: the wall clock in service, and a simulated one in replays and tests."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

Clock = Callable[[], datetime]


def wall_clock() -> datetime:
    return datetime.now(UTC)


@dataclass
class SetClock:
    """A simulated clock, which stands at `now` until that is changed."""

    now: datetime

    def __call__(self) -> datetime:
        return self.now
