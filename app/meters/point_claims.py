"""Which assets name each metering point."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import NamedTuple

import orjson
from sqlalchemy import Connection, func, select

from app.tables import assets, periods
from windbid.market.periods import epoch_s

CLAIM_LOCK = 0x77696E64_6D657472  # any number that no other advisory lock uses
SLOT_S = 5 * 60  # every period is a whole number of these, so assets with different periods can be compared


class RealPeriod(NamedTuple):
    asset: str
    delivery_start: datetime
    minutes: int
    production_mwh: float | None

    @property
    def slots_s(self) -> range:
        return slots_s(epoch_s(self.delivery_start), self.minutes)


def slots_s(start_s: int, minutes: int) -> range:
    return range(start_s, start_s + 60 * minutes, SLOT_S)


def lock(connection: Connection) -> None:
    """Keep other claims to metering points waiting until the transaction ends. SQLite has one writer anyway.

    The `coordination` lock will not do: it is taken before an asset's row, and this one after.
    """
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(CLAIM_LOCK)))


def assets_by_point(connection: Connection, *, archived: bool = False) -> dict[str, list[str]]:
    """Map each metering point to the assets that name it: those in use, or the archived ones."""
    c, found = assets.c, defaultdict(list)
    has_points = c.config.contains('"metering_points":["', autoescape=True)
    query = select(c.id, c.config).where(has_points, c.archived == archived).order_by(c.id)
    for asset_id, config in connection.execute(query):
        for point in orjson.loads(config).get("metering_points", []):
            found[point].append(asset_id)
    return dict(found)


def real_periods(connection: Connection, asset_ids: Sequence[str], since: datetime) -> list[RealPeriod]:
    c = periods.c
    query = select(*c[RealPeriod._fields]).where(
        c.asset.in_(asset_ids), c.delivery_start >= since, c.paper_technology.is_(None)
    )
    return list(map(RealPeriod._make, connection.execute(query.order_by(c.delivery_start))))


def taken_over_s(connection: Connection, asset_id: str, points: Collection[str], since: datetime) -> set[int]:
    """Return the slots in which an archived asset's readings belong to another asset with one of its points."""
    in_use, archived = (
        {other for point in points for other in owners.get(point, []) if other != asset_id}
        for owners in (assets_by_point(connection), assets_by_point(connection, archived=True))
    )
    return {
        slot_s
        for period in real_periods(connection, [*in_use, *archived], since)
        if period.asset in in_use or period.production_mwh
        for slot_s in period.slots_s
    }
