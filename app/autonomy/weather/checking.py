"""Trying the weather service for one place, to say what works."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.autonomy.weather.calls import CALL_S, Calls, MustWaitError
from app.feeds.open_meteo import OpenMeteo, WeatherError
from app.market.periods import DAY, floor_to
from app.market.weather import CREDIT, NON_COMMERCIAL, Place, Wind, newest_run
from app.trading.service import Service

TRIED_RUN_AGE = 7 * DAY


class Finding(NamedTuple):
    name: str
    works: bool
    message: str


def check_weather(service: Service, client: OpenMeteo, place: Place) -> list[Finding]:
    """Ask for the newest run and for a past one. The calls count toward the limits, and nothing is stored."""
    calls, now = Calls(service.database, service.clock, client), service.clock()
    age, past = (
        now - newest_run(now, service.config.publication.weather_run_delay),
        floor_to(now - TRIED_RUN_AGE, 24 * 60),
    )

    def finding(name: str, read: Callable[[], list[Wind]], without: str) -> Finding:
        try:
            with calls.turn(1):
                speeds_ms = read()[0].speed_100m
        except (WeatherError, MustWaitError) as failure:
            return Finding(
                name, works=False, message=f"Open-Meteo could not be read: {failure.message}. {without}"
            )
        if not len(speeds_ms := speeds_ms[~np.isnan(speeds_ms)]):
            return Finding(name, works=False, message=f"Open-Meteo has no wind for {place.key}. {without}")
        found = f"{len(speeds_ms)} hours, with a mean of {speeds_ms.mean():.1f} m/s at 100 m."
        return Finding(name, works=True, message=f"{found} {CREDIT.text} ({CREDIT.url}).")

    newest = finding(
        "Newest weather", lambda: client.newest([place], age, CALL_S), "The asset has no forecast of its own."
    )
    if newest.works and not client.is_subscriber:
        newest = newest._replace(message=f"{newest.message} {NON_COMMERCIAL}")
    return [
        newest,
        finding(
            "Past weather",
            lambda: client.run([place], past, CALL_S),
            "The forecast cannot learn from earlier readings.",
        ),
    ]
