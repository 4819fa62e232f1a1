"""The columns of several files, on one grid of periods."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from windbid.errors import InvalidInputError
from windbid.files import FileSeries, in_periods
from windbid.files.names import is_energy
from windbid.market.arrays import Floats, Ints
from windbid.market.periods import from_epoch_s, iso
from windbid.market.series import Window

SAME_ENERGY_MWH = 1e-6
SAME_PRICE_EUR_PER_MWH = 0.011  # sources round to cents in their own ways


class GridColumn(NamedTuple):
    """`row_end_s` is when the last of the rows behind each period ends."""

    values: Floats
    row_end_s: Ints


def holding(files: Sequence[FileSeries], name: str) -> list[FileSeries]:
    """Return the files that have values in a column, each cut down to those."""
    parts = []
    for file in files:
        if name in file.values and (has := ~np.isnan(file.values[name])).any():
            rows = (file.starts_s[has], file.minutes[has], file.rows[has])
            parts.append(FileSeries(*rows, {name: file.values[name][has]}, [], file.account))
    return parts


def joined_column(files: Sequence[FileSeries], name: str, window: Window, warnings: list[str]) -> GridColumn:
    """Lay the files' values side by side in time. Files may overlap only where they agree."""
    values, owner = np.full(window.periods, np.nan), np.zeros(window.periods, dtype=int)
    ends_s = window.starts_s + window.minutes * 60
    row_end_s, parts = ends_s.copy(), holding(files, name)
    for number, part in enumerate(parts):
        periods = in_periods(part, window.minutes)
        warnings += periods.warnings
        slots, new = (periods.starts_s - window.first_s) // (window.minutes * 60), periods.values[name]
        is_wanted = (slots >= 0) & (slots < window.periods) & ~np.isnan(new)
        slots, new = slots[is_wanted], new[is_wanted]
        differs = np.abs(values[slots] - new) > (
            SAME_ENERGY_MWH if is_energy(name) else SAME_PRICE_EUR_PER_MWH
        )
        if differs.any():
            slot = slots[differs.argmax()]
            raise InvalidInputError(
                f"{parts[owner[slot]].account.place} and {part.account.place} give different {name} in "
                f"{differs.sum():,} periods, first at {iso(from_epoch_s(int(window.starts_s[slot])))}: "
                f"{values[slot]:g} and {new[differs.argmax()]:g}. Files are joined, and never summed. "
                f"Leave a file out, or its column with --file-option FILE:column={name}="
            )
        is_new = np.isnan(values[slots])
        slots = slots[is_new]
        values[slots], owner[slots] = new[is_new], number
        last_rows = part.starts_s.searchsorted(ends_s[slots]) - 1
        row_end_s[slots] = part.starts_s[last_rows] + part.minutes[last_rows] * 60
    return GridColumn(values, row_end_s)
