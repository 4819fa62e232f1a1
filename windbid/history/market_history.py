"""Long stretches of market values, read and written as arrays."""

from datetime import datetime
from itertools import chain

import numpy as np
from sqlalchemy import Connection, insert, select

from windbid.history.tables import market_values
from windbid.market.arrays import Floats
from windbid.market.periods import epoch_s
from windbid.market.values import Area, Quantity

_c = market_values.c


def between(connection: Connection, quantity: Quantity, area: Area, first: datetime, end: datetime) -> Floats:
    """Return every version of the values that start in [first, end), in the form that `Series` takes."""
    query = select(_c.start_s, _c.minutes, _c.value, _c.known_at_s, _c.id).where(
        _c.quantity == quantity, _c.area == area, _c.start_s >= epoch_s(first), _c.start_s < epoch_s(end)
    )
    found = np.fromiter(chain.from_iterable(connection.execute(query)), float).reshape(-1, 5)
    return found[found[:, 4].argsort(), :4]


def add(connection: Connection, quantity: Quantity, area: Area, rows: Floats) -> None:
    """Add rows as they are, unchecked. Only for a database that nothing else writes to."""
    if len(rows):
        connection.execute(
            insert(market_values).values(quantity=quantity, area=area),
            [
                {
                    "start_s": int(start_s),
                    "minutes": int(minutes),
                    "value": value,
                    "known_at_s": int(known_at_s),
                }
                for start_s, minutes, value, known_at_s in rows.tolist()
            ],
        )
