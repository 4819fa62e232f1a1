"""Reading runs into the database, many places to a call: the newest, and past ones by name."""

import logging
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from app.autonomy.weather.calls import CALL_S, Calls, MustWaitError, is_ahead
from app.clock import Clock
from app.feeds.open_meteo import (
    FIRST_RUN,
    PLACES_IN_A_CALL,
    RUN_HOURS,
    NoSuchRunError,
    OpenMeteo,
    RateLimitedError,
    RefusedError,
    WeatherError,
)
from app.market.periods import DAY, HOUR, MINUTE, epoch_s, floor_to, iso, period_starts
from app.market.weather import HOUR_S, RUN_INTERVAL, Place, Run, Wind, newest_run
from app.storage import coordination, weather_runs
from app.storage.database import Database

log = logging.getLogger(__name__)

RUN_SPAN = RUN_HOURS * HOUR
AHEAD_HOURS = 24  # a newest run with less wind ahead than this is a fault
HISTORY_PAUSE = 30 * MINUTE
FAILURES_IN_A_ROW = 3
NO_WIND = Wind(0, *np.empty((3, 0)))


class Runs:
    """With `trial`, the clock is set in the past, so even the newest run is asked for by name."""

    def __init__(
        self, database: Database, clock: Clock, client: OpenMeteo, delay: timedelta, *, trial: bool = False
    ) -> None:
        self.calls = Calls(database, clock, client)
        self._database, self._clock, self._delay, self._trial = database, clock, delay, trial

    def read_newest(self, places: Collection[Place], budget_s: float) -> bool:
        """Read the newest run for the places that lack it, the stalest first, and record any failure.

        Return False if some must wait a moment, for time or for the limit of a minute.
        """
        give_up, usual, error = time.monotonic() + budget_s, newest_run(self._clock(), self._delay), None
        with self._database.read() as connection:
            held_s = (
                weather_runs.newest_starts_s(connection, usual - RUN_SPAN, self._clock()) if places else {}
            )

        def lacking(start: datetime) -> list[Place]:
            found = (place for place in places if held_s.get(place.key, 0) < epoch_s(start))
            return sorted(found, key=lambda place: (held_s.get(place.key, 0), place))

        try:
            if lacking(usual):
                start = self._newest_start(usual, give_up)
                try:
                    self._read_newest(lacking(start), start, give_up)
                except NoSuchRunError:
                    start -= RUN_INTERVAL
                    self._read_newest(lacking(start), start, give_up)
                if start < usual - RUN_INTERVAL:
                    error = f"its newest run is that of {iso(start)}"
        except MustWaitError as wait:
            if wait.span == MINUTE:
                return False
            error = wait.message
        except WeatherError as failure:
            error = failure.message
        if error is not None:
            log.warning("The weather could not be read", extra={"cause": error})
        self.calls.note(error=error)
        return True

    def past_starts(self, first: datetime, end: datetime) -> list[datetime]:
        """Return, newest first, the runs that teach the hours in [first, end): each day's first, once it is old."""
        last = min(end, newest_run(self._clock(), self._delay) - RUN_INTERVAL)
        return list(period_starts(max(floor_to(first - 2 * DAY, 24 * 60), FIRST_RUN), last, 24 * 60))[::-1]

    def may_read_past(self, live_places: int) -> bool:
        state = self.calls.state()
        is_paused = is_ahead(state.history_blocked_until, self._clock(), HISTORY_PAUSE)
        return not is_paused and state.error is None and self.calls.room(live_places) > 0

    def read_past(
        self, wanted: Mapping[datetime, Sequence[Place]], live_places: int, must_stop: Callable[[], bool]
    ) -> bool:
        """Read past runs, the newest first, and tell whether all were read.

        One that fails is passed over. A refusal, or several failures in a row, pause this.
        """
        if not wanted or not self.may_read_past(live_places):
            return not wanted
        error, failures = None, 0
        for start in sorted(wanted, reverse=True):
            for places in self._in_calls(wanted[start], live_places):
                if must_stop():
                    return False
                try:
                    self.read_named(places, start, live_places)
                    failures = 0
                except MustWaitError:
                    return False
                except WeatherError as failure:
                    error, failures = failure.message, failures + 1
                    log.warning("Past weather could not be read", extra={"cause": error, "run": iso(start)})
                    if isinstance(failure, RefusedError) or failures == FAILURES_IN_A_ROW:
                        self.calls.note(
                            history_error=error, history_blocked_until=self._clock() + HISTORY_PAUSE
                        )
                        return False
        self.calls.note(history_error=error)
        return error is None

    def read_named(self, places: Sequence[Place], start: datetime, live_places: int = 0) -> None:
        """Store a past run as known at its usual time. An old one that was never kept is not asked for again."""

        def read() -> list[Wind]:
            with self.calls.turn(len(places), live_places) as client:
                return client.run(places, start, CALL_S)

        try:
            winds, known_at = _twice(read), min(start + self._delay, self._clock())
        except NoSuchRunError:
            winds, known_at = [NO_WIND] * len(places), self._clock()
        is_old = start < self._clock() - 2 * RUN_SPAN
        found = {
            place: wind for place, wind in zip(places, winds, strict=True) if is_old or _reaches(wind, start)
        }
        self._store(found, start, known_at)

    def _newest_start(self, usual: datetime, give_up: float) -> datetime:
        """Ask which run is the newest, since its forecasts do not say. Without an answer, take the usual one."""
        if self._trial:
            return usual
        try:
            with self.calls.turn(1) as client:
                start = client.newest_start(self._clock(), min(_left_s(give_up), CALL_S / 3))
        except RateLimitedError:
            raise
        except WeatherError:
            return usual
        return start if start <= self._clock() else usual

    def _read_newest(self, wanted: Sequence[Place], start: datetime, give_up: float) -> None:
        without_wind = []
        for places in self._in_calls(wanted):
            if time.monotonic() > give_up:
                raise MustWaitError("the time for reading it is used up", MINUTE)
            winds, now = zip(places, self._newest(places, start, give_up), strict=True), self._clock()
            found = {place: wind for place, wind in winds if _reaches(wind, now)}
            self._store(found, start, now)
            without_wind += [place for place in places if place not in found]
        if without_wind:
            raise WeatherError(f"the answer holds no wind for {without_wind[0].key}")

    def _newest(self, places: Sequence[Place], start: datetime, give_up: float) -> list[Wind]:
        def read(*, by_name: bool = self._trial) -> list[Wind]:
            budget_s, now = _left_s(give_up), self._clock()
            with self.calls.turn(len(places)) as client:
                winds = (
                    client.run(places, start, budget_s)
                    if by_name
                    else client.newest(places, now - start, budget_s)
                )
            if not any(_reaches(wind, now) for wind in winds):
                raise WeatherError("the answer holds no wind for the coming day")
            return winds

        try:
            return _twice(read)
        except WeatherError as failure:
            if not self._trial and not isinstance(failure, RefusedError):
                with suppress(WeatherError, MustWaitError):  # the other host may be well
                    return read(by_name=True)
            raise

    def _in_calls(self, places: Sequence[Place], live_places: int = 0) -> Iterator[Sequence[Place]]:
        while places:
            size = min(max(self.calls.room(live_places), 1), PLACES_IN_A_CALL) if len(places) > 1 else 1
            yield places[:size]
            places = places[size:]

    def _store(self, winds: Mapping[Place, Wind], start: datetime, known_at: datetime) -> None:
        runs = {place.key: Run(epoch_s(start), epoch_s(known_at), wind) for place, wind in winds.items()}
        with self._database.write() as connection:
            coordination.lock(connection)
            weather_runs.add(connection, runs, self._clock())


def _twice(read: Callable[[], list[Wind]]) -> list[Wind]:
    """Try again at once after a fault, such as an answer that broke off, but not after a refusal."""
    try:
        return read()
    except RefusedError:
        raise
    except WeatherError as failure:
        try:
            return read()
        except MustWaitError:
            raise failure from None


def _left_s(give_up: float) -> float:
    return min(max(give_up - time.monotonic(), 1.0), CALL_S)


def _reaches(wind: Wind, moment: datetime) -> bool:
    """Tell whether the wind is known for most of the day from `moment`."""
    hours = (wind.first_s - epoch_s(moment)) // HOUR_S + np.arange(len(wind.speed_100m))
    is_known = ~np.isnan(wind.speed_100m + wind.direction_100m + wind.speed_10m)
    return bool(np.count_nonzero(is_known & (hours >= 0) & (hours < AHEAD_HOURS)) > AHEAD_HOURS / 2)
