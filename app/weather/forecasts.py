"""Turning each farm's newest run into its forecast, once, so that an offer only has to look it up."""

import logging
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection

from app.assets import fleet
from app.cycle.runner import batches
from app.ledger import edges
from app.ledger.autonomous_offers import offer_open_periods
from app.ledger.offers import next_open
from app.ledger.service import Service, UnitOfWork
from app.weather import forecast_issues, forecast_models
from windbid.errors import UnavailableError, WindbidError
from windbid.forecasting.weather.forecasts import issue
from windbid.forecasting.weather.model import ForecastModel, generic_model
from windbid.history import weather_runs
from windbid.history.weather_fetch import RUN_SPAN
from windbid.market.periods import DAY, epoch_s
from windbid.market.weather import ForecastIssue, Place, WeatherRun
from windbid.signals.known_series import LOOKBACK

log = logging.getLogger("app.autonomy.weather.issuing")  # its released name

KEPT_FOR = LOOKBACK + DAY


class Site(NamedTuple):
    asset: str
    place: Place
    capacity_mw: float
    on_paper: bool


def sites(connection: Connection) -> list[Site]:
    return sorted(
        Site(
            member.id,
            Place.at(config["latitude"], config["longitude"]),
            config["capacity_mw"],
            config["production"] == "area",
        )
        for member in fleet.members(connection)
        if (config := member.config).get("latitude") is not None
    )


def issue_due(service: Service, sites: Sequence[Site], must_stop: Callable[[], bool]) -> int:
    """Forecast each farm whose weather run, place or model has changed, the stalest first, and count them."""
    now, count = service.clock(), 0
    with service.database.read() as connection:
        newest = weather_runs.newest(connection, now - RUN_SPAN, now)
        issued, fits = forecast_issues.newest_origins(connection, now), forecast_models.fits(connection)
    newest_s = {place: run.start_s for place, run in newest.items()}

    def is_due(site: Site) -> bool:
        last, fitted_at = issued.get(site.asset), fits[site.asset].fitted_at if site.asset in fits else None
        return (
            last is None
            or (last.run_s, last.place) != (newest_s[site.place.key], site.place.key)
            or last.known_at_s < newest[site.place.key].known_at_s  # its gap was filled
            or (fitted_at is not None and last.known_at_s < epoch_s(fitted_at) <= epoch_s(now))
        )

    due = {site.asset: site for site in sites if site.place.key in newest_s and is_due(site)}
    for ids in batches(sorted(due, key=lambda asset: issued[asset].run_s if asset in issued else 0)):
        if must_stop():
            break
        issue_for(service, [due[asset] for asset in ids], newest_s)
        count += len(ids)
    return count


def issue_for(service: Service, sites: Sequence[Site], newest_s: Mapping[str, int]) -> None:
    """Store the farms' forecasts, and make again the offers that are still open."""
    with service.database.read() as connection:
        runs = weather_runs.named(connection, {site.place.key: newest_s[site.place.key] for site in sites})
        texts = forecast_models.texts(connection, [site.asset for site in sites])
    now, issues, failures = service.clock(), {}, {}
    for asset, place, *_ in sites:
        if place.key in runs:
            issues[asset], failure = _issued(texts.get((asset, place.key)), runs[place.key], place.key, now)
            if failure is not None:
                failures[asset] = failure
    with service.desk() as work:
        work.lock(list(issues))
        # A forecast is known from when it is stored.
        stored = {asset: issues[asset]._replace(known_at_s=epoch_s(work.now)) for asset in work.books}
        forecast_issues.add(work.connection, stored, work.now)
        for fit in forecast_models.fits(work.connection, list(failures)).values() if failures else ():
            forecast_models.save(work.connection, fit._replace(error=failures[fit.asset]), None)
        # Periods that have yet to be booked as missed need what was known at their gates.
        booked = [
            asset
            for asset, ledger in work.books.items()
            if (ledger.asset.booked_until or work.now) > work.now - DAY
        ]
        forecast_issues.forget_before(work.connection, booked, work.now - KEPT_FOR)
        bidding = _with_open_offers(work)
    for asset in bidding:
        _offer_again(service, asset)


def _issued(text: str | None, run: WeatherRun, place: str, now: datetime) -> tuple[ForecastIssue, str | None]:
    """Return a farm's forecast from a weather run, and why the generic curve stood in for its model, if it did."""
    failure = None
    if text is not None:
        try:
            return issue(ForecastModel.load(text), run, place, epoch_s(now)), None
        except Exception as error:
            log.exception("A forecast model cannot be used; the generic curve stands in")
            failure = cause_of(error)
    return issue(generic_model(), run, place, epoch_s(now)), failure


def cause_of(error: Exception) -> str:
    return error.message if isinstance(error, WindbidError) else f"{type(error).__name__}; see the log"


def _with_open_offers(work: UnitOfWork) -> list[str]:
    last_starts = edges.last_starts(work.connection, list(work.books))
    return [
        asset
        for asset, ledger in work.books.items()
        if ledger.bids and asset in last_starts and last_starts[asset] >= next_open(ledger.config, work.now)
    ]


def _offer_again(service: Service, asset_id: str) -> None:
    try:
        with service.desk() as work:
            offer_open_periods(work, work.book(asset_id), again=True)
    except UnavailableError:
        raise
    except Exception:
        log.exception("The open offers could not be made again, and stand", extra={"asset": asset_id})
