"""What an offer records of its forecast from the weather, and what it warns of."""

from datetime import datetime, timedelta

from app.ledger.period import WeatherBasis
from windbid.forecasting.weather.forecasts import Band
from windbid.market.periods import from_epoch_s, iso
from windbid.market.weather import Place

OLD_RUN = timedelta(hours=20)  # two later runs are usually out by then
GENERIC = (
    "The forecast is from a generic power curve: a week of readings and their weather is yet to be learned."
)


def weather_basis(band: Band) -> WeatherBasis:
    return WeatherBasis(
        run_s=band.issue.run_s,
        known_at_s=band.issue.known_at_s,
        is_learned=band.issue.is_learned,
        expected_pct=band.expected_pct,
        low_pct=band.low_pct,
        high_pct=band.high_pct,
    )


def weather_warnings(band: Band | None, place: Place, as_of: datetime, failure: str | None) -> list[str]:
    """Return an offer's warnings about its weather forecast. `failure` is why the newest run could not be read."""
    failed = "" if failure is None else f"Open-Meteo could not be read ({failure}). "
    if band is None:
        return [f"{failed}No weather run covers this period."]
    run, warnings = from_epoch_s(band.issue.run_s), []
    if not failed and band.gap_run_s is not None:
        failed = f"The run of {iso(from_epoch_s(band.gap_run_s))} has no wind here for this period. "
    if failed or as_of - run > OLD_RUN:
        warnings.append(f"{failed}The forecast is from the older weather run of {iso(run)}.")
    if band.issue.lacks is not None:
        warnings.append(f"The weather run has no {band.issue.lacks} here, so the forecast is less exact.")
    if band.issue.place != place.key:
        warnings.append(f"The forecast is still for the earlier coordinates, {band.issue.place}.")
    return warnings if band.issue.is_learned else [*warnings, GENERIC]
