"""The spans that `fetch` has read from Energinet, so that neither it nor a first cycle asks for them again."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from sqlalchemy import Connection, delete, insert, select, update

from windbid.history.tables import fetched_spans
from windbid.market.periods import epoch_s, from_epoch_s

Span = tuple[datetime, datetime]  # the first moment, and the end

_c = fetched_spans.c


def read(connection: Connection, dataset: str) -> list[Span]:
    """Return the spans of a dataset that were fetched. They may overlap."""
    found = connection.execute(select(_c.first_s, _c.end_s).where(_c.dataset == dataset))
    return [(from_epoch_s(first_s), from_epoch_s(end_s)) for first_s, end_s in found]


def add(connection: Connection, dataset: str, first: datetime, end: datetime) -> None:
    span = {"dataset": dataset, "first_s": epoch_s(first), "end_s": epoch_s(end)}
    connection.execute(insert(fetched_spans), span)


def forget_before(connection: Connection, moment: datetime) -> None:
    """Drop what was fetched from before `moment`. Call this when those market values are removed."""
    moment_s = epoch_s(moment)
    connection.execute(delete(fetched_spans).where(_c.end_s <= moment_s))
    connection.execute(update(fetched_spans).where(_c.first_s < moment_s).values(first_s=moment_s))


def without(span: Span, held: Iterable[Span]) -> Iterator[Span]:
    """Yield, in order, the parts of a span that are not held."""
    first, end = span
    for held_first, held_end in sorted(held):
        if first < min(held_first, end):
            yield first, min(held_first, end)
        first = max(first, held_end)
    if first < end:
        yield first, end
