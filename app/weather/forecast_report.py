"""An asset's forecast from the weather, what keeps it from being made, and how each source of forecasts has done."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Literal, Self, get_args

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.assets import asset_rows
from app.assets.asset_config import stored_config
from app.assets.fleet import FleetAsset
from app.ledger.period import ForecastSource, OfferInputs, Period, WeatherBasis
from app.ledger.settlement import teaches
from app.offer_inputs.reader import AHEAD
from app.offer_inputs.weather import weather_basis, weather_warnings
from app.weather import forecast_issues, forecast_models
from windbid.errors import NotFoundError
from windbid.forecasting.weather.forecasts import Forecasts
from windbid.history import weather_runs, weather_service
from windbid.market.periods import DAY, MINUTE, epoch_s, floor_to, from_epoch_s, iso, period_starts
from windbid.market.weather import CREDIT, Place
from windbid.market.wind_gaps import past_gaps_warning
from windbid.signals.known_series import FULL_PCT

ErrorSource = Literal[ForecastSource, "used"]


class WeatherCredit(BaseModel):
    """The credit for the weather data. Beside the forecast, show `text` as a link to `url`, and the note."""

    text: str = CREDIT.text
    url: str = CREDIT.url
    note: str = CREDIT.note


class WeatherForecast(BaseModel):
    run: datetime = Field(description="The start of the weather model's run.")
    known_at: datetime
    model: Literal["generic", "learned"]
    expected_mwh: float
    low_mwh: float = Field(description="The 10th percentile.")
    high_mwh: float = Field(description="The 90th percentile.")

    @classmethod
    def of(cls, basis: WeatherBasis, capacity_mwh: float, **more: object) -> Self:
        mwh_per_pct = capacity_mwh / FULL_PCT
        return cls(
            run=from_epoch_s(basis["run_s"]),
            known_at=from_epoch_s(basis["known_at_s"]),
            model="learned" if basis["is_learned"] else "generic",
            expected_mwh=basis["expected_pct"] * mwh_per_pct,
            low_mwh=basis["low_pct"] * mwh_per_pct,
            high_mwh=basis["high_pct"] * mwh_per_pct,
            **more,
        )


class OfferWeather(WeatherForecast):
    """The forecast from the weather, as it stood when the offer was made."""

    credit: WeatherCredit = WeatherCredit()


class ComingPeriod(WeatherForecast):
    delivery_start: datetime


class ComingForecast(BaseModel):
    periods: list[ComingPeriod]
    fitted_at: datetime | None = Field(description="Null while a generic power curve stands in.")
    learned_hours: int
    warnings: list[str]
    credit: WeatherCredit = WeatherCredit()


class SourceError(BaseModel):
    """A forecast source's error in percent of capacity, over the settled periods that it forecast at the offer."""

    source: ErrorSource = Field(description="`used` is the forecast that the offers rested on, as enhanced.")
    periods: int
    mae_pct: float
    rmse_pct: float
    bias_pct: float = Field(description="Positive when the forecast was too high.")


def offer_weather(period: Period) -> OfferWeather | None:
    basis = None if period.basis is None else period.basis["situation"].get("weather")
    return None if basis is None else OfferWeather.of(basis, period.capacity_mwh)


def coming_forecast(connection: Connection, asset_id: str, now: datetime) -> ComingForecast:
    config = stored_config(asset_rows.get(connection, asset_id).config)
    if config.place is None:
        raise NotFoundError(
            f"The asset {asset_id!r} has no latitude and longitude to forecast for", "latitude"
        )
    forecasts, minutes = Forecasts(forecast_issues.of(connection, asset_id)), config.period_minutes
    bands = {
        start: band
        for start in period_starts(floor_to(now, minutes) + minutes * MINUTE, now + AHEAD, minutes)
        if (band := forecasts.at(epoch_s(start), minutes, epoch_s(now))) is not None
    }
    service = weather_service.read(connection)
    fit = forecast_models.fits(connection, [asset_id]).get(asset_id)
    telling = next(
        (band for band in bands.values() if band.gap_run_s is not None), next(iter(bands.values()), None)
    )
    warnings = weather_warnings(telling, config.place, now, service.error)
    if gaps_s := weather_runs.past_gaps_s(connection, [config.place.key], now - DAY)[config.place.key]:
        warnings.append(f"{past_gaps_warning(gaps_s)} Windbid asks again at least once a day.")
    if fit is not None and fit.lacks_runs:
        cause = "" if service.history_error is None else f" The last try failed: {service.history_error}."
        warnings.append(f"Some past weather runs are yet to be read.{cause}")
    if fit is not None and fit.error is not None:
        warnings.append(f"The last fit failed: {fit.error}")
    return ComingForecast(
        periods=[
            ComingPeriod.of(weather_basis(band), config.capacity_mwh, delivery_start=start)
            for start, band in bands.items()
        ],
        fitted_at=None if fit is None else fit.fitted_at,
        learned_hours=0 if fit is None else fit.learned_hours,
        warnings=warnings,
    )


def newest_run_gaps(connection: Connection, members: Iterable[FleetAsset], now: datetime) -> dict[str, str]:
    """Describe, by asset, the gap in the newest run at its place."""
    gaps_s, found = weather_runs.newest_gaps_s(connection, now - DAY, now), {}
    for member in members if gaps_s else ():
        if member.config.get("latitude") is not None:
            place = Place.at(member.config["latitude"], member.config["longitude"]).key
            if place in gaps_s:
                run = iso(from_epoch_s(gaps_s[place]))
                found[member.id] = (
                    f"Open-Meteo's run of {run} lacks wind for {place}. Offers rest on older data."
                )
    return found


def source_errors(periods: Iterable[Period]) -> list[SourceError]:
    """Score each forecast source. Periods whose output was held back are left out: no wind forecast knows them."""
    errors_pct = defaultdict(list)
    for period in periods:
        if period.basis is not None and period.production_mwh is not None and teaches(period):
            production_pct = period.production_mwh / period.capacity_mwh * FULL_PCT
            for source, forecast_pct in _forecasts_pct(period.basis["situation"]).items():
                errors_pct[source].append(forecast_pct - production_pct)
    return [
        SourceError(
            source=source,
            periods=len(errors),
            mae_pct=np.abs(errors).mean(),
            rmse_pct=np.sqrt(np.square(errors).mean()),
            bias_pct=np.mean(errors),
        )
        for source in get_args(ErrorSource)
        if (errors := errors_pct[source])
    ]


def _forecasts_pct(inputs: OfferInputs) -> dict[str, float]:
    used_pct = inputs["forecast_pct"]
    found = {
        inputs["forecast_source"]: inputs.get("enhancement", {}).get("base", used_pct),
        "used": used_pct,
    }
    if "weather" in inputs:
        found["weather"] = inputs["weather"]["expected_pct"]
    if "area_pct" in inputs:
        found["area"] = inputs["area_pct"]
    return found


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
