"""The offers that a person or their program made or overrode. No change to an asset makes them again."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, select

from app.ledger.period import Origin
from app.tables import assets, periods
from windbid.market.periods import HOUR, MINUTE


class ManualOffer(NamedTuple):
    asset: str
    delivery_start: datetime
    minutes: int
    origin: Origin
    offered_at: datetime
    offer_mwh: float
    given_sold_mwh: float | None


def undelivered(connection: Connection, origins: Sequence[Origin], now: datetime) -> list[ManualOffer]:
    """Return those whose period is unsettled and has not ended, by asset and time."""
    c = periods.c
    query = select(*c[ManualOffer._fields]).where(
        c.asset.in_(select(assets.c.id)),  # so that the index, which starts with the asset, is searched
        c.delivery_start > now - HOUR,
        c.settled_at.is_(None),
        c.origin.in_(origins),
    )
    found = map(ManualOffer._make, connection.execute(query.order_by(c.asset, c.delivery_start)))
    return [offer for offer in found if offer.delivery_start + offer.minutes * MINUTE > now]
