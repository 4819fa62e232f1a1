"""Teaching new strategies the last 90 days, as if the asset had been running. Nothing is offered or booked."""

from collections import deque
from collections.abc import Container, Iterator
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from app.assets.asset_config import AssetConfig, label_of, stored_config
from app.assets.asset_rows import Asset
from app.assets.model import AssetModel
from app.assets.offer_limits import available_mwh
from app.ledger import period_rows
from app.ledger.asset_ledger import AssetLedger
from app.ledger.period import OfferInputs
from app.ledger.service import Service
from app.ledger.settlement import teaches
from app.offer_inputs.farm import Column, Farm, load_farms
from app.offer_inputs.reader import AHEAD, MissingInputError, OfferInputReader
from app.offer_inputs.weather_history import price_stops, weather_history
from windbid.forecasting.weather.forecasts import Forecasts
from windbid.history import feeds
from windbid.history.market import Market
from windbid.history.store import WARM_UP_SPAN
from windbid.market.markets import BEFORE_AREA_FORECASTS
from windbid.market.periods import DAY, HOUR, MINUTE, Gate, epoch_s, from_epoch_s
from windbid.market.series import Window
from windbid.market.values import PRODUCTION
from windbid.signals.features import ACTIVATION_FEATURES, AREA_FEATURES, DEFAULT_FEATURES
from windbid.signals.known_series import FULL_PCT, LOOKBACK, clip_pct
from windbid.sources.energinet.datasets import ACTIVATIONS
from windbid.strategies.builtin import Outcome

SPAN = WARM_UP_SPAN
HISTORY_AWAITED = SPAN + LOOKBACK + DAY  # from the oldest day owed, so until a day after the first pull
MIN_OWN_HISTORY = timedelta(days=7)
# All that the lessons of an asset on paper depend on. Learning is in percent, so capacity is not among them.
_SHAPING_FIELDS = {
    "area",
    "technology",
    "period_minutes",
    "gate_minutes",
    "markets",
    "settlement",
    "features",
    "strategy",
    "shadows",
}
_ON_PAPER: dict[str, object] = {"production": "area", "outages": [], "latitude": None, "longitude": None}


class WarmUpResult(NamedTuple):
    states: dict[str, Any]
    enhancement: dict[str, Any]
    lessons: int


class WarmUps:
    """Computes warm-ups outside any lock. Assets without own history share one on their area's."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._on_area: dict[str, WarmUpResult | None] = {}

    def compute(self, asset: Asset) -> WarmUpResult | None:
        """Return the warmed model, or None while there is no history to learn from."""
        config, now = stored_config(asset.config), self._service.clock()
        gate = config.gate_rule
        if gate is None or not {*config.features} <= {
            *DEFAULT_FEATURES,
            *AREA_FEATURES,
            *ACTIVATION_FEATURES,
        }:
            return None
        span = Window.between(now - SPAN, now, config.period_minutes, now)
        first, end = now - SPAN - LOOKBACK - 2 * DAY, now + AHEAD + DAY
        with self._service.database.read() as connection:
            if _awaits_history(connection, config, now):
                return None
            market, farm = (
                self._service.market(connection, now),
                Farm(connection, asset, config, backdated=True),
            )
            load_farms(connection, [farm], first, end)
            own = None
            if _has_own_history(farm, span) or (config.on_paper and config.place is not None):
                if config.place is not None:
                    history = weather_history(connection, market, asset, config.place, now)
                    farm.from_weather = Forecasts(
                        history.hindcast(epoch_s(first), config.meter_delay_hours * HOUR)
                    )
                    if config.last_market in BEFORE_AREA_FORECASTS and not (
                        farm.from_weather or farm.has("forecast")
                    ):
                        return None
                held_back = _held_back(connection, asset.id, span) | price_stops(farm, market, span)
                own = self._learn(farm, market, gate, span, held_back)
            if own is not None or config.last_market in BEFORE_AREA_FORECASTS:
                return own
            shape = config.model_dump_json(include=_SHAPING_FIELDS)
            if shape not in self._on_area:
                twin = Farm(connection, asset, config.model_copy(update=_ON_PAPER))
                twin.hold(range(int(end.timestamp())), {}, ())
                self._on_area[shape] = self._learn(twin, market, gate, span)
            return self._on_area[shape]

    def _learn(
        self, farm: Farm, market: Market, gate: Gate, span: Window, held_back: Container[datetime] = ()
    ) -> WarmUpResult | None:
        model, sources = AssetModel(farm.config), []
        waiting: deque[tuple[datetime, OfferInputs, Outcome]] = deque()
        for start, outcome in _outcomes(farm, market, span):
            if start in held_back:
                continue
            offered_at = self._service.config.schedule.offering_slot(gate, start)
            while waiting and waiting[0][0] <= offered_at:
                model.learn(*waiting.popleft()[1:])
            try:
                inputs = OfferInputReader(farm, market, start, offered_at, {}).situation(model.enhancement)
            except MissingInputError:
                continue
            available_pct = available_mwh(farm.config, start) / farm.config.capacity_mwh * FULL_PCT
            if available_pct < clip_pct(inputs["forecast_pct"]):
                continue
            sources.append(inputs["forecast_source"])
            waiting.append((self._known_at(farm.config, start), inputs, outcome))
        for _, inputs, outcome in waiting:
            model.learn(inputs, outcome)
        if set(sources) <= {"reading"}:  # the forecasts have yet to be read
            return None
        return WarmUpResult(model.states(), model.enhancement.state(), len(sources))

    def _known_at(self, config: AssetConfig, start: datetime) -> datetime:
        usual_time, minutes = self._service.config.publication.usual_time, config.period_minutes
        metered_at = start + minutes * MINUTE + config.meter_delay_hours * HOUR
        produced_at = (
            usual_time(PRODUCTION[config.technology], start, minutes) if config.on_paper else metered_at
        )
        return max(usual_time("imbalance_price", start, minutes), produced_at)


def apply_warm_up(book: AssetLedger, warmed: WarmUpResult, now: datetime) -> None:
    """Give the strategies that awaited it their warmed state. Only the asset's own counts toward the version."""
    cold, model = book.model.usable(book.asset.cold or []), book.model
    states = model.states() | {label: warmed.states[label] for label in cold}
    enhancement = model.enhancement.state()
    if label_of(book.config.strategy) in cold:
        enhancement = enhancement | warmed.enhancement
        book.change(model_version=book.asset.model_version + warmed.lessons)
    book.change(cold=None)
    book.revise("warm_up", AssetModel(book.config, states, enhancement), now, warmed=cold)


def _awaits_history(connection: Connection, config: AssetConfig, now: datetime) -> bool:
    """Tell whether a feed's first pull has yet to reach its oldest days. A warm-up is not done twice."""
    return any(
        feed.owed_since is None and feed.owed_from is not None and now - feed.owed_from < HISTORY_AWAITED
        for feed in feeds.read(connection).values()
        if config.reads_activations or feed.dataset != ACTIVATIONS.name
    )


def span_before_bidding(book: AssetLedger, now: datetime) -> tuple[datetime, datetime]:
    """Return the part of a warm-up's span that the asset has not lived through."""
    return now - SPAN, min(book.asset.booked_from or now, now)


def call_for_another(book: AssetLedger, now: datetime) -> None:
    book.revise("changed", book.model, now)  # so that a warm-up under way is known to be outdated
    book.change(cold=list(book.config.strategies), cycle_number=0)


def _has_own_history(farm: Farm, span: Window) -> bool:
    column: Column = "forecast" if farm.config.on_paper else "production"
    known = np.count_nonzero(~np.isnan(farm.known(column, span)))
    return bool(known >= MIN_OWN_HISTORY / (span.minutes * MINUTE))


def _held_back(connection: Connection, asset_id: str, span: Window) -> set[datetime]:
    """Return the starts of the periods whose output the ledger knows to have been held back."""
    booked = period_rows.between(connection, [asset_id], span.first, span.end)
    return {each.delivery_start for each in booked if each.curtailed or (each.basis and not teaches(each))}


def _outcomes(farm: Farm, market: Market, span: Window) -> Iterator[tuple[datetime, Outcome]]:
    config = farm.config
    _, surplus, shortfall = market.penalties(config.area, config.settlement, span)
    on_paper = config.on_paper
    production_pct = (
        market.production_pct(config.area, config.technology, span)
        if on_paper
        else farm.known("production", span)
    )
    rows = np.column_stack([span.starts_s, production_pct, surplus, shortfall])
    for start_s, *outcome in rows[~np.isnan(rows).any(axis=1)].tolist():
        yield from_epoch_s(start_s), Outcome(*outcome)
