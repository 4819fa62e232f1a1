"""The floor in backtests, on quarters small enough to work out by hand."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from typer.testing import CliRunner

import windbid
from app.cli.main import cli
from tests.support.tables import simulated_table, write_csv
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.runner import run_backtest
from windbid.backtesting.scores.costs import BacktestLedger
from windbid.backtesting.scores.summary import summarise
from windbid.errors import InvalidInputError
from windbid.market.table import ActivationColumns, Table

NAN = np.nan
# Each quarter produces 10 MWh against a forecast of 8: day-ahead, imbalance, request and its price.
QUARTERS = [
    (50, -30, -100, -10),  # stopped by its activation: 10 × 30
    (-5, -5, 0, NAN),  # withheld and stopped: 10 × 5
    (-5, 40, 90, 35),  # withheld, but run: 8 × 45. Stopped, it loses 10 × 40
    (50, 20, -60, -1),  # stopped in vain: -10 × 20. The first quarter of July, Danish time
    (50, -80, NAN, NAN),  # no news, so it runs
]


def table_of(minutes=15):
    forward, imbalance, *activations = np.array(QUARTERS, dtype=float).T
    energies = np.full(5, 10.0), np.full(5, 8.0)
    first, spread = datetime(2025, 6, 30, 21, 15, tzinfo=UTC), forward - imbalance
    table = Table(first, minutes, "single_price", *energies, forward, spread, -spread)
    return replace(table, activations=ActivationColumns(*activations))


def summary_of(table, floor=0.0, **asked):
    options = BacktestOptions(100, price_floor_eur_per_mwh=floor, **asked)
    return summarise(BacktestLedger(run_backtest(table, options, {})))


def test_stops_on_activations_save_what_the_imbalance_would_have_cost():
    floor = summary_of(table_of(), stop_on_imbalance=True).floor
    assert floor.saving_eur == pytest.approx(300 + 50 + 360 - 200)
    assert floor.saving_eur_per_mwh == pytest.approx(510 / 50)
    assert floor.announced_saving_eur_per_mwh == pytest.approx(10 * (10 + 5 + 1) / 50)
    assert (floor.stopped_pct, floor.starts, floor.withheld_periods, floor.fallback_periods) == (60, 2, 2, 1)
    assert [(m.month, round(m.saving_eur), m.starts) for m in floor.months] == [
        ("2025-06", 710, 1),
        ("2025-07", -200, 1),
    ]


@pytest.mark.parametrize(
    ("table", "asked", "cause"),
    [
        (table_of(), {}, None),
        (table_of(), {"gate": "day_ahead"}, None),
        (table_of(), {"stop_on_imbalance": True, "activation_delay": 1}, "after its quarter has begun"),
        (table_of(60), {"stop_on_imbalance": True}, "needs a table of quarter-hours"),
        (replace(table_of(), activations=None), {"stop_on_imbalance": True}, "has no activation_mw"),
    ],
)
def test_without_timely_activations_the_day_ahead_price_decides(table, asked, cause):
    summary = summary_of(table, **asked)
    assert summary.floor.saving_eur == pytest.approx(50 + 360 - 400)
    fallbacks = [note for note in summary.notes if "fell back" in note]
    assert [cause in note for note in fallbacks] == ([] if cause is None else [True])


def test_a_delay_also_shows_the_saving_of_following_the_late_news():
    floor = summary_of(table_of(), stop_on_imbalance=True, activation_delay=1).floor
    assert floor.stale_saving_eur_per_mwh == pytest.approx((50 + 360 - 400 + 800) / 50)


def test_an_offer_stands_if_its_gate_came_before_the_day_ahead_price():
    floor = summary_of(table_of(), lag=200).floor
    assert (floor.withheld_periods, floor.saving_eur) == (0, pytest.approx(50 - 400))


def test_the_fee_is_paid_on_the_imbalance_of_a_stop():
    floor = summary_of(table_of(), stop_on_imbalance=True, imbalance_fee_eur_per_mwh=1.0).floor
    assert floor.saving_eur == pytest.approx(510 - (8 + 0 + 10 + 8) + 4 * 2)


@pytest.mark.parametrize(
    ("changes", "asked", "cause"),
    [
        ({}, {"floor": None, "stop_on_imbalance": True}, "needs --price-floor"),
        ({}, {"floor": NAN}, "--price-floor must be within"),
        ({"rule": "two_price"}, {"stop_on_imbalance": True}, "needs a single-price table"),
        ({"forward_price": np.full(5, NAN)}, {}, "needs a table with forward_price"),
    ],
)
def test_a_floor_that_cannot_be_scored_is_refused(changes, asked, cause):
    with pytest.raises(InvalidInputError, match=cause):
        summary_of(replace(table_of(), **changes), **asked)


def test_every_output_shows_the_saving_and_no_strategy_moves(tmp_path):
    path = write_csv(tmp_path / "farm.csv", simulated_table(days=15, minutes=15))
    plain = windbid.backtest(path, capacity_mw=100, regret=False).summary()
    asked = windbid.backtest(path, capacity_mw=100, regret=False, price_floor=30, stop_on_imbalance=True)
    floor = asked.summary()["floor"]
    assert plain["floor"] is None
    assert asked.summary()["strategies"] == plain["strategies"]
    low, high = floor["saving_interval_eur_per_mwh"]
    assert low < floor["saving_eur_per_mwh"] < high

    command = [
        "backtest",
        str(path),
        "--capacity-mw=100",
        "--no-regret",
        "--price-floor=30",
        "--stop-on-imbalance",
    ]
    report = tmp_path / "report.html"
    assert json.loads(CliRunner().invoke(cli, [*command, "--json"]).stdout)["floor"] == floor
    for text in (CliRunner().invoke(cli, [*command, f"--report={report}"]).stdout, report.read_text()):
        for figure in (floor["saving_eur_per_mwh"], low, floor["announced_saving_eur_per_mwh"]):
            assert f"{figure:.3f}" in text
        assert "Starts" in text


def test_the_saving_on_recorded_quarters_is_the_references(shared):
    """The reference leaves out 85 quarters just after gaps in production, and gets 4.46."""
    spans = {"fit_until": "2025-05-15", "score_from": "2025-06-01"}
    floor = windbid.backtest(
        shared / "data/tables/dk1-2025-quarters.csv",
        capacity_mw=100,
        strategies=["forecast"],
        regret=False,
        price_floor=0,
        stop_on_imbalance=True,
        **spans,
    ).summary()["floor"]
    assert floor["saving_eur_per_mwh"] == pytest.approx(4.46, abs=0.01)
    assert floor["announced_saving_eur_per_mwh"] == pytest.approx(1.44, abs=0.01)
