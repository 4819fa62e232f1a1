"""A series that can be read as it was known at any moment."""

from datetime import datetime
from typing import NamedTuple, Self

import numpy as np

from app.market.arrays import Floats, Ints
from app.market.periods import epoch_s, floor_to, from_epoch_s


class Window(NamedTuple):
    """`periods` from `first_s`, as known at `as_of_s`."""

    first_s: int
    periods: int
    minutes: int
    as_of_s: int

    @classmethod
    def between(cls, first: datetime, end: datetime, minutes: int, as_of: datetime) -> Self:
        first_s = epoch_s(floor_to(first, minutes))
        return cls(first_s, -((first_s - epoch_s(end)) // (minutes * 60)), minutes, epoch_s(as_of))

    @property
    def first(self) -> datetime:
        return from_epoch_s(self.first_s)

    @property
    def end(self) -> datetime:
        return from_epoch_s(self.end_s)

    @property
    def end_s(self) -> int:
        return self.first_s + self.periods * self.minutes * 60

    @property
    def starts_s(self) -> Ints:
        return self.first_s + np.arange(self.periods) * (self.minutes * 60)

    def position(self, start: datetime) -> int:
        return (epoch_s(start) - self.first_s) // (self.minutes * 60)

    def in_steps_of(self, minutes: int) -> "Window":
        return self._replace(periods=self.periods * self.minutes // minutes, minutes=minutes)


class Series:
    """Values with the time each became known. Where they overlap the finer wins, and then the later.

    `rows` has a row for each value, in the order they were stored: start_s, minutes, value, known_at_s.
    """

    def __init__(self, rows: Floats, slot_minutes: int) -> None:
        self._slot_minutes = slot_minutes
        widths = (rows[:, 1] // slot_minutes).astype(np.int64)
        source = np.repeat(np.arange(len(rows)), widths)
        within = np.arange(len(source)) - (widths.cumsum() - widths)[source]
        slots = (rows[source, 0] // (slot_minutes * 60)).astype(np.int64) + within
        order = np.lexsort((-widths[source], slots))
        self._slots = slots[order]
        self._values = rows[source[order], 2]
        self._known_at_s = rows[source[order], 3]

    def means(self, window: Window) -> Floats:
        """Return each period's mean, or NaN unless all of it was known."""
        first = window.first_s // (self._slot_minutes * 60)
        width = window.minutes // self._slot_minutes
        grid = np.full(window.periods * width, np.nan)
        inside = slice(*self._slots.searchsorted((first, first + len(grid))))
        known = self._known_at_s[inside] <= window.as_of_s
        grid[self._slots[inside][known] - first] = self._values[inside][known]  # the last write stands
        return block_means(grid, width)


def block_means(values: Floats, width: int) -> Floats:
    means: Floats = values if width == 1 else values.reshape(-1, width).sum(axis=1) / width
    return means
