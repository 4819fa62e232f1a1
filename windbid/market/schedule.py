"""When cycles run, and which of them offers for a gate."""

from datetime import datetime, timedelta
from typing import Literal

from pydantic import Field

from windbid.fields import Checked
from windbid.market.periods import MINUTE, Gate, floor_to

AUCTION_MARGIN = timedelta(minutes=30)


class Schedule(Checked):
    """Cycles run at `at_minute` past each hour, UTC, and every `every_minutes` from there."""

    every_minutes: Literal[15, 20, 30, 60] = 60
    at_minute: int = Field(50, ge=0, le=59)

    @property
    def interval(self) -> timedelta:
        return self.every_minutes * MINUTE

    def last_slot(self, now: datetime) -> datetime:
        """Return the latest scheduled time that is not after `now`."""
        offset = self.at_minute * MINUTE
        return floor_to(now - offset, self.every_minutes) + offset

    def reach(self, gate: Gate) -> timedelta:
        """Return how long before a gate a cycle offers. A whole day rides on the auction, so it has a margin."""
        return self.interval + (AUCTION_MARGIN if gate.is_auction else timedelta(0))

    def offering_slot(self, gate: Gate, delivery_start: datetime) -> datetime:
        """Return the first scheduled time that has the period's gate within reach."""
        earliest = gate.closes(delivery_start) - self.reach(gate)
        return self.last_slot(earliest + self.interval - timedelta(seconds=1))

    def next_offering_slot(self, gate: Gate, delivery_start: datetime, now: datetime) -> datetime:
        """Return the time of the cycle that offers for a period, or of the next cycle if that one has passed."""
        return max(self.offering_slot(gate, delivery_start), self.last_slot(now) + self.interval)
