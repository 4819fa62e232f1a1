"""The market as it was known at a given moment: prices, and each area's wind in percent of its capacity."""

from collections.abc import Callable
from datetime import datetime
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeVar, TypeVarTuple, cast

import numpy as np
from sqlalchemy import Connection

from windbid.forecasting.enhancement import ENHANCEMENT_SPAN, Enhancer
from windbid.history import feeds, market_values, weather_service
from windbid.history.market_values import Version
from windbid.market.activation import QUARTER_MINUTES
from windbid.market.arrays import Floats
from windbid.market.capacity import WindCapacities
from windbid.market.markets import MarketName
from windbid.market.periods import DAY, HOUR, MINUTE, epoch_s, floor_to, from_epoch_s
from windbid.market.series import Series, Window, block_means
from windbid.market.settlement import QUARTERLY_PRICES_FROM, Prices, Rule
from windbid.market.table import ActivationColumns
from windbid.market.usable_series import usable_series
from windbid.market.values import FORECAST, INTRADAY_PRICE, PRODUCTION, Area, Quantity, Technology
from windbid.market.zero_wind import OTHER_WIND, zero_wind_warnings
from windbid.signals.known_series import FULL_PCT, SeriesSlice
from windbid.sources.energinet.datasets import ACTIVATIONS

SLOT_MINUTES = 5

Arguments = TypeVarTuple("Arguments")
Answer = TypeVar("Answer")


class _Held(NamedTuple):
    version: Version
    since_s: int
    rows: Floats
    series: Series | None = None

    def reaches(self, version: Version, since_s: int) -> bool:
        return self.version.epoch == version.epoch and self.since_s <= since_s


class MarketCache:
    def __init__(self) -> None:
        self._held: dict[tuple[Quantity, Area], _Held] = {}
        self.enhancers = lru_cache(maxsize=1)(self._no_enhancers)

    def series(
        self, connection: Connection, version: Version, quantity: Quantity, area: Area, since_s: int
    ) -> Series:
        """Return the usable series from `since_s` on."""
        held = self._up_to_date(connection, version, quantity, area, since_s)
        if held.series is not None:
            return held.series

        def rows_of(each: Quantity) -> Floats:
            is_own = each == quantity
            return held.rows if is_own else self.rows(connection, held.version, each, area, held.since_s)

        series = usable_series(quantity, rows_of, SLOT_MINUTES)
        self._held[quantity, area] = held._replace(series=series)
        return series

    def rows(
        self, connection: Connection, version: Version, quantity: Quantity, area: Area, since_s: int
    ) -> Floats:
        """Return the rows as they are stored, from `since_s` on or earlier."""
        return self._up_to_date(connection, version, quantity, area, since_s).rows

    def _up_to_date(
        self, connection: Connection, version: Version, quantity: Quantity, area: Area, since_s: int
    ) -> _Held:
        """Return a series' cached rows, after reading those that the cache lacks."""
        held = self._held.get((quantity, area))
        if held is None or not held.reaches(version, since_s):
            rows = market_values.rows(connection, quantity, area, since_s, range(version.last_id + 1))
        elif held.version.last_id < version.last_id:
            new_ids = range(held.version.last_id + 1, version.last_id + 1)
            kept = held.rows[held.rows[:, 0] >= since_s]
            rows = np.concatenate([kept, market_values.rows(connection, quantity, area, since_s, new_ids)])
        else:
            return held
        held = self._held[quantity, area] = _Held(version, since_s, rows)
        return held

    @staticmethod
    def _no_enhancers(_: Version) -> dict[object, Enhancer]:
        """Start a store of fitted enhancers, which holds until the market's data changes."""
        return {}


class PriceColumns(NamedTuple):
    forward: Floats
    surplus: Floats
    shortfall: Floats


class Reading(NamedTuple):
    end: datetime
    production_pct: float


def track(values: Floats, window: Window, start: datetime, last_offset: int) -> SeriesSlice:
    """Return a window's values by their offset from the period at `start`, up to `last_offset`."""
    position = window.position(start)
    return SeriesSlice(values[: position + last_offset + 1], -position)


def _remembered(method: Callable[["Market", *Arguments], Answer]) -> Callable[["Market", *Arguments], Answer]:
    def ask(market: "Market", *arguments: *Arguments) -> Answer:
        return cast("Answer", market.memory(method, *arguments))

    return ask


class Market:
    """Reads prices and wind for one transaction. It remembers its answers, since many assets ask the same."""

    def __init__(
        self, connection: Connection, cache: MarketCache, capacities: WindCapacities, now: datetime
    ) -> None:
        self._connection, self._cache, self._capacities, self.now = connection, cache, capacities, now
        self.last_signals: tuple[object, dict[str, float]] = None, {}  # and what they were worked out for
        self.memory = lru_cache(maxsize=256)(lambda method, *arguments: method(self, *arguments))

    @cached_property
    def version(self) -> market_values.Version:
        return market_values.version(self._connection)

    @cached_property
    def _failures(self) -> dict[str, str]:
        return {
            feed.dataset: f"Energinet's {feed.dataset} could not be read ({feed.error}); stored values were used."
            for feed in feeds.read(self._connection).values()
            if feed.error is not None
        }

    @property
    def feed_warnings(self) -> list[str]:
        return [warning for name, warning in self._failures.items() if name != ACTIVATIONS.name]

    @property
    def activation_warnings(self) -> list[str]:
        """Return the warning that the activations feed has failed, for the assets that read it."""
        return [warning for name, warning in self._failures.items() if name == ACTIVATIONS.name]

    @_remembered
    def changed_hours(self, seen_id: int | None) -> list[datetime]:
        """Return, in order, the hours that have begun and have market values stored after `seen_id`."""
        if seen_id is None or seen_id >= self.version.last_id:
            return []
        new_ids = range(seen_id + 1, self.version.last_id + 1)
        hours_s = market_values.changed_hours_s(self._connection, new_ids)
        return [hour for hour in map(from_epoch_s, hours_s) if hour < self.now]

    @_remembered
    def activations(self, area: Area, window: Window) -> ActivationColumns:
        """Return the activations in a window of quarters. A withdrawn request's price is void."""
        mw = self._known("activation_mw", area, window).round(9)
        price = self._known("activation_price", area, window).round(9)
        return ActivationColumns(mw, np.where(mw == 0, np.nan, price))

    @_remembered
    def zero_wind_warnings(self, area: Area, window: Window) -> list[str]:
        since_s = self._since_s(window)
        rows = (self._cache.rows(self._connection, self.version, each, area, since_s) for each in OTHER_WIND)
        return zero_wind_warnings(area, window, next(rows), next(rows))

    def is_past(self, moment: datetime) -> bool:
        """Tell whether an offer as of `moment` is only being worked out afterwards, to learn from."""
        return moment < self.now

    @cached_property
    def weather_failure(self) -> str | None:
        return weather_service.read(self._connection).error

    def raw_forecast_pct(self, area: Area, technology: Technology, window: Window) -> Floats:
        return self._wind_pct(FORECAST[technology], area, technology, window)

    def production_pct(self, area: Area, technology: Technology, window: Window) -> Floats:
        return self._wind_pct(PRODUCTION[technology], area, technology, window)

    @_remembered
    def forecast_pct(
        self, area: Area, technology: Technology, window: Window, start: datetime
    ) -> float | None:
        """Return the enhanced forecast, or None if Energinet's own is missing."""
        raw_pct = track(self.raw_forecast_pct(area, technology, window), window, start, 0).at(0)
        if raw_pct is None:
            return None
        readings = track(self.production_pct(area, technology, window), window, start, -1)
        return self._enhancer(area, technology, window).forecast_pct(raw_pct, readings)

    @_remembered
    def penalties(self, area: Area, rule: Rule, window: Window) -> PriceColumns:
        """Return each period's forward price and clipped penalties."""
        forward, surplus, shortfall = self._prices(area, rule, window)
        return PriceColumns(forward, np.maximum(surplus, 0.0), np.maximum(shortfall, 0.0))

    @_remembered
    def cleared_prices(self, area: Area, window: Window) -> dict[MarketName, Floats]:
        """Return each market's price for each period, earliest market first. One that is not known is NaN."""
        quantities: dict[MarketName, Quantity] = {"day_ahead": "forward_price", **INTRADAY_PRICE}
        return {
            market: self._known(quantity, area, window).round(9) for market, quantity in quantities.items()
        }

    @_remembered
    def interval_prices(self, area: Area, rule: Rule, start: datetime, minutes: int) -> list[Prices] | None:
        """Return a period's prices, quarter by quarter where they are quarterly, or None while any is missing."""
        interval_minutes = min(minutes, 15) if start >= QUARTERLY_PRICES_FROM else minutes
        window = Window.between(start, start + minutes * MINUTE, interval_minutes, self.now)
        rows = np.column_stack(self._prices(area, rule, window))
        return None if np.isnan(rows).any() else [Prices(*row) for row in rows.tolist()]

    @_remembered
    def last_priced_window(self, area: Area, window: Window) -> Window | None:
        """Return the day that ends with the last imbalance price from before `window`, however old."""
        start_s = market_values.last_start_s(
            self._connection, "imbalance_price", area, window.first_s, window.as_of_s
        )
        if start_s is None:
            return None
        last = from_epoch_s(start_s)
        return Window.between(last - DAY, last + HOUR, window.minutes, from_epoch_s(window.as_of_s))

    def newest_reading(self, area: Area, technology: Technology, window: Window) -> Reading | None:
        fine = window.in_steps_of(SLOT_MINUTES)
        return newest_reading(self.production_pct(area, technology, fine), fine)

    def _since_s(self, window: Window) -> int:
        return min(window.first_s - int(HOUR.total_seconds()), epoch_s(self.now - ENHANCEMENT_SPAN - 2 * DAY))

    def _known(self, quantity: Quantity, area: Area, window: Window) -> Floats:
        since_s = self._since_s(window)
        return self._cache.series(self._connection, self.version, quantity, area, since_s).means(window)

    @_remembered
    def _wind_pct(self, quantity: Quantity, area: Area, technology: Technology, window: Window) -> Floats:
        capacity_mw = self._capacities.in_mw(area, technology, window.starts_s)
        return self._known(quantity, area, window) / capacity_mw * FULL_PCT

    def _enhancer(self, area: Area, technology: Technology, window: Window) -> Enhancer:
        """Return the area's forecast enhancer, fitted once a day on what was known at midnight UTC."""
        midnight = floor_to(from_epoch_s(window.as_of_s), 24 * 60)
        fitted, key = self._cache.enhancers(self.version), (area, technology, window.minutes, midnight)
        if key not in fitted:
            span = Window.between(midnight - ENHANCEMENT_SPAN, midnight, window.minutes, midnight)
            series = (FORECAST[technology], PRODUCTION[technology])
            fitted[key] = Enhancer(*(self._wind_pct(quantity, area, technology, span) for quantity in series))
        return fitted[key]

    def _prices(self, area: Area, rule: Rule, window: Window) -> PriceColumns:
        """Return the mean of `Prices` over each period. Two prices fall back on the one imbalance price."""
        fine = window.in_steps_of(SLOT_MINUTES)
        forward, up = self._known("forward_price", area, fine), self._known("imbalance_price", area, fine)
        down, lowest = up, -np.inf
        if rule == "two_price":
            published = (self._known(quantity, area, fine) for quantity in ("up_price", "down_price"))
            up, down = (np.where(np.isnan(prices), up, prices) for prices in published)
            lowest = 0.0
        columns = (forward, np.maximum(forward - down, lowest), np.maximum(up - forward, lowest))
        # Rounding takes out the noise of averaging equal numbers.
        return PriceColumns(*(block_means(c, window.minutes // SLOT_MINUTES).round(9) for c in columns))


def newest_reading(production_pct: Floats, window: Window) -> Reading | None:
    known = np.flatnonzero(~np.isnan(production_pct))
    if len(known) == 0:
        return None
    end_s = window.starts_s.item(known[-1]) + window.minutes * 60
    return Reading(from_epoch_s(end_s), production_pct.item(known[-1]))


def published_activations(market: Market, area: Area, window: Window) -> ActivationColumns:
    """Return Energinet's activations by period. A longer period has its quarters' means, once all are out."""
    if window.minutes <= QUARTER_MINUTES:
        return market.activations(area, window)
    mw, price = market.activations(area, window.in_steps_of(QUARTER_MINUTES))
    quarters = window.minutes // QUARTER_MINUTES
    mean_mw = block_means(mw, quarters)
    priced_share = block_means(np.isfinite(price).astype(float), quarters)
    priced_share[(priced_share == 0) | np.isnan(mean_mw)] = np.nan
    return ActivationColumns(mean_mw, block_means(np.nan_to_num(price), quarters) / priced_share)
