"""Reading weather runs into the database, many places to a call: the newest, and past ones by name."""

import logging
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from windbid.clock import Clock
from windbid.history import coordination, weather_runs
from windbid.history.database import Database
from windbid.history.weather_calls import CALL_S, WeatherCalls, is_ahead
from windbid.market.periods import DAY, HOUR, MINUTE, epoch_s, floor_to, iso, period_starts
from windbid.market.weather import HOUR_S, RUN_INTERVAL, Place, WeatherRun, Wind, newest_run
from windbid.market.wind_gaps import BLANK
from windbid.sources.open_meteo import (
    FIRST_RUN,
    PLACES_IN_A_CALL,
    RUN_HOURS,
    NoSuchRunError,
    OpenMeteo,
    RateLimitedError,
    RefusedError,
    TooSlowError,
    WeatherError,
)
from windbid.sources.rate_limits import MustWaitError

log = logging.getLogger("app.autonomy.weather.runs")  # its released name

RUN_SPAN = RUN_HOURS * HOUR
AHEAD_HOURS = 24  # a newest run with less wind ahead than this is a fault
HISTORY_PAUSE = 30 * MINUTE
FAILURES_IN_A_ROW = 3
NO_WIND = Wind(0, *np.empty((3, 0)))  # stands for a run that the service never kept
SHRINK_FACTOR = 4  # of a call by name, after a timeout
ANSWERS_BEFORE_GROWING = 20
BLANK_PLACES_OF_A_BAD_RUN = 10  # with no good place, this many end the reading


class _NoWindError(WeatherError):
    def __init__(self) -> None:
        super().__init__("the answer holds no wind for the coming day")


class _CallSize:
    """How many places to ask for by name. Such calls are slow, so this falls with timeouts, and rises slowly."""

    def __init__(self) -> None:
        self.places, self._answers = PLACES_IN_A_CALL, 0

    def shrink(self, timed_out_places: int) -> None:
        if timed_out_places > 1:
            self.places, self._answers = max(timed_out_places // SHRINK_FACTOR, 1), 0

    def count_answer(self) -> None:
        self._answers += 1
        if self._answers == ANSWERS_BEFORE_GROWING:
            self.places, self._answers = min(2 * self.places, PLACES_IN_A_CALL), 0


class WeatherRunReader:
    """Reads weather runs into the database. `trial` means a simulated clock: each run is asked for by name."""

    def __init__(
        self, database: Database, clock: Clock, client: OpenMeteo, delay: timedelta, *, trial: bool = False
    ) -> None:
        self.calls = WeatherCalls(database, clock, client)
        self._database, self._clock, self._delay, self._is_simulated = database, clock, delay, trial
        self._by_name = _CallSize()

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
            self._fill_newest_gaps(places, usual, give_up)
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
        """Return, newest first, the runs to train on for [first, end): each day's first, once it is old."""
        last = min(end, past_end(self._clock(), self._delay))
        return list(period_starts(max(floor_to(first - 2 * DAY, 24 * 60), FIRST_RUN), last, 24 * 60))[::-1]

    def may_read_past(self, live_places: int) -> bool:
        state = self.calls.state()
        is_paused = is_ahead(state.history_blocked_until, self._clock(), HISTORY_PAUSE)
        return not is_paused and state.error is None and self.calls.room(live_places) > 0

    def read_past(
        self, wanted: Mapping[datetime, Sequence[Place]], live_places: int, must_stop: Callable[[], bool]
    ) -> bool:
        """Read past runs, the newest first, and tell whether all were read.

        A call that times out is split. A run that fails is passed over. A refusal, or several failures in a
        row, pause this.
        """
        if not wanted or not self.may_read_past(live_places):
            return not wanted
        error, failures = None, 0
        for start in sorted(wanted, reverse=True):
            left = wanted[start]
            while left:
                if must_stop():
                    return False
                places = left[: min(self._room(len(left), live_places), self._by_name.places)]
                try:
                    self.read_named(places, start, live_places)
                    failures = 0
                except MustWaitError:
                    return False
                except WeatherError as failure:
                    if isinstance(failure, TooSlowError) and len(places) > 1:
                        continue
                    error, failures = failure.message, failures + 1
                    log.warning("Past weather could not be read", extra={"cause": error, "run": iso(start)})
                    if isinstance(failure, RefusedError) or failures == FAILURES_IN_A_ROW:
                        self.calls.note(
                            history_error=error, history_blocked_until=self._clock() + HISTORY_PAUSE
                        )
                        return False
                left = left[len(places) :]
        self.calls.note(history_error=error)
        return error is None

    def read_named(self, places: Sequence[Place], start: datetime, live_places: int = 0) -> None:
        """Store a past run as known at its usual time.

        One with a gap is asked for again later. An old one that was never kept is not.
        """
        known_at = min(start + self._delay, self._clock())
        try:
            winds = _with_one_retry(lambda: self._named(places, start, CALL_S, live_places), len(places))
        except NoSuchRunError:
            is_old = start < self._clock() - 2 * RUN_SPAN
            winds, known_at = [NO_WIND if is_old else BLANK] * len(places), self._clock()
        self._store(dict(zip(places, winds, strict=True)), start, known_at)

    def _named(
        self, places: Sequence[Place], start: datetime, budget_s: float, live_places: int = 0
    ) -> list[Wind]:
        try:
            with self.calls.turn(len(places), live_places) as client:
                winds = client.run(places, start, budget_s)
        except TooSlowError:
            self._by_name.shrink(len(places))
            raise
        self._by_name.count_answer()
        return winds

    def _newest_start(self, usual: datetime, give_up: float) -> datetime:
        """Ask which run is the newest, since its forecasts do not say. Without an answer, take the usual one."""
        if self._is_simulated:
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
        """Store the newest run. A place without wind gets a gap, but no wind anywhere is a failure."""
        blank: dict[Place, Wind] = {}
        while wanted:
            if time.monotonic() > give_up:
                raise MustWaitError("the time for reading it is used up", MINUTE)
            places = wanted[: self._room(len(wanted))][: self._by_name.places if self._is_simulated else None]
            try:
                winds = self._newest(places, start, give_up)
            except _NoWindError:
                blank |= dict.fromkeys(places, BLANK)
            except TooSlowError:
                if not self._is_simulated or len(places) == 1:
                    raise
                continue
            else:
                places = places[: len(winds)]
                self._store(dict(zip(places, winds, strict=True)), start, self._clock())
            wanted = wanted[len(places) :]
            if blank and (not wanted or len(blank) >= BLANK_PLACES_OF_A_BAD_RUN):
                with self._database.read() as connection:
                    if not weather_runs.newest_starts_s(connection, start, self._clock()):
                        raise _NoWindError
                self._store(blank, start, self._clock())
                blank = {}

    def _fill_newest_gaps(self, places: Collection[Place], usual: datetime, give_up: float) -> None:
        """Ask again for the places whose newest run has a gap. Their farms are warned, so a failure is no news."""
        if not places:
            return
        with self._database.read() as connection:
            gaps_s = weather_runs.newest_gaps_s(connection, usual, self._clock(), only_due=True)
        if not (wanted := sorted(place for place in places if place.key in gaps_s)):
            return
        with suppress(WeatherError, MustWaitError):
            start = self._newest_start(usual, give_up)
            self._read_newest([each for each in wanted if gaps_s[each.key] <= epoch_s(start)], start, give_up)

    def _newest(self, places: Sequence[Place], start: datetime, give_up: float) -> list[Wind]:
        """Return the wind of the first places: of all, unless the run must be asked for by name."""

        def read(*, by_name: bool = self._is_simulated) -> list[Wind]:
            budget_s, now = _left_s(give_up), self._clock()
            if by_name:
                winds = self._named(places[: self._by_name.places], start, budget_s)
            else:
                with self.calls.turn(len(places)) as client:
                    winds = client.newest(places, now - start, budget_s)
            if not any(_reaches(wind, now) for wind in winds):
                raise _NoWindError
            return winds

        try:
            return _with_one_retry(read, len(places) if self._is_simulated else 1)
        except WeatherError as failure:
            if not self._is_simulated and not isinstance(failure, RefusedError):
                with suppress(WeatherError, MustWaitError):  # the other host may be well
                    return read(by_name=True)
            raise

    def _room(self, places: int, live_places: int = 0) -> int:
        """Return how many of these places the next call may hold."""
        return min(max(self.calls.room(live_places), 1), PLACES_IN_A_CALL) if places > 1 else 1

    def _store(self, winds: Mapping[Place, Wind], start: datetime, known_at: datetime) -> None:
        runs = {
            place.key: WeatherRun(epoch_s(start), epoch_s(known_at), wind) for place, wind in winds.items()
        }
        with self._database.write() as connection:
            coordination.lock(connection)
            weather_runs.add(connection, runs, self._clock())


def past_end(now: datetime, delay: timedelta) -> datetime:
    """Return the moment before which runs count as past."""
    return newest_run(now, delay) - RUN_INTERVAL


def _with_one_retry(read: Callable[[], list[Wind]], named_places: int) -> list[Wind]:
    """Read the wind, and try again at once after a fault, such as an answer that broke off.

    That helps neither after a refusal, nor when a call by name for several places has timed out.
    """
    try:
        return read()
    except WeatherError as failure:
        if isinstance(failure, RefusedError) or (isinstance(failure, TooSlowError) and named_places > 1):
            raise
        try:
            return read()
        except MustWaitError:
            raise failure from None


def _left_s(give_up: float) -> float:
    return min(max(give_up - time.monotonic(), 1.0), CALL_S)


def _reaches(wind: Wind, moment: datetime) -> bool:
    """Tell whether the wind is known for most of the day from `moment`."""
    hours = (wind.first_s - epoch_s(moment)) // HOUR_S + np.arange(len(wind.speed_100m))
    is_known = ~np.isnan(wind.speed_100m)
    return bool(np.count_nonzero(is_known & (hours >= 0) & (hours < AHEAD_HOURS)) > AHEAD_HOURS / 2)
