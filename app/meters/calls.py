"""Keeping within Eloverblik's limits, which all cycles and processes share through the database."""

import time
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from app.ledger.service import Service
from app.meters import meter_rows
from app.settings import Settings
from windbid.history import coordination
from windbid.market.periods import MINUTE, epoch_s
from windbid.sources.eloverblik.faults import NotAskedError
from windbid.sources.eloverblik.session import Role, Session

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
    """`spare` calls of each minute are left to others. With `waits`, a full minute is waited out."""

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
            calls_s, token_calls_s = _recent(state.calls_s, now), _recent(state.token_calls_s, now)
            if state.paused_at is not None and abs(now - state.paused_at) < MINUTE:
                raise NotAskedError(f"Eloverblik has asked for a pause. {TRY_AGAIN}")
            if is_for_token and len(token_calls_s) >= TOKEN_CALLS_IN_A_MINUTE:
                raise NotAskedError(
                    f"Eloverblik allows {TOKEN_CALLS_IN_A_MINUTE} sign-ins a minute. {TRY_AGAIN}"
                )
            if len(calls_s) >= self._most:
                return False
            this_s = [epoch_s(now)]
            counted = state._replace(
                calls_s=calls_s + this_s, token_calls_s=token_calls_s + this_s * is_for_token
            )
            meter_rows.save_service(connection, counted)
        return True


def _recent(calls_s: Sequence[int], now: datetime) -> list[int]:
    """Count a replica whose clock is a little ahead, but not a clock that was far wrong."""
    return [at_s for at_s in calls_s if abs(epoch_s(now) - at_s) < MINUTE_S]
