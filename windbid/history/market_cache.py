"""Recent market series, held in memory and shared by a process's threads."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from windbid.forecasting.enhancement import Enhancer
from windbid.history import market_values
from windbid.history.market_values import Version
from windbid.market.arrays import Floats
from windbid.market.series import Series
from windbid.market.usable_series import usable_series
from windbid.market.values import Area, Quantity

SLOT_MINUTES = 5


class _Held(NamedTuple):
    version: Version
    since_s: int
    rows: Floats
    series: Series | None = None

    def reaches(self, version: Version, since_s: int) -> bool:
        return self.version.epoch == version.epoch and self.since_s <= since_s


class MarketCache:
    def __init__(self) -> None:
        self._held: dict[tuple[Quantity, Area], _Held] = {}
        self.enhancers = lru_cache(maxsize=1)(self._no_enhancers)

    def series(
        self, connection: Connection, version: Version, quantity: Quantity, area: Area, since_s: int
    ) -> Series:
        """Return the usable series from `since_s` on."""
        held = self._up_to_date(connection, version, quantity, area, since_s)
        if held.series is not None:
            return held.series

        def rows_of(each: Quantity) -> Floats:
            is_own = each == quantity
            return held.rows if is_own else self.rows(connection, held.version, each, area, held.since_s)

        series = usable_series(quantity, rows_of, SLOT_MINUTES)
        self._held[quantity, area] = held._replace(series=series)
        return series

    def rows(
        self, connection: Connection, version: Version, quantity: Quantity, area: Area, since_s: int
    ) -> Floats:
        """Return the rows as they are stored, from `since_s` on or earlier."""
        return self._up_to_date(connection, version, quantity, area, since_s).rows

    def _up_to_date(
        self, connection: Connection, version: Version, quantity: Quantity, area: Area, since_s: int
    ) -> _Held:
        """Return a series' cached rows, after reading those that the cache lacks."""
        held = self._held.get((quantity, area))
        if held is None or not held.reaches(version, since_s):
            rows = market_values.rows(connection, quantity, area, since_s, range(version.last_id + 1))
        elif held.version.last_id < version.last_id:
            new_ids = range(held.version.last_id + 1, version.last_id + 1)
            kept = held.rows[held.rows[:, 0] >= since_s]
            rows = np.concatenate([kept, market_values.rows(connection, quantity, area, since_s, new_ids)])
        else:
            return held
        held = self._held[quantity, area] = _Held(version, since_s, rows)
        return held

    @staticmethod
    def _no_enhancers(_: Version) -> dict[object, Enhancer]:
        """Start a store of fitted enhancers, which holds until the market's data changes."""
        return {}
