"""A farm's own forecasts and meter readings. A changed value is a new row, and the newest counts."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Literal, NamedTuple

from sqlalchemy import Connection, bindparam, insert, select

from app.market.periods import epoch_s, from_epoch_s
from app.storage.tables import farm_values

FarmQuantity = Literal["forecast", "production"]


class FarmValue(NamedTuple):
    quantity: FarmQuantity
    start_s: int
    energy_mwh: float
    received_at_s: int


_c = farm_values.c
_BETWEEN = (
    select(_c.asset, *_c[FarmValue._fields])
    .where(
        _c.asset.in_(bindparam("assets")), _c.start_s >= bindparam("first_s"), _c.start_s < bindparam("end_s")
    )
    .order_by(_c.asset, _c.start_s, _c.id)
)


def between(
    connection: Connection, assets: Sequence[str], first: datetime, end: datetime
) -> dict[str, list[FarmValue]]:
    """Return each asset's values by time, a period's oldest first."""
    found = defaultdict(list)
    chosen = {"assets": assets, "first_s": epoch_s(first), "end_s": epoch_s(end)}
    for asset, *value in connection.execute(_BETWEEN, chosen).all():
        found[asset].append(FarmValue._make(value))
    return found


def newest(
    connection: Connection, asset: str, first: datetime, end: datetime
) -> dict[tuple[FarmQuantity, datetime], float]:
    """Return the energy that counts for each quantity and period."""
    values = between(connection, [asset], first, end)[asset]
    return {(value.quantity, from_epoch_s(value.start_s)): value.energy_mwh for value in values}


def add(connection: Connection, asset: str, values: Sequence[FarmValue]) -> None:
    if values:
        connection.execute(insert(farm_values), [{"asset": asset} | value._asdict() for value in values])


def has_any(connection: Connection, asset: str) -> bool:
    return connection.scalar(select(_c.id).where(_c.asset == asset).limit(1)) is not None
