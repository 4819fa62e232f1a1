"""A table as strategies see it, in percent of capacity and as known at each gate, and their offers on it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from windbid.backtesting.engine.markets import ListedMarkets, Trading, gates_of
from windbid.backtesting.engine.meter_delay import at_cycles, with_meter_delay
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.refit import AREA_DELAY, FarmRefit, refitted_daily_pct, wind_pct
from windbid.backtesting.engine.stop_advice import is_advised_to_stop
from windbid.backtesting.engine.timeline import (
    Calendar,
    Timeline,
    auction_timeline,
    rolling_timeline,
    usual_lag,
    without_later_issues,
)
from windbid.errors import InvalidInputError
from windbid.forecasting.enhancement import Enhancer
from windbid.market.arrays import Floats, Ints
from windbid.market.markets import MarketGates, MarketName
from windbid.market.periods import epoch_s, iso
from windbid.market.table import Table, WindColumns
from windbid.progress import Progress, silent
from windbid.signals.features import (
    ACTIVATION_FEATURES,
    DEFAULT_FEATURES,
    activation_features,
    default_features_of_each,
)
from windbid.signals.known_series import FULL_PCT, NO_TRACK, GateViews, KnownSeries, SeriesSlice, latest_rows
from windbid.strategies.builtin import OnlineStrategy

ALWAYS_FEATURES = ("intercept", "forecast")


class WindSeries(NamedTuple):
    """One wind series. `forecast_pct` is enhanced when there is a span to fit on, and else the raw one."""

    production_pct: Floats
    raw_forecast_pct: Floats
    forecast_pct: Floats


class Samples(NamedTuple):
    """Rows to learn from: features, production and clipped penalties."""

    x: Floats
    production_pct: Floats
    surplus_penalty: Floats
    shortfall_penalty: Floats

    def take(self, rows: Ints | slice) -> "Samples":
        return Samples(*(column[rows] for column in self))


class History:
    """A table prepared for strategies. `wind` holds the farm's series as "forecast", then its neighbours.

    `offered_rows` have every feature, `settled_rows` an outcome too, and `scored_rows` are the settled ones
    from `score_row` on. The enhancement is fitted on the `fitted_rows` known at the gate of `fit_row`.
    Offers are valued at `reference_price`: that of a row's last market, or else the day-ahead price. `surplus`
    and `shortfall` are the table's, against that price. Neighbours go by `area_timeline`, which has no meter delay.
    """

    def __init__(self, table: Table, options: BacktestOptions, progress: Progress = silent) -> None:
        self.table, self.options = table, options
        self.capacity_mwh = options.capacity_mw * table.period_minutes / 60
        self._own_features = _own_features(table, options)
        self.features = (*self._own_features, *table.neighbours)
        if len(set(self.features)) < len(self.features):
            raise InvalidInputError(
                f"A neighbour's columns cannot be named after {', '.join(self._own_features)}"
            )
        self.fit_row, self.score_row = _first_rows(table, options)
        self.calendar = Calendar(table)
        self.area_timeline = self._timeline(
            (options.markets or ("day_ahead",)) if options.gate == "day_ahead" else ()
        )
        self.timeline = with_meter_delay(self.area_timeline, table, options)
        if options.forecast_issued == "at_gate" and options.gate == "rolling":
            self.timeline = replace(self.timeline, forecast_end=np.arange(len(table)) + 1)
        if table.issues is not None:
            forecast_mwh, issued_s = table.issues.before(self.timeline.gate_s)
            table = self.table = replace(table, forecast_mwh=forecast_mwh)
            self.timeline = without_later_issues(self.timeline, issued_s)
        self.markets = (
            ListedMarkets(table, self.calendar, gates_of(table, options)) if options.markets else None
        )
        self.reference_price, self.surplus, self.shortfall = self._prices()
        self._trading: dict[float | None, Trading] = {}
        self._at_auction_mwh: dict[MarketName, Floats] = {}
        self.fitted_rows = int(self.timeline.production_end[self.fit_row])

        self.wind = {
            name: self._neighbour(name)
            if name in table.neighbours
            else self._farm(table.forecast_mwh, self.timeline)
            for name in progress(["forecast", *table.neighbours], "Forecasts")
        }
        self.own = self.wind["forecast"]
        priced = ~np.isnan(table.surplus + table.shortfall)
        self._surplus = np.where(priced, np.maximum(table.surplus, 0.0), np.nan)
        self._shortfall = np.where(priced, np.maximum(table.shortfall, 0.0), np.nan)
        x = self._features()
        self.samples = Samples(
            x,
            self.own.production_pct,
            *np.where(priced, np.maximum([self.surplus, self.shortfall], 0.0), np.nan),
        )

        offered = ~np.isnan(x).any(axis=1)
        self.settled = offered & priced & ~np.isnan(table.production_mwh)
        self.offered_rows: Ints = np.flatnonzero(offered)
        self.settled_rows: Ints = np.flatnonzero(self.settled)
        self.scored_rows: Ints = self.settled_rows[self.settled_rows >= self.score_row]
        if len(self.scored_rows) == 0:
            raise InvalidInputError(
                f"Nothing to score: no period from {iso(table.start_of(self.score_row))} on has "
                "production, prices and every forecast"
            )

    @property
    def is_enhanced(self) -> bool:
        """Tell whether forecasts are enhanced. One from the weather is not for an auction: it already fits."""
        return self._is_enhanced_at(self.timeline)

    def trading(self, floor: float | None) -> Trading | None:
        """Return the scored periods' trades when the forecast is offered in every market. None without markets."""
        if self.markets is not None and floor not in self._trading:
            rows, targets_mwh = self.scored_rows, self._targets_mwh(self.markets)
            unfloored = self._trading.get(None) or self.markets.trade(rows, targets_mwh, None)
            self._trading[floor] = (
                unfloored if floor is None else self.markets.with_floor(unfloored, rows, targets_mwh, floor)
            )
        return self._trading.get(floor)

    def auction_forecast_mwh(self, auction: MarketName) -> Floats:
        """Return the forecast as one auction's gate knew it, within the capacity."""
        if auction not in self._at_auction_mwh:
            table, timeline = (
                self.table,
                with_meter_delay(self._timeline((auction,)), self.table, self.options),
            )
            raw_mwh = table.forecast_mwh if table.issues is None else table.issues.before(timeline.gate_s)[0]
            self._at_auction_mwh[auction] = self._in_mwh(self._farm(raw_mwh, timeline).forecast_pct)
        return self._at_auction_mwh[auction]

    def known(self, row: int) -> KnownSeries:
        """Return views of the table that end where knowledge ended at the row's gate."""
        timeline, first = self.timeline, self.timeline.first.item(row)

        def track(values: Floats, ends: Ints) -> SeriesSlice:
            return SeriesSlice(values[first : ends.item(row)], first - row)

        activation_mw = activation_price = NO_TRACK
        if self.table.activations is not None and timeline.activation_end is not None:
            activation_mw, activation_price = (
                track(column, timeline.activation_end) for column in self.table.activations
            )
        return KnownSeries(
            delivery_start=self.table.start_of(row),
            period_minutes=self.table.period_minutes,
            raw_forecast_pct=track(self.own.raw_forecast_pct, timeline.forecast_end),
            production_pct=track(self.own.production_pct, timeline.production_end),
            surplus_penalty=track(self._surplus, timeline.penalty_end),
            shortfall_penalty=track(self._shortfall, timeline.penalty_end),
            forward_price=track(self.table.forward_price, timeline.forward_price_end),
            activation_mw=activation_mw,
            activation_price=activation_price,
        )

    def views(self, rows: Ints) -> GateViews:
        """Return the series as known at the gate of each of many rising rows."""
        timeline = self.timeline
        series = [
            (self.own.raw_forecast_pct, timeline.forecast_end),
            (self.own.production_pct, timeline.production_end),
            (self._surplus, timeline.penalty_end),
            (self._shortfall, timeline.penalty_end),
            (self.table.forward_price, timeline.forward_price_end),
        ]
        if self.table.activations is not None and timeline.activation_end is not None:
            series += [(column, timeline.activation_end) for column in self.table.activations]
        else:
            series += [(NO_TRACK.values, timeline.first)] * 2
        tracks = [(SeriesSlice(values, 0), ends[rows]) for values, ends in series]
        return GateViews.cut(self.table.period_minutes, epoch_s(self.table.first_start), rows, tracks)

    def _timeline(self, auctions: tuple[MarketName, ...]) -> Timeline:
        """Return what was known at the last of some auctions, or with none at the rolling gate."""
        table, options = self.table, self.options
        if auctions:
            return auction_timeline(table, self.calendar, MarketGates(auctions))
        lag = usual_lag(table.period_minutes) if options.lag is None else options.lag
        return rolling_timeline(table, self.calendar, lag, options.activation_delay)

    def _prices(self) -> tuple[Floats, Floats, Floats]:
        """Apply `DeliveredPeriod.traded_at` to every row."""
        table = self.table
        if self.markets is None:
            return table.forward_price, table.surplus, table.shortfall
        price = np.where(np.isnan(self.markets.last_price), table.forward_price, self.markets.last_price)
        dearer = price - table.forward_price
        return price, table.surplus + dearer, table.shortfall - dearer

    def _targets_mwh(self, markets: ListedMarkets) -> list[Floats]:
        """Return each market's forecast. Continuous trading and a row's last market have the strategies' own."""
        own_mwh = self._in_mwh(self.own.forecast_pct)
        return [
            own_mwh
            if market == "continuous" or (markets.last == at)[~np.isnan(markets.prices[at])].all()
            else np.where(markets.last == at, own_mwh, self.auction_forecast_mwh(market))
            for at, market in enumerate(markets.names)
        ]

    def _in_mwh(self, forecast_pct: Floats) -> Floats:
        return forecast_pct.clip(0.0, FULL_PCT) / FULL_PCT * self.capacity_mwh

    def _is_enhanced_at(self, timeline: Timeline) -> bool:
        is_fitted = self.table.forecast_source == "weather" and timeline.lag is None
        return self.options.enhances and not is_fitted

    def _in_pct(self, energy_mwh: Floats) -> Floats:
        return energy_mwh / self.capacity_mwh * FULL_PCT

    def _farm(self, raw_mwh: Floats, timeline: Timeline) -> WindSeries:
        if not self.options.refit:
            return self._wind(WindColumns(self.table.production_mwh, raw_mwh), timeline, is_own=True)
        raw_pct = self._in_pct(raw_mwh)
        return WindSeries(
            self._in_pct(self.table.production_mwh), raw_pct, self._refit.forecasts_pct(raw_pct, timeline)
        )

    def _neighbour(self, name: str) -> WindSeries:
        table, options = self.table, self.options
        if not options.refit:
            return self._wind(table.neighbours[name], self.area_timeline)
        production_pct, raw_pct = map(self._in_pct, table.neighbours[name])
        timeline = at_cycles(self.area_timeline, table, options, AREA_DELAY.total_seconds())
        return WindSeries(
            production_pct, raw_pct, refitted_daily_pct(table, timeline, raw_pct, production_pct)
        )

    @cached_property
    def _refit(self) -> FarmRefit:
        """The farm's enhancement. Once it trades with a floor, it reads and learns nothing from a stop."""
        table, is_trading = self.table, np.arange(len(self.table)) >= self.score_row
        production_pct = self._in_pct(table.production_mwh)
        production_pct[is_trading & is_advised_to_stop(table, self.options, self.markets)] = np.nan
        return FarmRefit(table, self.timeline, self._in_pct(table.forecast_mwh), production_pct)

    def _wind(self, columns: WindColumns, timeline: Timeline, *, is_own: bool = False) -> WindSeries:
        production_pct, raw_pct = map(self._in_pct, columns)
        if not self._is_enhanced_at(timeline):
            return WindSeries(production_pct, raw_pct, raw_pct)
        fitted_rows = timeline.production_end[self.fit_row]
        taught_pct = wind_pct(self.table, raw_pct, production_pct) if is_own else production_pct
        enhancer = Enhancer(raw_pct[:fitted_rows], taught_pct[:fitted_rows])
        forecast_pct = enhancer.forecasts_pct(
            raw_pct, production_pct, timeline.first, timeline.production_end
        )
        return WindSeries(production_pct, raw_pct, forecast_pct)

    def _features(self) -> Floats:
        priced = latest_rows(~np.isnan(self._surplus), self.timeline.penalty_end)
        latest = (np.where(priced < 0, 0.0, each[priced]) for each in (self._surplus, self._shortfall))
        columns = default_features_of_each(self.own.forecast_pct, *latest)
        if not set(self._own_features).isdisjoint(ACTIVATION_FEATURES):
            columns |= activation_features(self.views(np.arange(len(self.table))))
        columns |= {name: self.wind[name].forecast_pct for name in self.table.neighbours}
        return np.column_stack([columns[name] for name in self.features])


def _own_features(table: Table, options: BacktestOptions) -> tuple[str, ...]:
    if options.features is None:
        return DEFAULT_FEATURES
    choices = (*DEFAULT_FEATURES, *ACTIVATION_FEATURES)
    chosen = [name for name in options.features if name not in table.neighbours]
    for name in chosen:
        if name not in choices:
            raise InvalidInputError(f"--feature {name!r} is unknown; choose from {', '.join(choices)}")
        if name in ACTIVATION_FEATURES and table.activations is None:
            raise InvalidInputError(
                f"--feature {name} needs a table with the columns activation_mw and activation_price"
            )
    return tuple(dict.fromkeys((*ALWAYS_FEATURES, *chosen)))


def _first_rows(table: Table, options: BacktestOptions) -> tuple[int, int]:
    fit_row = 0 if options.fit_until is None else table.rows_before(options.fit_until)
    score_row = fit_row if options.score_from is None else table.rows_before(options.score_from)
    if score_row == len(table):
        flag = "--fit-until" if fit_row == len(table) else "--score-from"
        last = iso(table.start_of(len(table) - 1))
        raise InvalidInputError(f"Nothing to score: {flag} is after the table's last period, {last}")
    return fit_row, score_row


@dataclass(frozen=True)
class StrategyRun:
    """A strategy's offers by row, NaN where it made none, and the `weights` that it used at some rows.

    `strategy` is an online strategy, as it is after the last row.
    """

    offer_pct: Floats
    weights: dict[int, dict[str, float]] = field(default_factory=dict)
    strategy: OnlineStrategy | None = None
