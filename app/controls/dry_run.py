"""Trying a change for real, to show its effect, and keeping none of it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from app.ledger.service import Service, UnitOfWork


class _UndoError(Exception):
    """Raised to roll back a dry run's transaction."""


@contextmanager
def desk_for(service: Service, *, dry_run: bool) -> Iterator[UnitOfWork]:
    """Open a unit of work. A dry run's is rolled back, so nothing is stored or sent."""
    with suppress(_UndoError), service.desk() as work:
        yield work
        if dry_run:
            raise _UndoError
