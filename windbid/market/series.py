"""A series that can be read as it was known at any moment."""

from datetime import datetime
from typing import NamedTuple, Self

import numpy as np

from windbid.market.arrays import Floats, Ints
from windbid.market.periods import epoch_s, from_epoch_s


class Window(NamedTuple):
    """A run of consecutive periods from `first_s`, to be read as they were known at `as_of_s`."""

    first_s: int
    periods: int
    minutes: int
    as_of_s: int

    @classmethod
    def between(cls, first: datetime, end: datetime, minutes: int, as_of: datetime) -> Self:
        first_s = int(first.timestamp() // (minutes * 60)) * (minutes * 60)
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
    """Values on a grid of slots, each with the time it became known. Of a slot's values, the last wins."""

    def __init__(self, slots: Ints, values: Floats, known_at_s: Floats, slot_minutes: int) -> None:
        order = slots.argsort(kind="stable")
        self._slots, self._values, self._known_at_s = slots[order], values[order], known_at_s[order]
        self._slot_minutes = slot_minutes

    @classmethod
    def on_grid(cls, rows: Floats, minutes: int) -> Self:
        """Build a series from rows of start_s, value and known_at_s, one slot each, in the order stored."""
        return cls(rows[:, 0].astype(np.int64) // (minutes * 60), rows[:, 1], rows[:, 2], minutes)

    @classmethod
    def of_any_length(cls, rows: Floats, slot_minutes: int) -> Self:
        """Build a series from rows of start_s, minutes, value and known_at_s. Of overlapping rows the finer wins."""
        rows = rows[(-rows[:, 1]).argsort(kind="stable")]
        widths = rows[:, 1].astype(np.int64) // slot_minutes
        source = np.repeat(np.arange(len(rows)), widths)
        within = np.arange(len(source)) - (widths.cumsum() - widths)[source]
        slots = rows[source, 0].astype(np.int64) // (slot_minutes * 60) + within
        return cls(slots, rows[source, 2], rows[source, 3], slot_minutes)

    def over(self, fallback: "Series") -> "Series":
        """Return a series in which `fallback` counts only for as long as this one has no value."""
        slots, values, known_at_s = (
            np.r_[pair] for pair in zip(fallback.columns(), self.columns(), strict=True)
        )
        return Series(slots, values, known_at_s, self._slot_minutes)

    def columns(self) -> tuple[Ints, Floats, Floats]:
        return self._slots, self._values, self._known_at_s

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
