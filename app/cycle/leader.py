"""How processes agree, through the database, on who begins a cycle and who pulls for it."""

import time
from datetime import datetime, timedelta

from app.cycle import clock_jumps
from app.ledger.service import Service
from windbid.history import coordination
from windbid.history.coordination import ServiceState

PULL_LEASE = timedelta(seconds=90)


def has_sound_clock(service: Service) -> bool:
    with service.database.read() as connection:
        state, now = coordination.read(connection), service.clock()
    if not clock_jumps.has_gone_back(state, now):
        return True
    if not clock_jumps.undoes_a_leap(state, now, service.config.schedule):
        return False
    clock_jumps.set_back(service)
    return True


def begin(service: Service, join_since: datetime | None) -> tuple[ServiceState, bool]:
    def can_join(state: ServiceState) -> bool:
        return (
            join_since is not None
            and state.cycle_started_at is not None
            and state.cycle_started_at >= join_since
        )

    if join_since is not None:
        with service.database.read() as connection:
            if can_join(state := coordination.read(connection)):
                return state, False
    with service.database.write() as connection:
        if can_join(state := coordination.lock(connection)):
            return state, False
        now = service.clock()
        state = state._replace(**clock_jumps.leap_to(now, state, service.config.schedule))
        state = state._replace(
            cycle_number=state.cycle_number + 1, cycle_started_at=now, pulling_until=now + PULL_LEASE
        )
        coordination.change(connection, **state._asdict())
    return state, True


def mark(service: Service, cycle_number: int, **progress: datetime | None) -> None:
    """Record a cycle's progress, unless another process has begun a later one."""
    with service.database.write() as connection:
        if (state := coordination.lock(connection)).cycle_number == cycle_number:
            leap = clock_jumps.leap_to(service.clock(), state, service.config.schedule)
            coordination.change(connection, **progress, **leap)


def inherits_pull(service: Service) -> bool:
    """Wait while another process reads the feeds. Tell whether its lease ran out, and this one takes over."""
    give_up = time.monotonic() + 2 * PULL_LEASE.total_seconds()
    while time.monotonic() < give_up:
        with service.database.write() as connection:
            pulling_until, now = coordination.lock(connection).pulling_until, service.clock()
            if pulling_until is None:
                return False
            if pulling_until <= now:
                coordination.change(connection, pulling_until=now + PULL_LEASE)
                return True
        time.sleep(0.2)
    return False
