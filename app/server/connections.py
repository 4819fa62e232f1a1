"""Trying the outside services for one farm, saved or not, to say what works. No reading or run is stored."""

import threading
from collections.abc import Iterator
from contextlib import closing
from typing import Literal

from pydantic import BaseModel, Field

from app.assets import asset_rows
from app.assets.asset_config import AssetConfig, stored_config
from app.controls.asset_changes import once_applied
from app.exchange.check import check_exchange
from app.exchange.member import signed_in
from app.ledger.service import Service
from app.meters.calls import session_of
from app.meters.check import MeterFinding, Outcome, check_meter
from app.monitoring.status import feed_health
from app.settings import Settings
from app.weather.check import check_weather
from windbid.errors import UnavailableError
from windbid.history import feeds
from windbid.history.energinet_queries import share_pause
from windbid.market.markets import BEFORE_AREA_FORECASTS
from windbid.market.periods import DAY, MINUTE, floor_to, iso
from windbid.market.weather import Place
from windbid.sources.eloverblik.session import Session
from windbid.sources.energinet.client import Energinet, FeedError
from windbid.sources.energinet.datasets import DAY_AHEAD_PRICES, IMBALANCE_PRICES, Dataset
from windbid.sources.open_meteo import OpenMeteo

AT_A_TIME = 2  # each can hold for a minute one of the threads that also answer /offer
ENERGINET_S = 10.0
DENMARK = ((54.0, 58.5), (3.0, 17.0))  # degrees north and east, with its seas
PRICES = {"Day-ahead prices": DAY_AHEAD_PRICES, "Imbalance prices": IMBALANCE_PRICES}

Outside = Literal["energinet", "weather", "meter", "exchange"]


class Connection(BaseModel):
    service: Outside
    name: str
    outcome: Outcome
    message: str


class Connections(BaseModel):
    works: bool = Field(description="Nothing that was tried has failed.")
    items: list[Connection]


class ConnectionChecker:
    """Tries a farm's outside services, on one sign-in to Eloverblik. Without settings, it calls nothing."""

    def __init__(self, service: Service, settings: Settings | None) -> None:
        self._service = service
        self._outside = None if settings is None else (settings, session_of(service, settings))
        self._turns = threading.Semaphore(AT_A_TIME)

    def check(self, config: AssetConfig) -> Connections:
        if not self._turns.acquire(blocking=False):
            raise UnavailableError("Other checks are under way; try again in a minute")
        try:
            found = self._findings(config)
        finally:
            self._turns.release()
        items = [
            Connection(service=outside, **finding._asdict())
            for outside, findings in found.items()
            for finding in findings
        ]
        return Connections(works=all(item.outcome != "failed" for item in items), items=items)

    def close(self) -> None:
        if self._outside is not None:
            self._outside[1].close()

    def _findings(self, config: AssetConfig) -> dict[Outside, list[MeterFinding]]:
        if self._outside is None:
            cause = "This installation reads no outside service."
            names: dict[Outside, str] = {"energinet": "Energinet", "weather": "Weather", "meter": "Meter"}
            return {outside: [MeterFinding(name, "skipped", cause)] for outside, name in names.items()}
        settings, session = self._outside
        return {
            "energinet": self._energinet(settings, config),
            "weather": self._weather(settings, config),
            "meter": self._meter(session, config),
            "exchange": self._exchange(settings, config),
        }

    def _exchange(self, settings: Settings, config: AssetConfig) -> list[MeterFinding]:
        with signed_in(self._service, settings) as member:
            return [MeterFinding(*each) for each in check_exchange(member, config)]

    def _energinet(self, settings: Settings, config: AssetConfig) -> list[MeterFinding]:
        """Try Energinet's prices. A pause that it asks for then holds for the cycles and `fetch` too."""
        findings, failures, hour = [], [], floor_to(self._service.clock(), 60)
        for name, dataset in PRICES.items():
            old = dataset.predecessor
            asked = old if old and old.discontinued and hour <= old.discontinued else dataset
            try:
                found = self._without_asking(dataset, asked) or self._prices(settings, asked, config)
            except FeedError as failure:
                failures.append((asked, failure))
                found = (
                    "failed",
                    f"Energinet could not be read: {failure.message}. Nothing settles without it.",
                )
            findings.append(MeterFinding(name, *found))
        for asked, error in failures:
            share_pause(self._service, asked, error, others_answer=len(failures) < len(PRICES))
        return findings

    def _without_asking(self, live: Dataset, asked: Dataset) -> tuple[Outcome, str] | None:
        """Judge a feed by a pause, or by the cycles' fresh reading: one call too many could block theirs."""
        service, now = self._service, self._service.clock()
        with service.database.read() as connection:
            pauses = [feeds.paused_until(connection, each.name, now) for each in (live, asked)]
            feed = {each.dataset: each for each in feed_health(connection, service.config, now)}[live.name]
        if until := max(filter(None, pauses), default=None):
            return "failed", f"Energinet has asked for a pause until {iso(until)}."
        if feed.read_at is None or feed.error or feed.stale:
            return None
        is_fresh = abs(now - feed.read_at) <= service.config.schedule.interval
        return ("works", f"The cycle of {iso(feed.read_at)} read them from Energinet.") if is_fresh else None

    def _prices(self, settings: Settings, dataset: Dataset, config: AssetConfig) -> tuple[Outcome, str]:
        end = floor_to(self._service.clock(), 60)
        with closing(Energinet(settings.energinet_url)) as energinet:
            values = energinet.read(dataset, end - DAY, end, ENERGINET_S)
        ends = [value.start + value.minutes * MINUTE for value in values if value.area == config.area]
        if not ends:
            return "failed", f"Energinet answers, but has none for {config.area} from the last day."
        return "works", f"Energinet has them for {config.area}, up to {iso(max(ends))} at least."

    def _weather(self, settings: Settings, config: AssetConfig) -> list[MeterFinding]:
        if config.place is None:
            is_early = (config.markets or [config.last_market])[0] in BEFORE_AREA_FORECASTS
            outcome: Outcome = "warning" if is_early else "skipped"
            needs = " The auction then needs a forecast from you." if is_early else ""
            return [MeterFinding("Weather", outcome, f"The asset has no latitude and longitude.{needs}")]
        with closing(OpenMeteo.of(settings)) as client:
            found = check_weather(self._service, client, config.place)
        findings = [
            MeterFinding(each.name, "works" if each.works else "failed", each.message) for each in found
        ]
        return [*_doubts_of(config.place), *findings]

    def _meter(self, session: Session, config: AssetConfig) -> list[MeterFinding]:
        if config.metering_points:
            return list(check_meter(self._service, session, config))
        source = "It trades on paper." if config.on_paper else "Its readings must be uploaded."
        return [MeterFinding("Meter", "skipped", f"The asset has no metering_points. {source}")]


def _doubts_of(place: Place) -> Iterator[MeterFinding]:
    """Catch swapped or mistyped coordinates, for which the weather service has wind too."""
    if not all(least <= degrees <= most for degrees, (least, most) in zip(place, DENMARK, strict=True)):
        where = f"{place.latitude:g} north and {place.longitude:g} east"
        yield MeterFinding(
            "Coordinates", "warning", f"{where} is outside Denmark. Check latitude and longitude."
        )


def coming_configs(service: Service, asset_id: str | None) -> dict[str, AssetConfig]:
    """Return one asset or all, as they will be once the configuration file has been applied."""
    with service.database.read() as connection:
        stored = asset_rows.page(connection, only=None if asset_id is None else [asset_id])
        declared = once_applied(connection, service.config)
    configs = {
        each.id: stored_config(each.config) for each in stored if asset_id or not each.archived
    } | declared
    if asset_id is not None and asset_id not in configs:
        raise asset_rows.unknown(asset_id)
    return configs if asset_id is None else {asset_id: configs[asset_id]}
