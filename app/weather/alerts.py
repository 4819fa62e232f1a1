"""What keeps the weather from being read, or a farm from being forecast."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection

from app.assets.fleet import FleetAsset
from app.weather import forecast_models
from app.weather.forecast_report import newest_run_gaps
from windbid.history import weather_service


def service_troubles(connection: Connection) -> dict[str, str]:
    if (error := weather_service.read(connection).error) is None:
        return {}
    return {"Open-Meteo": f"Its newest run could not be read: {error}. Offers rest on older data."}


def forecast_troubles(connection: Connection, members: Sequence[FleetAsset], now: datetime) -> dict[str, str]:
    errors = forecast_models.errors(connection)
    return newest_run_gaps(connection, members, now) | {
        member.id: f"Its forecast model failed: {errors[member.id]}"
        for member in members
        if member.id in errors and member.config.get("latitude") is not None
    }
