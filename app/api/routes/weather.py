"""An asset's forecast from the weather."""

from fastapi import APIRouter

from app.api.common import AssetId, TheService
from app.weather.forecast_report import ComingForecast, coming_forecast

router = APIRouter(tags=["Weather"])


@router.get("/assets/{asset}/forecast")
def get_forecast(service: TheService, asset_id: AssetId) -> ComingForecast:
    """Return the next two days' expected production and its band, for an asset that has coordinates."""
    with service.database.snapshot() as connection:
        return coming_forecast(connection, asset_id, service.clock())
