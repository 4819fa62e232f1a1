"""Calling the weather service within its limits, which all cycles and processes share through the database."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any

from windbid.clock import Clock
from windbid.errors import UnavailableError
from windbid.history import coordination, weather_service
from windbid.history.database import Database
from windbid.history.weather_service import WeatherService
from windbid.market.periods import DAY, HOUR, MINUTE, epoch_s, floor_to, iso
from windbid.market.weather import RUN_INTERVAL
from windbid.sources.open_meteo import OpenMeteo, RateLimitedError

# Each place in a request counts as a call. A subscriber's month is spread over its days.
FREE_LIMITS = {MINUTE: 600, HOUR: 5_000, DAY: 10_000}
SUBSCRIBER_LIMITS = {DAY: 160_000}
CALL_S = 10.0
LEASE = timedelta(seconds=3 * CALL_S)
TURN_S = 3.0  # how long to wait for another process's call


class MustWaitError(UnavailableError):
    """No call was made. `span` is that of the limit which it would break."""

    def __init__(self, message: str, span: timedelta) -> None:
        super().__init__(message)
        self.span = span


class WeatherCalls:
    def __init__(self, database: Database, clock: Clock, client: OpenMeteo) -> None:
        self.client, self._database, self._clock = client, database, clock
        self._limits = SUBSCRIBER_LIMITS if client.is_subscriber else FREE_LIMITS

    def state(self) -> WeatherService:
        with self._database.read() as connection:
            return weather_service.read(connection)

    def note(self, **fields: Any) -> None:  # noqa: ANN401 - those of `WeatherService`
        if (state := self.state()) != state._replace(**fields):
            self._change(lambda held: held._replace(**fields))

    def room(self, live_places: int = 0) -> int:
        """Return how many places may be read now, leaving enough for each new run of `live_places`."""
        return max(min(self._rooms(self.state(), self._clock(), live_places).values()), 0)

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
            self._change(lambda state: state._replace(**outcome))

    def _take_turn(self, places: int, live_places: int) -> bool:
        with self._database.write() as connection:
            coordination.lock(connection)
            state, now = weather_service.read(connection), self._clock()
            if is_ahead(state.calling_until, now, LEASE):
                return False
            if state.blocked_until is not None and is_ahead(state.blocked_until, now, DAY):
                left = max(state.blocked_until - now, MINUTE)
                raise MustWaitError(f"rate limited until {iso(state.blocked_until)}", left)
            rooms = self._rooms(state, now, live_places)
            if span := max((span for span, room in rooms.items() if room < places), default=None):
                name = {MINUTE: "a minute", HOUR: "an hour", DAY: "a day"}[span]
                raise MustWaitError(f"its limit of {self._limits[span]:,} calls {name} is used up", span)
            calls = _counted(state.calls or [], epoch_s(now), places)
            weather_service.save(connection, state._replace(calls=calls, calling_until=now + LEASE))
        return True

    def _rooms(self, state: WeatherService, now: datetime, live_places: int) -> dict[timedelta, int]:
        now_s, rooms = epoch_s(now), {}
        for span, limit in self._limits.items():
            used = sum(
                count for at_s, count in state.calls or [] if 0 <= now_s - at_s <= span.total_seconds()
            )
            # One run more than is due, for second tries.
            kept = live_places * (span // RUN_INTERVAL + 1) if span > MINUTE else 0
            rooms[span] = 0 if is_ahead(state.blocked_until, now, DAY) else limit - used - kept
        return rooms

    def _change(self, changed: Callable[[WeatherService], WeatherService]) -> None:
        with self._database.write() as connection:
            coordination.lock(connection)
            weather_service.save(connection, changed(weather_service.read(connection)))


def is_ahead(until: datetime | None, now: datetime, longest: timedelta) -> bool:
    """Tell whether a wait still holds. One that is longer than any we set comes from a wrong clock."""
    return until is not None and now < until <= now + longest + MINUTE


def _counted(calls: list[list[int]], now_s: int, places: int) -> list[list[int]]:
    kept = [entry for entry in calls if 0 <= now_s - entry[0] <= DAY.total_seconds()]
    if kept and kept[-1][0] // 60 == now_s // 60:
        places += kept.pop()[1]
    return [*kept, [now_s, places]]
