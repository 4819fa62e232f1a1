"""Keeping within Eloverblik's limits, which all cycles and processes share through the database."""

import time
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import Any

from app.ledger.service import Service
from app.meters import meter_rows
from app.settings import Settings
from windbid.history import coordination
from windbid.market.periods import MINUTE
from windbid.sources.eloverblik.faults import NotAskedError
from windbid.sources.eloverblik.session import Role, Session
from windbid.sources.rate_limits import CallPause, MustWaitError, RateLimiter, ServicePausedError

CALLS_IN_A_MINUTE = 120
TOKEN_CALLS_IN_A_MINUTE = 2
MINUTE_S = 65  # with a margin, since the service counts a call when it arrives
KEPT_FOR_CHECKS = 10
TRY_AGAIN = "Try again in a minute."


def session_of(service: Service, settings: Settings) -> Session:
    return Session(
        settings.eloverblik_url, settings.eloverblik_token, service.clock, settings.eloverblik_role
    )


class MeterCalls:
    """Counts calls to Eloverblik, leaving `spare` a minute to others. With `waits`, it waits for room."""

    def __init__(
        self, service: Service, must_stop: Callable[[], bool], *, spare: int = 0, waits: bool = False
    ) -> None:
        self._service, self._must_stop, self._waits = service, must_stop, waits
        self._most = CALLS_IN_A_MINUTE - spare

    def must_stop(self) -> bool:
        return self._must_stop()

    def count(self, *, is_for_token: bool) -> None:
        while not self.must_stop():
            if self._has_counted(is_for_token=is_for_token):
                return
            if not self._waits:
                raise NotAskedError(f"Eloverblik allows {CALLS_IN_A_MINUTE} calls a minute. {TRY_AGAIN}")
            time.sleep(1)
        raise NotAskedError("The time for reading Eloverblik is used up.")

    def pause(self) -> None:
        self.note(paused_at=self._service.clock())

    def last_role(self) -> Role:
        return self.state().role

    def note_role(self, role: Role) -> None:
        self.note(role=role)

    def state(self) -> meter_rows.MeterService:
        with self._service.database.read() as connection:
            return meter_rows.read_service(connection)

    def note(self, **fields: Any) -> None:  # noqa: ANN401 - those of `MeterService`
        if (state := self.state()) != state._replace(**fields):
            with self._service.database.write() as connection:
                coordination.lock(connection)
                meter_rows.save_service(connection, meter_rows.read_service(connection)._replace(**fields))

    def _has_counted(self, *, is_for_token: bool) -> bool:
        with self._service.database.write() as connection:
            coordination.lock(connection)
            state, now = meter_rows.read_service(connection), self._service.clock()
            pause = CallPause(state.paused_at, state.paused_at + MINUTE) if state.paused_at else None
            if is_for_token:
                if (sign_ins_s := _counted(state.token_calls_s, TOKEN_CALLS_IN_A_MINUTE, pause, now)) is None:
                    raise NotAskedError(
                        f"Eloverblik allows {TOKEN_CALLS_IN_A_MINUTE} sign-ins a minute. {TRY_AGAIN}"
                    )
                state = state._replace(token_calls_s=sign_ins_s)
            if (calls_s := _counted(state.calls_s, self._most, pause, now)) is not None:
                meter_rows.save_service(connection, state._replace(calls_s=calls_s))
        return calls_s is not None


def _counted(calls_s: Sequence[int], most: int, pause: CallPause | None, now: datetime) -> list[int] | None:
    """Return the times of the last minute's calls with one more, or None if the minute is full."""
    limiter = RateLimiter({timedelta(seconds=MINUTE_S - 1): most}, [(at_s, 1) for at_s in calls_s], pause)
    try:
        return [at_s for at_s, _ in limiter.counted(now)]
    except ServicePausedError:
        raise NotAskedError(f"Eloverblik has asked for a pause. {TRY_AGAIN}") from None
    except MustWaitError:
        return None
