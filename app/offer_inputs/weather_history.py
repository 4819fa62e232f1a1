"""What a farm's forecast can learn from: the stored runs, and the hours in which its output was not held back."""

from datetime import datetime
from itertools import groupby, product

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from app.assets.asset_config import AssetConfig, stored_config
from app.assets.asset_rows import Asset
from app.ledger import edges, streams
from app.meters import meter_rows
from app.offer_inputs.farm import Farm, load_farms
from windbid.forecasting.held_back import held_back
from windbid.forecasting.weather.history import SPAN, WeatherHistory
from windbid.history import market_values, weather_runs
from windbid.history.market import Market
from windbid.market.activation import QUARTER_MINUTES
from windbid.market.arrays import Floats
from windbid.market.periods import DAY, RollingGate, danish_time, epoch_s, floor_to, from_epoch_s
from windbid.market.series import Series, Window
from windbid.market.weather import HOUR_S, Place
from windbid.signals.known_series import FULL_PCT

PAPER_SPAN = 90 * DAY  # of the area's wind, which is all that the service reads at first
USUAL_GATE = RollingGate(60)  # for a caller who owns the clock
METER_TOLERANCE = 1.05
PEAK_PERCENTILE = 99  # a spike, or a new turbine's first hours, do not make the farm's size


def weather_history(
    connection: Connection, market: Market, asset: Asset, place: Place, now: datetime
) -> WeatherHistory:
    config, end = stored_config(asset.config), floor_to(now, 60)
    window = Window.between(end - (PAPER_SPAN if config.on_paper else SPAN), end, 60, now)
    lowest_price = _lowest_prices(connection, config, window)
    if config.on_paper:
        production_pct = market.production_pct(config.area, config.technology, window)
    else:
        farm = Farm(connection, asset, config, backdated=True)
        load_farms(connection, [farm], window.first, end)
        production_mw = farm.known("production", window) * (config.capacity_mw / FULL_PCT)
        production_pct = production_mw / _capacities_mw(connection, asset, window, production_mw) * FULL_PCT
        production_pct[_is_held_back(connection, asset.id, config, window)] = np.nan
        lowest_price = np.where(np.isnan(lowest_price), farm.known("forward", window), lowest_price)
    runs = weather_runs.between(connection, place.key, window.first - 2 * DAY, now)
    return WeatherHistory(runs, window.first_s, production_pct, config.gate_rule or USUAL_GATE, lowest_price)


def price_stops(farm: Farm, market: Market, span: Window) -> set[datetime]:
    """Return the starts of the periods at negative prices, if a farm that is forecast from the weather holds back."""
    config = farm.config
    if config.place is None or farm.has("forecast"):
        return set()
    price = market.penalties(config.area, config.settlement, span).forward
    found = held_back(
        farm.known("production", span), farm.from_weather.expected_pct(span), price, span.minutes
    )
    return set() if found is None else set(map(from_epoch_s, span.starts_s[price < 0].tolist()))


def _lowest_prices(connection: Connection, config: AssetConfig, window: Window) -> Floats:
    """Return each hour's lowest day-ahead price. Years of them are read, so they bypass the market's cache."""
    rows = market_values.between(connection, "forward_price", config.area, window.first, window.end)
    quarters = Series.of_any_length(rows, QUARTER_MINUTES).means(window.in_steps_of(QUARTER_MINUTES))
    lowest: Floats = quarters.reshape(window.periods, -1).min(axis=1)
    return lowest


def _capacities_mw(connection: Connection, asset: Asset, window: Window, production_mw: Floats) -> Floats:
    """Return the capacity that each hour's reading is a share of.

    A new capacity may be a new farm size, or the mending of a wrong figure. So the readings from before it
    count against the smallest capacity that holds them, of the one then given and those given since.
    """
    checkpoints = streams.checkpoints(connection, asset.id)
    sizes = groupby(checkpoints, key=lambda each: stored_config(each.config).capacity_mw)
    changes = [(epoch_s(next(alike).at), capacity_mw) for capacity_mw, alike in sizes]
    eras = np.searchsorted([at_s for at_s, _ in changes[1:]], window.starts_s, side="right")
    is_kept = _is_of_earlier_points(connection, asset.id, window)
    capacities_mw = np.full(window.periods, np.nan)
    for era, kept in product(np.unique(eras).tolist(), (False, True)):
        if (hours := (eras == era) & (is_kept == kept) & ~np.isnan(production_mw)).any():
            peak_mw = np.percentile(production_mw[hours], PEAK_PERCENTILE)
            holding_mw = [mw for _, mw in changes[era:] if peak_mw <= METER_TOLERANCE * mw]
            capacities_mw[hours] = min(holding_mw, default=changes[era][1])
    return capacities_mw


def _is_of_earlier_points(connection: Connection, asset_id: str, window: Window) -> NDArray[np.bool_]:
    """Mark the ledger's hours that kept their readings when new metering points replaced all others."""
    meter, first = (
        meter_rows.read(connection, [asset_id]).get(asset_id),
        edges.first_metered(connection, asset_id),
    )
    if meter is None or first is None:
        return np.zeros(window.periods, dtype=bool)
    return (window.starts_s >= epoch_s(first)) & (window.starts_s < epoch_s(danish_time(meter.kept_until)))


def _is_held_back(
    connection: Connection, asset_id: str, config: AssetConfig, window: Window
) -> NDArray[np.bool_]:
    starts_s, booked = window.starts_s, edges.held_back_starts(connection, asset_id, window.first)
    is_out = np.isin(starts_s, [epoch_s(floor_to(start, 60)) for start in booked])
    for outage in config.outages:
        if outage.available_mw < config.capacity_mw:
            is_out |= (starts_s + HOUR_S > epoch_s(outage.start)) & (starts_s < epoch_s(outage.end))
    return is_out
