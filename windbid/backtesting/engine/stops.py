"""What a price floor would have done over a table: the offers withheld, and the advice for each period."""

import math

import numpy as np
from numpy.typing import NDArray

from windbid.backtesting.engine.history import History
from windbid.backtesting.engine.options import BacktestOptions
from windbid.errors import InvalidInputError
from windbid.market.activation import QUARTER_MINUTES, Activation
from windbid.market.floor import Advice, advise, is_below_floor
from windbid.market.table import Table


def check_floor_fits(table: Table, options: BacktestOptions) -> None:
    if options.price_floor_eur_per_mwh is not None and np.isnan(table.forward_price).all():
        raise InvalidInputError("--price-floor needs a table with forward_price")
    if options.stop_on_imbalance and table.rule != "single_price":
        raise InvalidInputError(
            "--stop-on-imbalance needs a single-price table, with forward_price and imbalance_price: "
            "under two prices a stop is never rewarded"
        )


def withheld(history: History, floor_eur_per_mwh: float) -> NDArray[np.bool_]:
    """Tell for each row whether nothing is sold. In the auction the floor is the offer's limit price."""
    table = history.table
    is_below = np.array([is_below_floor(price, floor_eur_per_mwh) for price in _day_ahead_prices(table)])
    if history.options.gate == "day_ahead":
        return is_below
    is_known: NDArray[np.bool_] = history.timeline.forward_price_end > np.arange(len(table))
    return is_below & is_known


def advice_by_row(table: Table, options: BacktestOptions, floor_eur_per_mwh: float) -> list[Advice]:
    """Advise as the service does, just before each period, from what is out by then."""
    activations: list[Activation | None] = [None] * len(table)
    # A longer row's activation holds quarters that are announced only after it has begun.
    is_in_time = table.period_minutes <= QUARTER_MINUTES and options.activation_delay == 0
    if options.stop_on_imbalance and table.activations is not None and is_in_time:
        activations = list(map(Activation.of, *(column.tolist() for column in table.activations)))
    return [
        advise(floor_eur_per_mwh, price, activation, stop_on_imbalance=options.stop_on_imbalance)
        for price, activation in zip(_day_ahead_prices(table), activations, strict=True)
    ]


def _day_ahead_prices(table: Table) -> list[float | None]:
    return [None if math.isnan(price) else price for price in table.forward_price.tolist()]
