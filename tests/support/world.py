"""A simulated farm and market, and ways to play them to a strategy."""

from datetime import UTC, datetime

import numpy as np

from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.runner import run_backtest
from windbid.market.settlement import Penalties
from windbid.market.table import Table
from windbid.signals.features import DEFAULT_FEATURES, default_features
from windbid.signals.known_series import KnownSeries, SeriesSlice
from windbid.signals.recent_history import signals
from windbid.strategies.builtin import SETTINGS_BY_NAME, Inputs, Outcome

START = datetime(2025, 1, 6, tzinfo=UTC)
NOTHING = SeriesSlice(np.empty(0), 0)


def wander(rng, periods, lifetime):
    """Return a series of unit variance that forgets in about `lifetime` periods."""
    keep, values = np.exp(-1 / lifetime), rng.normal(size=periods)
    for t in range(1, periods):
        values[t] = keep * values[t - 1] + np.sqrt(1 - keep**2) * values[t]
    return values


def simulate(days, period_minutes=60, capacity_mw=100.0, regulation_hours=6.0):
    """Simulate a farm whose hourly forecast runs low, under a single price whose direction runs on."""
    rng, per_hour = np.random.default_rng(7), 60 // period_minutes
    periods, capacity_mwh = days * 24 * per_hour, capacity_mw / per_hour
    wind = wander(rng, periods, 20 * per_hour)
    forecast = np.repeat((1 / (1 + np.exp(-wind))).reshape(-1, per_hour).mean(axis=1), per_hour)
    production = 1 / (1 + np.exp(-wind - 0.15 - 0.3 * wander(rng, periods, 6 * per_hour)))
    spread = 20 * wander(rng, periods, regulation_hours * per_hour)
    price = 60 + 15 * wander(rng, periods, 6 * per_hour)
    energies = production * capacity_mwh, forecast * capacity_mwh
    return Table(START, period_minutes, "single_price", *energies, price, spread, -spread)


def offers_pct(name, table, capacity_mw=100.0, **options):
    strategies = {name: SETTINGS_BY_NAME[name]()}
    return run_backtest(table, BacktestOptions(capacity_mw, **options), strategies).runs[name].offer_pct


def known(period_minutes=60, **tracks):
    return KnownSeries(START, period_minutes, *[NOTHING] * 5)._replace(**tracks)


def track(values, last):
    return SeriesSlice(np.array(values, dtype=float), last - len(values) + 1)


def bare_inputs(forecast_pct, **given):
    x = np.array(list(default_features(forecast_pct, None).values()))
    return Inputs(forecast_pct, x, given)


def lessons(table, lag=3):
    """Return each hour's inputs and outcome for a 100 MW farm."""
    surplus, shortfall = np.maximum(table.surplus, 0), np.maximum(table.shortfall, 0)
    pairs = []
    for t, forecast in enumerate(table.forecast_mwh.tolist()):
        end = max(t - lag + 1, 0)
        view = KnownSeries(
            table.start_of(t),
            60,
            SeriesSlice(table.forecast_mwh[: t + 2], -t),
            *(SeriesSlice(column[:end], -t) for column in (table.production_mwh, surplus, shortfall)),
            SeriesSlice(table.forward_price[: t + 1], -t),
        )
        latest = Penalties(surplus.item(end - 1), shortfall.item(end - 1)) if end else None
        x = np.array(list(default_features(forecast, latest).values()))
        outcome = Outcome(table.production_mwh.item(t), surplus.item(t), shortfall.item(t))
        pairs.append((Inputs(forecast, x, signals(view, forecast)), outcome))
    return pairs


def build(name, state=None, **settings):
    return SETTINGS_BY_NAME[name](**settings).build(DEFAULT_FEATURES, 60, state)


def play(strategy, pairs, lag=3):
    """Offer for each hour, learning each outcome `lag` hours later."""
    offers = []
    for t, (inputs, _) in enumerate(pairs):
        if t >= lag:
            strategy.learn(*pairs[t - lag])
        offers.append(strategy.offer_pct(inputs))
    return np.array(offers)


def penalty_cost(offers, production, spread):
    return np.maximum((production - offers) * spread, 0).mean()
