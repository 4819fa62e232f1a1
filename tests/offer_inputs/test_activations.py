"""Activations in the service's own offers, with the configuration that ships."""

import tomllib
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, time

import numpy as np
import pytest

from app.controls.asset_changes import apply_declared
from app.ledger import advice_rows
from tests.support.history import fetch, ledgers, replay
from tests.support.rig import DAY, HOUR, NOON, ON_PAPER, START, TestMarket, ok, refused
from tests.support.tables import simulated_table
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.runner import run_backtest
from windbid.backtesting.engine.strategy_choice import choose_strategies
from windbid.bundled import bundled
from windbid.history.database import Database
from windbid.market.periods import DENMARK, MINUTE, period_starts
from windbid.market.values import ACTIVATION
from windbid.signals.features import ACTIVATION_FEATURES
from windbid.sources.energinet.datasets import ACTIVATIONS
from windbid.sources.simulated_market import SimulatedMarket

ASSET = "dk1-quarters"
CONFIG = tomllib.loads((bundled("config") / "quarter-hour.toml").read_text())
FIRST_CYCLE = NOON - 63 * MINUTE
QUARTER = 15 * MINUTE


def simulated_mw(first, end):
    values = SimulatedMarket().read(ACTIVATIONS, first, end)
    return [each.value for each in values if (each.quantity, each.area) == ("activation_mw", "DK1")]


def periods_of(rig, asset=ASSET):
    return ledgers(rig.service, [asset])[asset]


@pytest.fixture
def quarterly(open_rig, sqlite_url):
    rig = open_rig(sqlite_url, now=FIRST_CYCLE, history=DAY, config=CONFIG)
    apply_declared(rig.service, only_if_empty=False)
    return rig


def test_a_cycle_offers_on_the_activation_of_four_quarters_before_and_is_warmed_on_them(quarterly):
    quarterly.tick()
    quarterly.tick(FIRST_CYCLE + QUARTER)
    period = periods_of(quarterly)[-1]
    signals = period.basis["situation"]["signals"]
    assert (period.delivery_start, period.warnings) == (NOON + QUARTER, [])
    assert [signals["activation_mw_2"], signals["activation_mw"]] == simulated_mw(
        NOON - HOUR, NOON - 2 * QUARTER
    )
    assert quarterly.model(ASSET)["weights"]["ratio.request"] < 0


def test_an_hourly_asset_reads_the_mean_of_the_newest_whole_hour(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER, strategy={"name": "nowcast"})
    quick_rig.tick()
    (period,) = periods_of(quick_rig, "farm")
    quarters_mw = simulated_mw(NOON - 2 * HOUR, NOON - HOUR)
    assert period.basis["situation"]["signals"]["activation_mw"] == pytest.approx(sum(quarters_mw) / 4)
    assert period.warnings == []


@pytest.mark.parametrize(
    ("fault", "warning"),
    [("down", "could not be read"), ("late", "Activations are late"), ("empty", "No activation is known")],
)
def test_every_gate_is_met_with_a_warning_whatever_the_feed_does(quarterly, fault, warning):
    def edit(value):
        is_held_back = fault == "empty" or value.start > quarterly.clock.now - QUARTER
        return None if value.quantity.startswith("activation") and is_held_back else value

    if fault == "down":
        quarterly.market.down = {ACTIVATIONS.name}
    else:
        quarterly.market.edit = edit
    for at in period_starts(FIRST_CYCLE, FIRST_CYCLE + HOUR, 15):
        quarterly.tick(at)
    quarterly.market.down, quarterly.market.edit = set(), lambda value: value
    quarterly.tick(FIRST_CYCLE + HOUR)

    *troubled, mended = periods_of(quarterly)
    assert [period.delivery_start for period in troubled] == list(period_starts(NOON, NOON + HOUR, 15))
    for period in troubled:
        assert (period.status, period.offer_mwh > 0) == ("offered", True)
        assert sum(warning in each for each in period.warnings) == 1
    assert mended.warnings == []


def published_at(value):
    """Work the usual times out again, apart from `Publication`."""
    if value.quantity.startswith("activation"):
        return value.start - 4 * MINUTE
    if value.quantity == "forward_price" or value.quantity.endswith("forecast"):
        clock = time(13, 15) if value.quantity == "forward_price" else time(18, 15)
        return datetime.combine(value.start.astimezone(DENMARK).date() - DAY, clock, DENMARK).astimezone(UTC)
    return value.start + (value.minutes + (3 if value.quantity.endswith("production") else 22)) * MINUTE


def test_changing_every_value_not_yet_published_moves_no_offer_and_no_advice(open_rig, tmp_path):
    """The whole future is in the database, where only the time at which it became known hides it."""
    last_cycle = FIRST_CYCLE + 8 * QUARTER

    def decisions(name, edit):
        rig = open_rig(f"sqlite:///{tmp_path}/{name}.db", now=START + 30 * DAY, config=CONFIG)
        rig.market = TestMarket(NOON - DAY)
        rig.market.edit = edit
        fetch(rig, FIRST_CYCLE, last_cycle + HOUR)
        _, replayed = replay(rig, FIRST_CYCLE, last_cycle + 2 * QUARTER, tmp_path / f"{name}-scratch.db")
        with (
            closing(Database(f"sqlite:///{tmp_path}/{name}-scratch.db")) as scratch,
            scratch.read() as connection,
        ):
            given = advice_rows.between(connection, [ASSET], FIRST_CYCLE, last_cycle + 2 * QUARTER)
        return [
            (period.offer_mwh, period.basis, each)
            for period, each in zip(replayed[ASSET], given, strict=True)
        ]

    def changed(value):
        return value._replace(value=0.5 * value.value - 7) if published_at(value) > last_cycle else value

    real, other = decisions("real", lambda value: value), decisions("other", changed)
    assert len(real) == 10
    assert real[:-1] == other[:-1]
    assert all(one != another for one, another in zip(real[-1], other[-1], strict=True))


def test_activations_sent_with_offers_give_the_backtests_offers(quick_rig):
    """Such a caller sends no later forward price, so here the price has no shape to read."""
    table, names = simulated_table(days=1, minutes=15), ["nowcast", "olnv"]
    table = replace(table, neighbours={}, forward_price=np.full(len(table), 50.0))
    options = BacktestOptions(100, forecast_issued="at_gate", features=ACTIVATION_FEATURES)
    backtest = run_backtest(table, options, choose_strategies(names))
    features = list(backtest.history.features)
    quick_rig.put_asset(
        period_minutes=15, settlement="single_price", features=features, shadows=[{"name": "nowcast"}]
    )
    for row in range(60):
        if (past := row - 7) >= 0:
            prices = {"forward_price": 50.0, "imbalance_price": 50.0 - table.surplus[past]}
            ok(quick_rig.settle(table.start_of(past), production_mwh=table.production_mwh[past], **prices))
        sent = {name: column[row - 4] for name, column in zip(ACTIVATION, table.activations, strict=True)}
        sent = {name: value for name, value in sent.items() if row >= 4 and not np.isnan(value)}
        start = table.start_of(row)
        answer = ok(quick_rig.offer(start, forecast_mwh=table.forecast_mwh[row], forward_price=50.0, **sent))
        assert bool(answer["warnings"]) == (row < 4)
        expected = {name: backtest.offers(name)[row].offer_mwh for name in names}
        assert quick_rig.line(start=start)["candidates_mwh"] == pytest.approx(expected, abs=1e-9)


def test_an_offer_made_again_forgets_the_activation_sent_before(quick_rig):
    quick_rig.put_asset(period_minutes=15, features=["forecast", "activation_mw"])
    assert ok(quick_rig.offer(forecast_mwh=10, activation_mw=-80))["features"]["activation_mw"] == -80
    assert ok(quick_rig.offer(forecast_mwh=10))["features"]["activation_mw"] == 0
    refused(quick_rig.offer(forecast_mwh=10, activation_mw=1e9), 422, "activation_mw")
