"""The spans that `fetch` has had answers for, so that a real gap is not asked for twice."""

from datetime import datetime

from sqlalchemy import Connection, delete, insert, select, update

from windbid.history.tables import fetched_spans
from windbid.market.periods import epoch_s, from_epoch_s

_c = fetched_spans.c


def read(connection: Connection, dataset: str) -> list[tuple[datetime, datetime]]:
    """Return each span's first moment and end. They may overlap."""
    found = connection.execute(select(_c.first_s, _c.end_s).where(_c.dataset == dataset))
    return [(from_epoch_s(first_s), from_epoch_s(end_s)) for first_s, end_s in found]


def add(connection: Connection, dataset: str, first: datetime, end: datetime) -> None:
    span = {"dataset": dataset, "first_s": epoch_s(first), "end_s": epoch_s(end)}
    connection.execute(insert(fetched_spans), span)


def forget_before(connection: Connection, moment: datetime) -> None:
    """Call this when the market values from before `moment` are removed."""
    moment_s = epoch_s(moment)
    connection.execute(delete(fetched_spans).where(_c.end_s <= moment_s))
    connection.execute(update(fetched_spans).where(_c.first_s < moment_s).values(first_s=moment_s))
