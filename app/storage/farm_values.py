"""A farm's own forecasts and meter readings. A changed value is a new row, and the newest counts."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from itertools import accumulate
from typing import Literal, NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, insert, select

from app.market.arrays import Floats
from app.market.periods import epoch_s, from_epoch_s
from app.storage.tables import farm_values

FarmQuantity = Literal["forecast", "production"]
FarmKey = tuple[FarmQuantity, datetime]
QUANTITIES: tuple[FarmQuantity, ...] = ("forecast", "production")


class FarmValue(NamedTuple):
    quantity: FarmQuantity
    start_s: int
    energy_mwh: float
    received_at_s: int


_c = farm_values.c
_BETWEEN = (
    select(_c.asset, _c.quantity == QUANTITIES[1], _c.start_s, _c.energy_mwh, _c.received_at_s)
    .where(
        _c.asset.in_(bindparam("assets")), _c.start_s >= bindparam("first_s"), _c.start_s < bindparam("end_s")
    )
    .order_by(_c.asset, _c.start_s, _c.id)
)


def between(
    connection: Connection, assets: Sequence[str], first: datetime, end: datetime
) -> dict[str, dict[FarmQuantity, Floats]]:
    """Return each asset's rows of start_s, energy_mwh and received_at_s: by time, a period's oldest first."""
    rows = connection.execute(
        _BETWEEN, {"assets": assets, "first_s": epoch_s(first), "end_s": epoch_s(end)}
    ).all()
    if not rows:
        return {}
    asset_ids, *columns = zip(*rows, strict=True)
    counts = Counter(asset_ids)
    tables = np.split(np.array(columns, dtype=float).T, list(accumulate(counts.values())))
    return {
        asset: {quantity: table[table[:, 0] == number, 1:] for number, quantity in enumerate(QUANTITIES)}
        for asset, table in zip(counts, tables, strict=False)
    }


def newest(connection: Connection, asset: str, first: datetime, end: datetime) -> dict[FarmKey, float]:
    """Return the energy that counts for each quantity and period."""
    return {
        (quantity, from_epoch_s(start_s)): energy_mwh
        for quantity, rows in between(connection, [asset], first, end).get(asset, {}).items()
        for start_s, energy_mwh, _ in rows.tolist()
    }


def add(connection: Connection, asset: str, values: Sequence[FarmValue]) -> None:
    if values:
        connection.execute(insert(farm_values), [{"asset": asset} | value._asdict() for value in values])
