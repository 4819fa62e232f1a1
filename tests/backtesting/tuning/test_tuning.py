import tomllib
from datetime import timedelta

import numpy as np
import pytest

from tests.support.tables import START, simulated_table
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.runner import run_backtest
from windbid.backtesting.scores.costs import BacktestLedger
from windbid.backtesting.tuning import BLOCK_ROWS, candidates, grid_penalty_costs_eur, tune
from windbid.strategies.builtin.olnv import OlnvSettings

TEST_FROM = START + timedelta(days=12)


@pytest.mark.parametrize("asked", [{"lag": 1}, {}, {"gate": "day_ahead"}])
@pytest.mark.parametrize("untuned", [OlnvSettings(), OlnvSettings(alpha=5, anchor=(2, 3), rho=0.9)])
def test_the_grid_costs_what_the_services_learner_costs(asked, untuned):
    table = simulated_table(days=BLOCK_ROWS // 24 + 10)
    table.production_mwh[200:230] = table.forecast_mwh[400:405] = np.nan
    spans = {"fit_until": START + timedelta(days=5), "score_from": START + timedelta(days=7)}
    grid = candidates(untuned, etas=[0.01, 0.0001], mus=[0.3, 1])
    labelled = {str(index): each for index, each in enumerate(grid)}

    ledger = BacktestLedger(run_backtest(table, BacktestOptions(100, **spans, **asked), labelled))

    expected = [ledger.costs[name].penalty_cost_eur.sum() for name in labelled]
    assert grid_penalty_costs_eur(ledger.backtest.history, grid, len(table)) == pytest.approx(expected)


def test_the_winner_is_the_best_of_the_papers_grid_and_never_saw_the_test_span():
    table, other = simulated_table(), simulated_table()
    unknown = table.rows_before(TEST_FROM) - 2
    other.production_mwh[unknown:] /= 2
    other.surplus[unknown:] = 500.0
    untuned = OlnvSettings()

    real, changed = (
        tune(each, BacktestOptions(100), untuned, candidates(untuned), TEST_FROM) for each in (table, other)
    )

    best = max(real.validation.grid, key=lambda point: point.improvement_pct)
    assert len(real.validation.grid) == 33
    assert (real.winner.eta, real.winner.mu) == (best.eta, best.mu)
    assert real.validation == changed.validation
    assert real.test.basis.score_from == TEST_FROM
    assert real.test.scores["tuned"] != changed.test.scores["tuned"]


def test_the_printed_configuration_reads_back_as_the_winner():
    untuned = OlnvSettings(alpha=5, anchor=(2, 3), initial_weights={'a "b".c': 1e-7})
    table, grid = simulated_table(neighbour='a "b".c'), candidates(untuned, [1e-5], [0.5])

    tuning = tune(table, BacktestOptions(100), untuned, grid)

    pasted = tomllib.loads(tuning.toml("rø.1"))["assets"]["rø.1"]["strategy"]
    assert OlnvSettings(**pasted) == tuning.winner


def test_a_winner_that_fails_on_the_test_span_is_called_out():
    untuned = OlnvSettings()
    tuning = tune(
        simulated_table(rule="two_price"), BacktestOptions(100), untuned, candidates(untuned, [10], [1])
    )
    assert "did worse than the untuned" in tuning.notes()[-2]
    assert "lost money" in tuning.notes()[-1]
