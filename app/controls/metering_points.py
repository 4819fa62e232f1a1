"""Keeping a metering point to one asset: with two, its energy and money are counted twice."""

from collections.abc import Collection

from app.ledger.service import UnitOfWork
from app.meters import point_claims
from windbid.errors import ConflictError


def claim_points(work: UnitOfWork, asset_id: str, points: Collection[str]) -> None:
    """Refuse metering points that another unarchived asset has. Other claims wait for this transaction."""
    if not points:
        return
    point_claims.lock(work.connection)
    owners = point_claims.assets_by_point(work.connection)
    for point in points:
        if others := [other for other in owners.get(point, []) if other != asset_id]:
            raise ConflictError(
                f"The asset {others[0]!r} has the metering point {point}, whose money would be counted twice. "
                "First take the point from that asset, or archive it",
                "metering_points",
            )
