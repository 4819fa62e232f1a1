"""A backtest's short cuts give what the service's way, one period and one strategy at a time, gives."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.tables import simulated_table
from windbid.backtesting.engine import runner
from windbid.backtesting.engine.history import History
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.strategy_choice import choose_strategies
from windbid.signals.recent_history import signals
from windbid.strategies.builtin import Inputs


def with_gaps(table):
    """Lose single values of each series, and five days of all outcomes."""
    random, columns = np.random.default_rng(1), {}
    day = 24 * 60 // table.period_minutes
    for name in ("production_mwh", "forecast_mwh", "forward_price", "surplus"):
        columns[name] = np.where(random.random(len(table)) < 0.15, np.nan, getattr(table, name))
    for name in ("production_mwh", "surplus"):
        columns[name][5 * day : 10 * day] = np.nan
    return replace(table, **columns)


@pytest.mark.parametrize(
    ("minutes", "options"),
    [(60, {"lag": 1}), (30, {"forecast_issued": "at_gate"}), (60, {"lag": 120}), (60, {"gate": "day_ahead"})],
    ids=str,
)
def test_signals_worked_out_together_are_those_of_each_gate_alone(minutes, options):
    history = History(with_gaps(simulated_table(15, minutes)), BacktestOptions(100, **options))
    together = runner.period_inputs(history, choose_strategies(["mean"]).values())
    for row, inputs in zip(history.offered_rows.tolist(), together, strict=True):
        alone = signals(history.known(row), inputs.forecast_pct)
        assert dict(inputs.signals) == pytest.approx(alone, rel=1e-12, abs=1e-12)


@pytest.mark.parametrize(
    "names", [["mean", "quantile", "tilt"], ["tilt", "mean"], ["tilt", "quantile"], ["nowcast"]], ids=str
)
def test_sharing_work_changes_no_offer_and_no_state(monkeypatch, names):
    history = History(with_gaps(simulated_table(12, 15 if "nowcast" in names else 60)), BacktestOptions(100))
    together = runner.run_online(history, choose_strategies(names))

    shared_inputs = runner.period_inputs
    monkeypatch.setattr(runner, "period_inputs", lambda *given: map(Inputs._make, shared_inputs(*given)))
    for name in names:
        alone = runner.run_online(history, choose_strategies([name]))[name]
        np.testing.assert_array_equal(together[name].offer_pct, alone.offer_pct)
        assert together[name].strategy.state() == alone.strategy.state()
