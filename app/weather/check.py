"""Trying the weather service for one place, to say what works."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from app.ledger.service import Service
from windbid.history import weather_runs
from windbid.history.weather_calls import CALL_S, WeatherCalls
from windbid.market.periods import DAY, floor_to
from windbid.market.weather import CREDIT, NON_COMMERCIAL, Place, Wind, newest_run
from windbid.market.wind_gaps import has_gap, lacking_values, past_gaps_warning
from windbid.sources.open_meteo import NoSuchRunError, OpenMeteo, WeatherError
from windbid.sources.rate_limits import MustWaitError

TRIED_RUN_AGE = 7 * DAY
TOLERATED_GAP_SHARE = 0.05  # of the stored runs; the archive has a few that stay empty


class WeatherFinding(NamedTuple):
    name: str
    works: bool
    message: str


def check_weather(service: Service, client: OpenMeteo, place: Place) -> list[WeatherFinding]:
    """Request the newest weather run and a past one. The calls count toward the limits; nothing is stored."""
    calls, now = WeatherCalls(service.database, service.clock, client), service.clock()
    age = now - newest_run(now, service.config.publication.weather_run_delay)
    past = floor_to(now - TRIED_RUN_AGE, 24 * 60)

    def read_newest() -> list[Wind]:
        with calls.turn(1):
            return client.newest([place], age, CALL_S)

    def read_past() -> list[Wind]:
        with suppress(NoSuchRunError), calls.turn(1):  # one missing run is no fault of the connection
            return client.run([place], past, CALL_S)
        with calls.turn(1):
            return client.run([place], past - DAY, CALL_S)

    works, message = _tried(read_newest, place, "The asset has no forecast of its own.")
    terms = f" {NON_COMMERCIAL}" if works and not client.is_subscriber else ""
    newest = WeatherFinding("Newest weather", works, message + terms)
    archive = _tried(read_past, place, "The forecast cannot learn from earlier readings.")
    return [newest, _with_stored_gaps(WeatherFinding("Past weather", *archive), service, place)]


def _tried(read: Callable[[], list[Wind]], place: Place, without: str) -> tuple[bool, str]:
    """Tell whether a call gives usable wind, and what it gave. `without` says what its failure costs."""
    try:
        (wind,) = read()
    except (WeatherError, MustWaitError) as failure:
        return False, f"Open-Meteo could not be read: {failure.message}. {without}"
    if not len(speeds_ms := wind.speed_100m[~np.isnan(wind.speed_100m)]):
        return False, f"Open-Meteo has no wind for {place.key}. {without}"
    found = f"{len(speeds_ms)} hours, with a mean of {speeds_ms.mean():.1f} m/s at 100 m."
    if has_gap(wind):
        return False, f"The run has gaps for {place.key}: {found}"
    if (lacks := lacking_values(wind)) is not None:
        found += f" It has no {lacks}, so the forecast is less exact."
    return True, f"{found} {CREDIT.text} ({CREDIT.url})."


def _with_stored_gaps(archive: WeatherFinding, service: Service, place: Place) -> WeatherFinding:
    """Add the gaps that cycles have found in the weather archive, of which one good run says little."""
    with service.database.read() as connection:
        gaps_s = weather_runs.past_gaps_s(connection, [place.key], service.clock() - DAY)[place.key]
        runs = len(weather_runs.starts_s(connection, [place.key])[place.key])
    if not gaps_s:
        return archive
    return archive._replace(
        works=archive.works and len(gaps_s) <= max(TOLERATED_GAP_SHARE * runs, 1),
        message=f"{past_gaps_warning(gaps_s)} The cycles ask again. The run tried now: {archive.message}",
    )
