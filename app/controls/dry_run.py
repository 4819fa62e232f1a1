"""Trying a change for real, to show its effect, and keeping none of it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from app.ledger.service import Service, UnitOfWork


class _UndoError(Exception):
    """Rolls the transaction back."""


@contextmanager
def desk_for(service: Service, *, dry_run: bool) -> Iterator[UnitOfWork]:
    """Open a desk. After a dry run nothing is stored, and so nothing is sent."""
    with suppress(_UndoError), service.desk() as work:
        yield work
        if dry_run:
            raise _UndoError
