"""The one row through which all workers and replicas agree on the cycle and the general pause."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, select, update

from windbid.history.tables import service


class ServiceState(NamedTuple):
    """The cycle and the general pause. While one process reads Energinet, others wait until `pulling_until`."""

    paused: bool
    has_webhook: bool  # as the service was last run
    cycle_number: int
    cycle_started_at: datetime | None
    cycle_finished_at: datetime | None
    pulling_until: datetime | None
    jumped_from: datetime | None = None
    jumped_to: datetime | None = None  # the clock's latest leap ahead, which may have been downtime
    set_back_from: datetime | None = None
    set_back_to: datetime | None = None

    @property
    def latest_at(self) -> datetime | None:
        """Return the latest time that a cycle has seen on its clock."""
        return max(filter(None, [self.cycle_started_at, self.cycle_finished_at]), default=None)

    @property
    def is_finished(self) -> bool:
        started, finished = self.cycle_started_at, self.cycle_finished_at
        return started is not None and finished is not None and started <= finished


_READ = select(*service.c[ServiceState._fields])
_LOCK = _READ.with_for_update()
_UPDATE = update(service)


def read(connection: Connection) -> ServiceState:
    return ServiceState(*connection.execute(_READ).one())


def lock(connection: Connection) -> ServiceState:
    """Read the service's state, and lock its row until the transaction ends."""
    return ServiceState(*connection.execute(_LOCK).one())


def change(connection: Connection, **values: object) -> None:
    connection.execute(_UPDATE, values)
