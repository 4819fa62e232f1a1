"""How the calls to the weather service have gone. Whoever changes it holds the `coordination` lock."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, delete, insert, select

from windbid.history.tables import weather_service


class WeatherService(NamedTuple):
    calls: list[list[int]] | None = None  # in the last day: the time of a minute's last call, and their count
    calling_until: datetime | None = None  # set while one process calls
    blocked_until: datetime | None = None  # by the service's rate limit
    error: str | None = None  # why the newest run is missing
    history_error: str | None = None  # why past runs are
    history_blocked_until: datetime | None = None


_READ = select(*weather_service.c[WeatherService._fields])


def read(connection: Connection) -> WeatherService:
    return WeatherService(*(connection.execute(_READ).first() or ()))


def save(connection: Connection, state: WeatherService) -> None:
    connection.execute(delete(weather_service))
    connection.execute(insert(weather_service), {"id": 1, **state._asdict()})
