"""The one record of what was read from Energinet: spans of each dataset, which may overlap, in three states.

- `final`: read by `fetch`, and no longer corrected, so nobody need ask again.
- `followed`: kept up to date by the cycles. It has no end.
- `due`: the cycles have yet to read it. `asked_at` is when they last did, and None on a first start.
"""

from collections.abc import Iterable, Iterator
from datetime import datetime

from sqlalchemy import Connection, delete, insert, select, update

from windbid.history.tables import fetched_spans
from windbid.market.periods import epoch_s, from_epoch_s

Span = tuple[datetime, datetime]  # the first moment, and the end

NO_END_S = 2**37

_c = fetched_spans.c


def read(connection: Connection, dataset: str) -> list[Span]:
    """Return the spans of a dataset that are final."""
    found = connection.execute(select(_c.first_s, _c.end_s).filter_by(dataset=dataset, state="final"))
    return [(from_epoch_s(first_s), from_epoch_s(end_s)) for first_s, end_s in found]


def add(connection: Connection, dataset: str, first: datetime, end: datetime) -> None:
    span = {"dataset": dataset, "first_s": epoch_s(first), "end_s": epoch_s(end)}
    connection.execute(insert(fetched_spans), span)


def set_pulled(
    connection: Connection, dataset: str, first: datetime | None, due: Span | None, asked_at: datetime | None
) -> None:
    """Record that the cycles follow a dataset from `first`, and what is due. An unchanged span keeps its row."""
    spans = {
        "followed": first and {"first_s": epoch_s(first), "end_s": NO_END_S},
        "due": due and {"first_s": epoch_s(due[0]), "end_s": epoch_s(due[1]), "asked_at": asked_at},
    }
    for state, span in spans.items():
        its_row = (_c.dataset == dataset) & (_c.state == state)
        if not span:
            connection.execute(delete(fetched_spans).where(its_row))
        elif not connection.execute(update(fetched_spans).where(its_row).values(span)).rowcount:
            connection.execute(insert(fetched_spans).values(dataset=dataset, state=state, **span))


def forget_before(connection: Connection, moment: datetime) -> None:
    """Drop the record of all before `moment`. Call this when those market values are removed."""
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
