"""What a farm's files lack, from Energinet. It is kept in the settings' database, and so fetched once."""

import time
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from windbid.backtesting.engine.options import BacktestOptions
from windbid.errors import UnavailableError
from windbid.files.names import FORECAST, FORWARD_PRICE
from windbid.history.area_table import IMBALANCE_PRICE_FROM, price_columns
from windbid.history.energinet_fetch import Fetch
from windbid.history.market import published_activations
from windbid.history.store import HistoryStore, open_history
from windbid.market.activation import QUARTER_MINUTES
from windbid.market.arrays import Floats, Ints
from windbid.market.periods import epoch_s
from windbid.market.series import Window
from windbid.market.settlement import Rule
from windbid.market.values import Area
from windbid.progress import Progress
from windbid.settings import HistorySettings, read_environment
from windbid.signals.known_series import FULL_PCT
from windbid.sources.energinet.client import Energinet
from windbid.sources.energinet.datasets import (
    ACTIVATIONS,
    ACTIVATIONS_FROM,
    DAY_AHEAD_PRICES,
    FORECASTS,
    IMBALANCE_PRICES,
    LIVE,
)

DATASETS = {
    FORWARD_PRICE: DAY_AHEAD_PRICES,
    "imbalance_price": IMBALANCE_PRICES,
    "up_price": IMBALANCE_PRICES,
    "down_price": IMBALANCE_PRICES,
    FORECAST: FORECASTS,
    "activation_mw": ACTIVATIONS,
}
PUBLISHED_FROM = {"imbalance_price": IMBALANCE_PRICE_FROM, "activation_mw": ACTIVATIONS_FROM}
ENOUGH_TO_GO_ON = 0.9  # the share of each column that must be stored when Energinet cannot be read

Lacking = Mapping[str, NDArray[np.bool_]]


class FromEnerginet(NamedTuple):
    """The columns taken from Energinet: prices by the quarter, and the others by the window's periods."""

    columns: dict[str, Floats]
    warnings: list[str]


def from_energinet(
    lacking: Lacking,
    window: Window,
    area: Area,
    rule: Rule,
    options: BacktestOptions,
    progress: Progress,
    tell: Callable[[str], None],
) -> FromEnerginet:
    """Return the area's columns. `lacking` marks, on each column's own grid, the values that are wanted."""
    settings = read_environment(HistorySettings)
    with open_history(settings) as store, closing(Energinet(settings.energinet_url)) as energinet:
        columns = _stored(store, window, area, rule, options)
        absent = _absent(lacking, columns, window)
        wanted = [
            (dataset, np.unique(np.concatenate(parts)))
            for dataset in (*LIVE, ACTIVATIONS)
            if (parts := [each for name, each in absent.items() if DATASETS[name] is dataset])
        ]
        try:
            fetched = Fetch(store, energinet, time.sleep, tell, progress).periods(wanted)
        except UnavailableError as error:
            columns = _stored(store, window, area, rule, options)
            for name, starts_s in _absent(lacking, columns, window).items():
                if DATASETS[name] is not ACTIVATIONS and len(starts_s) > (1 - ENOUGH_TO_GO_ON) * len(
                    lacking[name]
                ):
                    raise
            return FromEnerginet(columns, [f"{error.message} This result rests on what is stored."])
        return FromEnerginet(_stored(store, window, area, rule, options) if fetched.requests else columns, [])


def _stored(
    store: HistoryStore, window: Window, area: Area, rule: Rule, options: BacktestOptions
) -> dict[str, Floats]:
    """Return an area's stored prices, activations and forecast. The forecast is scaled by capacity alone."""
    now = store.clock()
    window = window._replace(as_of_s=epoch_s(now))
    with store.database.snapshot() as connection:
        market = store.market(connection, now)
        activations = published_activations(market, area, window)
        mwh_per_pct = options.capacity_mw * window.minutes / 60 / FULL_PCT
        return {
            **price_columns(market, area, rule, window.in_steps_of(QUARTER_MINUTES)),
            FORECAST: market.raw_forecast_pct(area, options.technology, window) * mwh_per_pct,
            "activation_mw": activations.mw,
            "activation_price": activations.price,
        }


def _absent(lacking: Lacking, stored: Mapping[str, Floats], window: Window) -> dict[str, Ints]:
    """Return the starts of the wanted values that are not stored, and that Energinet may have."""
    absent = {}
    for name, is_wanted in lacking.items():
        grid = window if len(is_wanted) == window.periods else window.in_steps_of(QUARTER_MINUTES)
        starts_s = grid.starts_s[is_wanted & np.isnan(stored[name])]
        absent[name] = (
            starts_s[starts_s >= epoch_s(PUBLISHED_FROM[name])] if name in PUBLISHED_FROM else starts_s
        )
    return absent
