"""The markets that a backtest trades in: which they are, their gates and prices by row, and the trades in them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.timeline import Calendar, gate_lead_minutes
from windbid.errors import InvalidInputError
from windbid.market.arrays import Floats, Ints
from windbid.market.markets import BEFORE_AREA_FORECASTS, MarketGates, MarketName
from windbid.market.periods import epoch_s
from windbid.market.table import Table
from windbid.market.trades import OrderCurve


def with_markets(options: BacktestOptions, table: Table) -> BacktestOptions:
    """Let a table's intraday prices choose the markets, unless the user has. Leave out those before any forecast."""
    if options.markets or not table.intraday_prices:
        return options
    priced: tuple[MarketName, ...] = ("day_ahead", *table.intraday_prices)
    in_time = tuple(
        each for each in priced if table.forecast_source != "area" or each not in BEFORE_AREA_FORECASTS
    )
    return replace(options, markets=in_time or priced, lag=options.lag if "continuous" in priced else None)


def check_markets_fit(table: Table, options: BacktestOptions) -> None:
    markets = options.markets or ()
    if markets and np.isnan(table.forward_price).all():
        raise InvalidInputError(
            "Trading in markets needs a table with forward_price, and this has penalties alone"
        )
    if markets and {"day_ahead", *table.intraday_prices}.isdisjoint(markets):
        raise InvalidInputError(
            f"No file has {markets[0]}_price, so nothing would be sold. Add Nord Pool's download of it",
            "markets",
        )
    if table.forecast_source == "area" and (
        early := [each for each in markets if each in BEFORE_AREA_FORECASTS]
    ):
        raise InvalidInputError(
            f"No file has forecast_mwh, and Energinet's comes after the {early[0]} auction. Add a file of forecasts, "
            "or --latitude and --longitude for one from the weather"
        )
    is_renewed = options.forecast_issued == "at_gate" and table.issues is None
    if is_renewed and {*markets} - {"day_ahead"}:
        raise InvalidInputError(
            "With --forecast-issued at_gate, the earlier markets would see a later forecast. Give the forecasts "
            "with a column issued_at"
        )


def gates_of(table: Table, options: BacktestOptions) -> MarketGates:
    return MarketGates(options.markets or (), gate_lead_minutes(table.period_minutes, options.lag))


def gate_times_s(table: Table, calendar: Calendar, gates: MarketGates) -> Floats:
    """Return each market's gate for each row, or NaN where it does not cover the row."""
    closing = [gates.of(start) for start in calendar.half_days]
    starts_s = epoch_s(table.first_start) + np.arange(len(table)) * table.period_minutes * 60.0
    return np.array(
        [
            starts_s - gates.gate_minutes * 60
            if market == "continuous"
            else np.repeat(
                [epoch_s(each[market]) if market in each else np.nan for each in closing],
                calendar.half_day_rows,
            )
            for market in gates.markets
        ]
    )


class Trading(NamedTuple):
    """Where some periods stood after each of their markets. Each array has a line for each step, earliest first.

    `market` indexes the listed markets. `last_price` is that of the last market that cleared, or the day-ahead price.
    """

    market: Ints
    volume_mwh: Floats
    position_mwh: Floats
    sales_eur: Floats
    last_price: Floats


class ListedMarkets:
    """The listed markets over a table. A price is NaN where its market has none, or does not cover the row.

    `last` is each row's last market, in which the strategy decides, and `last_price` its price.
    """

    def __init__(self, table: Table, calendar: Calendar, gates: MarketGates) -> None:
        self.names, self._day_ahead_price = gates.markets, table.forward_price
        gates_s, none = gate_times_s(table, calendar, gates), np.full(len(table), np.nan)
        known = {"day_ahead": table.forward_price, **table.intraday_prices}
        self.prices = np.where(~np.isnan(gates_s), [known.get(market, none) for market in self.names], np.nan)
        self._in_closing_order = gates_s.argsort(
            axis=0, kind="stable"
        )  # one that does not cover a row comes last
        self.last: Ints = np.nan_to_num(gates_s).argsort(axis=0, kind="stable")[-1]
        self.last_price: Floats = self.prices[self.last, np.arange(len(table))]

    def with_floor(
        self, unfloored: Trading, rows: Ints, targets_mwh: Sequence[Floats], floor: float
    ) -> Trading:
        """Trade again, with a floor, the rows in which some market cleared below it."""
        is_below = (self.prices[:, rows] < floor).any(axis=0)
        floored = Trading._make(each.copy() for each in unfloored)
        for whole, part in zip(floored, self.trade(rows[is_below], targets_mwh, floor), strict=True):
            whole[:, is_below] = part
        return floored

    def trade(self, rows: Ints, targets_mwh: Sequence[Floats], floor: float | None) -> Trading:
        """Trade to each market's target, as the service's orders do. With no price or target, the position stands."""
        order = self._in_closing_order[:, rows]
        prices, targets = self.prices[order, rows], np.array(targets_mwh)[order, rows]
        volume_mwh, last_price = np.zeros(order.shape), np.empty(order.shape)
        for step, price in enumerate(prices):
            position_mwh, is_priced = volume_mwh.sum(axis=0), ~np.isnan(price)
            target_mwh = np.where(np.isnan(targets[step]), position_mwh, targets[step])
            orders = zip(
                *(each[is_priced].tolist() for each in (target_mwh, position_mwh, price)), strict=True
            )
            volume_mwh[step, is_priced] = [
                OrderCurve.to_target(target, position, floor).volume_at(cleared)
                for target, position, cleared in orders
            ]
            last_price[step] = np.where(
                is_priced, price, last_price[step - 1] if step else self._day_ahead_price[rows]
            )
        sales_eur = volume_mwh * np.nan_to_num(prices)
        return Trading(order, volume_mwh, volume_mwh.cumsum(axis=0), sales_eur.cumsum(axis=0), last_price)
