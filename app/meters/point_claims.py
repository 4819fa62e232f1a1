"""Which assets name each metering point."""

from collections import defaultdict

import orjson
from sqlalchemy import Connection, func, select

from app.tables import assets

CLAIM_LOCK = 0x77696E64_6D657472  # any number that no other advisory lock uses


def lock(connection: Connection) -> None:
    """Keep other claims to metering points waiting until the transaction ends. SQLite has one writer anyway.

    The `coordination` lock will not do: it is taken before an asset's row, and this one after.
    """
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(CLAIM_LOCK)))


def assets_by_point(connection: Connection) -> dict[str, list[str]]:
    """Map each metering point to the assets that name it and are not archived."""
    c, found = assets.c, defaultdict(list)
    has_points = c.config.contains('"metering_points":["', autoescape=True)
    query = select(c.id, c.config).where(has_points, ~c.archived).order_by(c.id)
    for asset_id, config in connection.execute(query):
        for point in orjson.loads(config).get("metering_points", []):
            found[point].append(asset_id)
    return dict(found)
