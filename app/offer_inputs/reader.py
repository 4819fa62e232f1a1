"""Gathering what is known about one period into the situation that its offer rests on."""

import math
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from app.ledger.period import CallerInputs, ForecastSource, OfferInputs
from app.offer_inputs.activations import lateness, with_given
from app.offer_inputs.farm import Column, Farm
from app.offer_inputs.weather import weather_basis, weather_warnings
from windbid.errors import InvalidInputError
from windbid.forecasting.enhancement import FarmEnhancement, enhancement_inputs, has_fresh_reading
from windbid.forecasting.weather.forecasts import Band
from windbid.history.market import Market, PriceColumns, newest_reading, published_activations, track
from windbid.market.arrays import Floats
from windbid.market.markets import BEFORE_AREA_FORECASTS, MarketName
from windbid.market.periods import DAY, HOUR, epoch_s, from_epoch_s, iso
from windbid.market.series import Window
from windbid.market.settlement import Penalties
from windbid.market.table import ActivationColumns
from windbid.signals.features import (
    ACTIVATION_FEATURES,
    AREA_FEATURES,
    DEFAULT_FEATURES,
    activation_features,
    default_features,
)
from windbid.signals.known_series import (
    FULL_PCT,
    LOOKAHEAD_MINUTES,
    LOOKBACK,
    GateViews,
    KnownSeries,
    SeriesSlice,
    clip_pct,
)
from windbid.signals.news import signals_with_news
from windbid.signals.recent_history import signals

AHEAD = 2 * DAY + 2 * HOUR  # past the end of the furthest day that an auction sells
OLD_AFTER = timedelta(hours=3)  # Energinet's prices and production are never this late when all is well


class MissingInputError(InvalidInputError):
    """There is nothing to make the offer from."""


def window_at(moment: datetime, minutes: int, as_of: datetime) -> Window:
    return Window.between(moment - LOOKBACK, moment + AHEAD, minutes, as_of)


class OfferInputReader:
    """Gathers one offer's inputs: only what was known at `as_of`, and only what the asset's strategies need."""

    def __init__(
        self,
        farm: Farm,
        market: Market,
        start: datetime,
        as_of: datetime,
        request: CallerInputs,
        traded_in: MarketName | None = None,
    ) -> None:
        """Read for the market `traded_in`, or else for the period's last."""
        self._farm, self._market, self._start, self._request = farm, market, start, request
        self._config, self._as_of = farm.config, as_of
        self._traded_in = traded_in or (farm.config.markets_of(start) or [farm.config.last_market])[-1]
        self.warnings: list[str] = []

    def forecast(self, enhancement: FarmEnhancement) -> tuple[ForecastSource, float, dict[str, float]]:
        """Return the forecast's source, the forecast in percent of capacity, and what its enhancement saw."""
        source, forecast_pct = self._base_forecast()
        if extra := self._enhancement_inputs(source, forecast_pct):
            forecast_pct = enhancement.forecast_pct(source, extra)
        return source, forecast_pct, extra

    def situation(self, enhancement: FarmEnhancement) -> OfferInputs:
        source, forecast_pct, extra = self.forecast(enhancement)
        features, found = self._features(source, forecast_pct), {}
        if self._config.needs_news:
            found = signals_with_news(self._with_activations(self._known(source)), forecast_pct)
        elif self._config.needs_signals:
            found = self._signals(source, forecast_pct)
        inputs = OfferInputs(
            forecast_pct=forecast_pct,
            forecast_source=source,
            features=features,
            signals=found,
        )
        if extra:
            inputs["enhancement"] = extra
        if (price := self._price_for_the_floor()) is not None:
            inputs["day_ahead_price"] = price
        if self._weather is not None:
            inputs["weather"] = weather_basis(self._weather)
            if self._traded_in not in BEFORE_AREA_FORECASTS and (area_pct := self._area_pct()) is not None:
                inputs["area_pct"] = area_pct
        return inputs

    def _signals(self, source: ForecastSource, forecast_pct: float) -> dict[str, float]:
        """Return the offer's signals. Paper assets that read nothing but the same market share them."""
        config = self._config
        if not config.on_paper or source != "area" or self._request:
            return signals(self._known(source), forecast_pct)
        key = (config.area, config.technology, config.settlement, self._market_window, self._start)
        if self._market.last_signals[0] != key:
            self._market.last_signals = key, signals(self._known(source), forecast_pct)
        return dict(self._market.last_signals[1])

    def _enhancement_inputs(self, source: ForecastSource, base_pct: float) -> dict[str, float]:
        """Return what the forecast enhancement reads, or nothing where the forecast is used as it is.

        A forecast learned from the weather already fits the meter, so only fresh readings can add to it.
        """
        is_learned = source == "weather" and self._weather is not None and self._weather.issue.is_learned
        if not (is_learned or source == "own" or (source == "area" and not self._config.on_paper)):
            return {}
        inputs = enhancement_inputs(
            base_pct, self._track(self._production_pct, -1), self._config.period_minutes
        )
        return {} if is_learned and not has_fresh_reading(inputs) else inputs

    @cached_property
    def _window(self) -> Window:
        """The periods to read: around now, or around delivery where the caller owns the clock."""
        has_gate = self._config.gate_rule is not None
        # A preview can ask for any period, and the window must hold it.
        near_now = min(max(self._as_of, self._start - 2 * DAY), self._start + DAY)
        moment = near_now if has_gate else self._start
        return window_at(moment, self._config.period_minutes, self._as_of)

    @cached_property
    def _market_window(self) -> Window:
        """The window for market values, which hides those published after delivery has begun."""
        return self._window._replace(as_of_s=int(min(self._as_of, self._start).timestamp()))

    def _track(self, values: Floats, last_offset: int) -> SeriesSlice:
        return track(values, self._window, self._start, last_offset)

    def _own(self, column: Column) -> Floats:
        return self._farm.known(column, self._window)

    def _in_pct(self, energy_mwh: float) -> float:
        return energy_mwh * (FULL_PCT / self._config.capacity_mwh)

    @cached_property
    def _production_pct(self) -> Floats:
        if self._config.on_paper:
            return self._market.production_pct(
                self._config.area, self._config.technology, self._market_window
            )
        return self._own("production")

    @cached_property
    def _weather(self) -> Band | None:
        if self._config.latitude is None:
            return None
        return self._farm.from_weather.at(
            epoch_s(self._start), self._config.period_minutes, epoch_s(self._as_of)
        )

    def _area_pct(self) -> float | None:
        config = self._config
        return self._market.forecast_pct(config.area, config.technology, self._market_window, self._start)

    def _base_forecast(self) -> tuple[ForecastSource, float]:
        config = self._config
        if "forecast_mwh" in self._request:
            return "given", self._in_pct(self._request["forecast_mwh"])
        if (own_pct := self._track(self._own("forecast"), 0).at(0)) is not None:
            return "own", own_pct
        if config.place is not None:
            failure = None if self._market.is_past(self._as_of) else self._market.weather_failure
            self.warnings += weather_warnings(self._weather, config.place, self._as_of, failure)
        if self._weather is not None:
            if self._farm.has("forecast"):
                self.warnings.append(
                    "No forecast of the asset's own for this period; the weather's was used."
                )
            return "weather", self._weather.expected_pct
        if self._traded_in in BEFORE_AREA_FORECASTS:
            return "reading", self._recent_mean_pct()
        if (area_pct := self._area_pct()) is not None:
            if self._farm.has("forecast") or not config.autonomous:
                self.warnings.append("No forecast of the asset's own for this period; the area's was used.")
            return "area", area_pct
        if not config.autonomous:
            raise MissingInputError(
                f"No forecast is stored for {iso(self._start)}; give forecast_mwh", "forecast_mwh"
            )
        return "reading", self._newest_reading_pct()

    def _recent_mean_pct(self) -> float:
        """Return recent mean production as a forecast. A day ahead, it errs less than the newest reading."""
        config, start = self._config, iso(self._start)
        if config.place is None:
            raise MissingInputError(
                f"No forecast of the asset's own for {start}. A day-ahead asset needs one by the gate, or "
                "latitude and longitude: Energinet's comes at 18:00, after the auction.",
                "forecast_mwh",
            )
        if config.autonomous and not self._market.is_past(self._as_of):
            area_pct = self._market.production_pct(config.area, config.technology, self._market_window)
            for whose, readings_pct in (("asset's", self._production_pct), ("area's", area_pct)):
                if not np.isnan(readings_pct).all():
                    self.warnings.append(
                        f"The {whose} mean production of the last {LOOKBACK.days} days stands in."
                    )
                    return clip_pct(float(np.nanmean(readings_pct)))
        raise MissingInputError(" ".join([f"No forecast for {start}.", *self.warnings]), "forecast_mwh")

    def _newest_reading_pct(self) -> float:
        config = self._config
        readings = [
            None if config.on_paper else newest_reading(self._production_pct, self._window),
            self._market.newest_reading(config.area, config.technology, self._market_window),
        ]
        newest = max(filter(None, readings), key=lambda reading: reading.end, default=None)
        if newest is None:
            raise MissingInputError(
                f"No forecast for {iso(self._start)}, and no production reading in the last {LOOKBACK.days} days.",
                "forecast_mwh",
            )
        self.warnings.append(
            f"No forecast for this period; the production reading of {iso(newest.end)} stands in."
        )
        return clip_pct(newest.production_pct)

    def _features(self, source: ForecastSource, forecast_pct: float) -> dict[str, float]:
        given = self._request.get("features", {})
        wanted = [name for name in self._config.features if name not in given]
        needs_lags = any(name.endswith("_lag") and name in DEFAULT_FEATURES for name in wanted)
        found = default_features(forecast_pct, self._latest_penalties() if needs_lags else None)
        if any(name in ACTIVATION_FEATURES for name in wanted):
            columns = activation_features(GateViews.of(self._with_activations(self._known(source))))
            found |= {name: column.item() for name, column in columns.items()}
        found |= given
        for name in wanted:
            if name in AREA_FEATURES:
                found[name] = self._area_feature(name, forecast_pct)
            elif name not in found:
                raise MissingInputError(
                    f"The feature {name!r} is missing; the caller supplies it", f"features.{name}"
                )
        return {name: found[name] for name in self._config.features}

    def _area_feature(self, name: str, forecast_pct: float) -> float:
        area, technology = AREA_FEATURES[name]
        area_pct = self._market.forecast_pct(area, technology, self._market_window, self._start)
        if area_pct is not None:
            return area_pct
        if self._traded_in in BEFORE_AREA_FORECASTS:
            return forecast_pct  # Energinet's forecast is never out by the auction
        if not self._config.autonomous:
            raise MissingInputError(
                f"No forecast is stored for the feature {name!r}; give it", f"features.{name}"
            )
        reading = self._market.newest_reading(area, technology, self._market_window)
        stand_in = "the asset's forecast" if reading is None else "its newest production reading"
        self.warnings.append(f"No forecast for {name}; {stand_in} stands in.")
        return forecast_pct if reading is None else clip_pct(reading.production_pct)

    @cached_property
    def _prices(self) -> PriceColumns:
        config = self._config
        if not config.follows_market:
            return PriceColumns(self._own("forward"), self._own("surplus"), self._own("shortfall"))
        published = self._market.penalties(config.area, config.settlement, self._market_window)
        if config.on_paper:
            return published
        columns: tuple[Column, ...] = ("forward", "surplus", "shortfall")
        return PriceColumns(*map(_overlaid, published, map(self._own, columns)))

    def _price_for_the_floor(self) -> float | None:
        if self._config.price_floor_eur_per_mwh is None or self._config.sends_limit_price:
            return None
        price = self._request.get("forward_price")
        if price is None and self._config.follows_market:
            price = self._track(self._prices.forward, 0).at(0)
        if price is None:
            self.warnings.append("The day-ahead price is not known, so the price floor was not applied.")
        return price

    def _latest_penalties(self) -> Penalties | None:
        if not self._config.follows_market:
            return self._farm.latest_penalties(self._start)
        latest = _latest_priced(self._prices, self._window, self._start)
        if latest is None:
            area = self._config.area
            window = self._market.last_priced_window(area, self._market_window)
            latest = window and _latest_priced(
                self._market.penalties(area, self._config.settlement, window), window, self._start
            )
        if latest is None:
            self.warnings.append("No imbalance price is known yet; the lags are 0.")
            return None
        end, penalties = latest
        if self._as_of - end > OLD_AFTER:
            self.warnings.append(f"The newest known prices end at {iso(end)}.")
        return penalties

    def _known(self, source: ForecastSource) -> KnownSeries:
        config, position = self._config, self._window.position(self._start)
        if source in {"given", "own"}:
            raw_pct = _overlaid(self._own("forecast"), self._own("given_forecast"))
            raw_pct[position] = self._base_forecast()[1]
        elif source == "weather":
            raw_pct = self._farm.from_weather.expected_pct(self._window).copy()
        else:
            raw_pct = self._market.raw_forecast_pct(
                config.area, config.technology, self._market_window
            ).copy()
        forward_price = self._prices.forward.copy()
        if "next_forecast_mwh" in self._request:
            raw_pct[position + 1] = self._in_pct(self._request["next_forecast_mwh"])
        if "forward_price" in self._request:
            forward_price[position] = self._request["forward_price"]
        ahead = LOOKAHEAD_MINUTES // config.period_minutes
        return KnownSeries(
            delivery_start=self._start,
            period_minutes=config.period_minutes,
            raw_forecast_pct=self._track(raw_pct, ahead),
            production_pct=self._track(self._production_pct, -1),
            surplus_penalty=self._track(self._prices.surplus, -1),
            shortfall_penalty=self._track(self._prices.shortfall, -1),
            forward_price=self._track(forward_price, ahead),
        )

    def _with_activations(self, known: KnownSeries) -> KnownSeries:
        if self._traded_in != "continuous":  # hours before delivery, none is fresh enough to read
            return known
        config = self._config
        published = published_activations(self._market, config.area, self._market_window)
        given = ActivationColumns(self._own("activation_mw"), self._own("activation_price"))
        columns = with_given(published, given, self._request, self._window.position(self._start), config)
        mw, price = (self._track(column, -1) for column in columns)
        known = known._replace(activation_mw=mw, activation_price=price)
        is_given = "activation_mw" in self._request or "activation_price" in self._request
        if not is_given and (late := lateness(known, self._as_of)) and late not in self.warnings:
            self.warnings += [late, *self._market.activation_warnings]
        return known


def _latest_priced(
    prices: PriceColumns, window: Window, start: datetime
) -> tuple[datetime, Penalties] | None:
    """Return the end and the penalties of the last period before `start` whose prices are known."""
    for row in reversed(range(len(prices.surplus[: window.position(start)]))):
        penalties = Penalties(prices.surplus.item(row), prices.shortfall.item(row))
        if not math.isnan(sum(penalties)):
            return from_epoch_s(window.first_s + (row + 1) * window.minutes * 60), penalties
    return None


def _overlaid(under: Floats, over: Floats) -> Floats:
    return np.where(np.isnan(over), under, over)
