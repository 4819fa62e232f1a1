"""Calling the weather service within its limits, which all cycles and processes share through the database."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any

from windbid.clock import Clock
from windbid.history import coordination, weather_service
from windbid.history.database import Database
from windbid.history.weather_service import WeatherService
from windbid.market.periods import DAY, HOUR, MINUTE, floor_to
from windbid.market.weather import RUN_INTERVAL
from windbid.sources.open_meteo import OpenMeteo, RateLimitedError
from windbid.sources.rate_limits import CallPause, MustWaitError, RateLimiter

# Each place in a request counts as a call. A subscriber's month is spread over its days.
FREE_LIMITS = {MINUTE: 600, HOUR: 5_000, DAY: 10_000}
SUBSCRIBER_LIMITS = {DAY: 160_000}
CALL_S = 10.0
LEASE = timedelta(seconds=3 * CALL_S)
TURN_S = 3.0  # how long to wait for another process's call


class WeatherCalls:
    def __init__(self, database: Database, clock: Clock, client: OpenMeteo) -> None:
        self.client, self._database, self._clock = client, database, clock
        self._limits = SUBSCRIBER_LIMITS if client.is_subscriber else FREE_LIMITS

    def state(self) -> WeatherService:
        with self._database.read() as connection:
            return weather_service.read(connection)

    def note(self, **fields: Any) -> None:  # noqa: ANN401 - those of `WeatherService`
        """Store these fields of the weather service's state, if any has changed."""
        if (state := self.state()) != state._replace(**fields):
            self._save(fields)

    def room(self, live_places: int = 0) -> int:
        """Return how many places may be read now, leaving enough for each new run of `live_places`."""
        return self._limiter(self.state(), live_places).room(self._clock())

    @contextmanager
    def turn(self, places: int, live_places: int = 0) -> Iterator[OpenMeteo]:
        """Lend the client for one request, which is counted first. One process calls at a time."""
        give_up = time.monotonic() + TURN_S
        while not self._take_turn(places, live_places):
            if time.monotonic() > give_up:
                raise MustWaitError("another process is reading it", MINUTE)
            time.sleep(0.1)
        outcome: dict[str, Any] = {"calling_until": None}
        try:
            yield self.client
        except RateLimitedError as limited:
            now = self._clock()
            outcome["blocked_until"] = max(floor_to(now, limited.span // MINUTE) + limited.span, now + MINUTE)
            raise
        finally:
            self._save(outcome)

    def _take_turn(self, places: int, live_places: int) -> bool:
        with self._database.write() as connection:
            coordination.lock(connection)
            state, now = weather_service.read(connection), self._clock()
            if is_ahead(state.calling_until, now, LEASE):
                return False
            calls = self._limiter(state, live_places).counted(now, places)
            weather_service.save(connection, state._replace(calls=calls, calling_until=now + LEASE))
        return True

    def _limiter(self, state: WeatherService, live_places: int) -> RateLimiter:
        # One run more than is due, for second tries.
        reserved = {span: live_places * (span // RUN_INTERVAL + 1) for span in (HOUR, DAY)}
        pause = CallPause(state.blocked_until - DAY, state.blocked_until) if state.blocked_until else None
        return RateLimiter(self._limits, state.calls or [], pause, reserved)

    def _save(self, fields: dict[str, Any]) -> None:
        with self._database.write() as connection:
            coordination.lock(connection)
            weather_service.save(connection, weather_service.read(connection)._replace(**fields))


def is_ahead(until: datetime | None, now: datetime, longest: timedelta) -> bool:
    """Tell whether a wait that ends at `until`, and was set for at most `longest`, still holds."""
    return until is not None and CallPause(until - longest, until).holds(now)
