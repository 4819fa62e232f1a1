from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

import windbid
from app.assets.asset_config import AssetConfig
from tests.support.tables import simulated_table
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.runner import run_backtest
from windbid.backtesting.report.text import label
from windbid.backtesting.scores.costs import BacktestLedger
from windbid.backtesting.scores.summary import summarise
from windbid.errors import InvalidInputError
from windbid.market.table import ActivationColumns
from windbid.strategies.builtin.nowcast import NowcastSettings
from windbid.strategies.builtin.quantile import QuantileSettings

STRATEGIES = {
    "quantile": QuantileSettings(),
    "nowcast": NowcastSettings(),
    "leaning": NowcastSettings(max_tilt_pct=5),
}


def played(table, strategies=STRATEGIES):
    return BacktestLedger(
        run_backtest(table, BacktestOptions(100, score_from=table.start_of(960)), strategies)
    )


@pytest.fixture(scope="module")
def table():
    return simulated_table(days=25, minutes=15)


@pytest.fixture(scope="module")
def ledger(table):
    return played(table)


def test_activations_earn_money_and_without_them_it_goes_on(table, ledger):
    blind = summarise(played(replace(table, activations=None), {"nowcast": NowcastSettings()}))
    gain_eur = {name: score.gain_eur for name, score in ledger.scores().items()}
    assert gain_eur["nowcast"] > 1.5 * max(gain_eur["quantile"], blind.scores["nowcast"].gain_eur) > 0
    assert blind.scores["nowcast"].improvement_pct > ledger.score("quantile").improvement_pct - 1
    assert any("nowcast went on without them" in note for note in blind.notes)


def test_the_size_of_an_areas_requests_hardly_matters(table, ledger):
    tenfold = replace(
        table, activations=ActivationColumns(10 * table.activations.mw, table.activations.price)
    )
    score = played(tenfold, {"nowcast": NowcastSettings()}).score("nowcast")
    assert score.improvement_pct == pytest.approx(ledger.score("nowcast").improvement_pct, abs=0.5)


def test_a_tilt_leans_further_within_its_bound_and_only_it_is_labelled(ledger):
    runs, summary = ledger.backtest.runs, summarise(ledger)
    assert 2 < np.abs(runs["leaning"].offer_pct - runs["nowcast"].offer_pct).max() <= 5
    assert summary.scores["leaning"].gain_eur > summary.scores["nowcast"].gain_eur
    assert [label(summary, name) for name in ("nowcast", "leaning")] == [
        "nowcast",
        "leaning (deliberate imbalance)",
    ]
    flags = {name: each["deliberate_imbalance"] for name, each in summary.as_json()["strategies"].items()}
    assert [name for name, flag in flags.items() if flag] == ["leaning"]


def test_a_tilt_needs_a_single_price():
    with pytest.raises(InvalidInputError, match="nowcast with a tilt needs a single-price table"):
        played(simulated_table(days=11, minutes=15, rule="two_price"))
    asset = {"capacity_mw": 10, "settlement": "two_price"}
    assert AssetConfig(**asset, strategy={"name": "nowcast"}).reads_activations
    with pytest.raises(ValidationError, match="nowcast with a tilt needs settlement single_price"):
        AssetConfig(**asset, shadows=[{"name": "nowcast", "max_tilt_pct": 1}])


def scores_on(path, fit_until, score_from, strategies):
    spans = {"fit_until": fit_until, "score_from": score_from}
    return windbid.backtest(
        path, capacity_mw=100, strategies=strategies, regret=False, **spans
    ).figures.scores


def test_it_reaches_the_reference_on_recorded_quarters(shared):
    score = scores_on(shared / "data/tables/dk1-2025-quarters.csv", "2025-05-15", "2025-06-01", ["nowcast"])[
        "nowcast"
    ]
    assert score.improvement_pct >= 18.7
    assert score.gain_eur_per_mwh >= 1.41


@pytest.mark.parametrize(
    ("name", "fit_until", "score_from"),
    [
        ("dk2-2019-two-price", "2019-03-01", "2019-07-01"),
        ("dk1-2024-2025-single-price", "2024-04-01", "2024-07-01"),
    ],
)
def test_it_keeps_up_with_quantile_on_recorded_hours(shared, name, fit_until, score_from):
    scores = scores_on(shared / f"data/tables/{name}.csv", fit_until, score_from, ["quantile", "nowcast"])
    assert scores["nowcast"].improvement_pct >= scores["quantile"].improvement_pct - 1
