"""A farm's own forecasts and meter readings. A changed value is a new row, and the newest counts."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from itertools import accumulate
from typing import Literal, NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, insert, select

from app.tables import farm_values, periods
from app.uploads import upload_rows
from windbid.market.arrays import Floats
from windbid.market.periods import epoch_s, from_epoch_s

FarmQuantity = Literal["forecast", "production"]
FarmKey = tuple[FarmQuantity, datetime]
QUANTITIES: tuple[FarmQuantity, ...] = ("forecast", "production")


class FarmValue(NamedTuple):
    quantity: FarmQuantity
    start_s: int
    energy_mwh: float
    received_at_s: int


class LedgerReading(NamedTuple):
    """The part of a ledger's period that an upload is checked against."""

    capacity_mwh: float
    production_mwh: float | None
    on_paper: bool
    is_settled: bool
    given_sold_mwh: float | None
    traded_price: float | None


_c, _p = farm_values.c, periods.c
_IN_LEDGER = select(
    _p.delivery_start,
    _p.capacity_mwh,
    _p.production_mwh,
    _p.paper_technology.is_not(None),
    _p.settled_at.is_not(None),
    _p.given_sold_mwh,
    _p.traded_price,
).where(
    _p.asset == bindparam("asset"),
    _p.delivery_start >= bindparam("first"),
    _p.delivery_start < bindparam("end"),
)
_PUBLISHED_IN_SPAN = (
    (_c.start_s >= bindparam("first_s")) & (_c.start_s < bindparam("end_s")) & upload_rows.IS_PUBLISHED
)
_BETWEEN = (
    select(_c.asset, _c.quantity == QUANTITIES[1], _c.start_s, _c.energy_mwh, upload_rows.RECEIVED_AT_S)
    .where(_c.asset.in_(bindparam("assets")), _PUBLISHED_IN_SPAN)
    .order_by(_c.asset, _c.start_s, _c.id)
)
_READINGS = (
    select(_c.start_s, _c.energy_mwh)
    .where(_c.asset == bindparam("asset"), _c.quantity == "production", _PUBLISHED_IN_SPAN)
    .order_by(_c.start_s, _c.id)
)


def between(
    connection: Connection, assets: Sequence[str], first: datetime, end: datetime
) -> dict[str, dict[FarmQuantity, Floats]]:
    """Return each asset's forecasts and readings as rows of start_s, energy_mwh and received_at_s, oldest first."""
    span = {"assets": assets, "first_s": epoch_s(first), "end_s": epoch_s(end)}
    if not (rows := connection.execute(_BETWEEN, span).all()):
        return {}
    asset_ids, *columns = zip(*rows, strict=True)
    counts = Counter(asset_ids)
    tables = np.split(np.array(columns, dtype=float).T, list(accumulate(counts.values())))
    return {
        asset: {quantity: table[table[:, 0] == number, 1:] for number, quantity in enumerate(QUANTITIES)}
        for asset, table in zip(counts, tables, strict=False)
    }


def newest(connection: Connection, asset: str, first: datetime, end: datetime) -> dict[FarmKey, float]:
    """Return an asset's newest forecast and reading for each period in [first, end), in MWh."""
    return {
        (quantity, from_epoch_s(start_s)): energy_mwh
        for quantity, rows in between(connection, [asset], first, end).get(asset, {}).items()
        for start_s, energy_mwh, _ in rows.tolist()
    }


def readings_mwh(connection: Connection, asset: str, first: datetime, end: datetime) -> dict[int, float]:
    """Return the meter reading that counts for each period, by its start in seconds. Faster than `newest`."""
    span = {"asset": asset, "first_s": epoch_s(first), "end_s": epoch_s(end)}
    return dict(connection.execute(_READINGS, span).all())


def in_ledger(
    connection: Connection, asset: str, first: datetime, end: datetime
) -> dict[datetime, LedgerReading]:
    rows = connection.execute(_IN_LEDGER, {"asset": asset, "first": first, "end": end}).all()
    return {row[0]: LedgerReading._make(row[1:]) for row in rows}


def add(connection: Connection, asset: str, values: Sequence[FarmValue]) -> None:
    if values:
        connection.execute(insert(farm_values), [{"asset": asset} | value._asdict() for value in values])
        starts_s = [value.start_s for value in values]
        upload_rows.drop_overlapping(connection, asset, min(starts_s), max(starts_s))


def stage(connection: Connection, asset: str, values: Sequence[FarmValue], upload_id: int) -> None:
    """Store forecasts and readings that stay hidden until their upload is published."""
    of_upload = {"asset": asset, "upload": upload_id}
    connection.execute(insert(farm_values), [of_upload | value._asdict() for value in values])
