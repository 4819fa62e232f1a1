"""The advice to run or stop that a price floor gives in each row of a table."""

import math

import numpy as np
from numpy.typing import NDArray

from windbid.backtesting.engine.markets import ListedMarkets
from windbid.backtesting.engine.options import BacktestOptions
from windbid.market.activation import QUARTER_MINUTES, Activation
from windbid.market.arrays import Floats
from windbid.market.floor import Advice, advise
from windbid.market.table import Table


def advice_by_row(
    table: Table, options: BacktestOptions, floor_eur_per_mwh: float, last_price: Floats | None = None
) -> list[Advice]:
    """Return each row's advice to run or stop, as the service gives it just before the period.

    With markets, `last_price` is that of the last one that cleared.
    """
    activations: list[Activation | None] = [None] * len(table)
    # A longer row's activation holds quarters that are announced only after it has begun.
    is_in_time = table.period_minutes <= QUARTER_MINUTES and options.activation_delay == 0
    if options.stop_on_imbalance and table.activations is not None and is_in_time:
        activations = list(map(Activation.of, *(column.tolist() for column in table.activations)))
    cleared: list[tuple[str, float] | None] = [None] * len(table)
    if last_price is not None:
        cleared = [None if math.isnan(price) else ("last market's", price) for price in last_price.tolist()]
    return [
        advise(
            floor_eur_per_mwh,
            price,
            activation,
            stop_on_imbalance=options.stop_on_imbalance,
            last_cleared=last,
        )
        for price, activation, last in zip(day_ahead_prices(table), activations, cleared, strict=True)
    ]


def is_advised_to_stop(
    table: Table, options: BacktestOptions, markets: ListedMarkets | None
) -> NDArray[np.bool_]:
    """Mark the stops that published prices call for. Continuous trading's mean is out too late to be one of them."""
    floor, cleared = options.price_floor_eur_per_mwh, table.forward_price
    if floor is None:
        return np.zeros(len(table), dtype=bool)
    for market, price in () if markets is None else zip(markets.names, markets.prices, strict=True):
        if market != "continuous":
            cleared = np.where(np.isnan(price), cleared, price)
    return np.array([each.action == "stop" for each in advice_by_row(table, options, floor, cleared)])


def day_ahead_prices(table: Table) -> list[float | None]:
    return [None if math.isnan(price) else price for price in table.forward_price.tolist()]
