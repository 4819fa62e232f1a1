"""The advice to run or stop, for each asset and quarter. A row changes only until its quarter begins."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, delete, select

from app.market.floor import Action
from app.market.periods import epoch_s
from app.storage.tables import advice

QUARTER_S = 15 * 60


class Given(NamedTuple):
    asset: str
    start_s: int
    action: Action
    price: float | None
    reason: str
    warning: str | None
    given_at: datetime
    sent_action: Action | None = None  # in the last message about this quarter
    message_id: str | None = None
    advice_number: int = 0


_c = advice.c
_IN_SPAN = (
    _c.asset.in_(bindparam("assets"))
    & (_c.start_s >= bindparam("first_s"))
    & (_c.start_s < bindparam("end_s"))
)
_BETWEEN = select(*_c[Given._fields]).where(_IN_SPAN).order_by(_c.asset, _c.start_s)
_STOPPED = select(_c.asset, _c.start_s).where(_IN_SPAN, _c.action == "stop")


def between(
    connection: Connection, assets: Sequence[str], first: datetime, end: datetime, limit: int | None = None
) -> list[Given]:
    """Return, by asset and time, the advice for the quarters that start in [first, end)."""
    return list(map(Given._make, connection.execute(_BETWEEN.limit(limit), _span(assets, first, end))))


def stopped(
    connection: Connection, assets: Sequence[str], first: datetime, end: datetime
) -> dict[str, list[int]]:
    """Return the starts, in seconds, of the quarters in [first, end) that each asset was advised to stop in."""
    found = defaultdict(list)
    for asset, start_s in connection.execute(_STOPPED, _span(assets, first, end)):
        found[asset].append(start_s)
    return found


def forget(connection: Connection, asset: str, starts_s: Sequence[int]) -> None:
    connection.execute(delete(advice).where(_c.asset == asset, _c.start_s.in_(starts_s)))


def _span(assets: Sequence[str], first: datetime, end: datetime) -> dict[str, object]:
    return {"assets": assets, "first_s": epoch_s(first), "end_s": epoch_s(end)}
