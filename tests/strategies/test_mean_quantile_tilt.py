"""What `mean`, `quantile` and `tilt` learn. All but the last test use simulated data."""

import json
from statistics import NormalDist

import numpy as np
import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from tests.support.world import bare_inputs, build, offers_pct, penalty_cost, play, simulate
from windbid.strategies.builtin import SETTINGS_BY_NAME, Inputs, Outcome
from windbid.strategies.builtin.ratio import CriticalRatio

BALANCED = ["mean", "quantile"]


def miss_pct(offers, pairs, span):
    return np.abs(offers - [outcome.production_pct for _, outcome in pairs])[span].mean()


def cost_shares(table, **gate):
    """Return each balanced strategy's cost over the table's second half, as a share of the forecast's."""
    half = slice(len(table) // 2, None)
    production_pct = table.production_mwh * 60 / table.period_minutes
    costs = {
        name: penalty_cost(offers_pct(name, table, **gate)[half], production_pct[half], table.surplus[half])
        for name in ("forecast", *BALANCED)
    }
    return [costs[name] / costs["forecast"] for name in BALANCED]


@pytest.mark.parametrize("name", [*BALANCED, "tilt"])
def test_the_first_offer_is_the_forecast(name, ordinary):
    inputs, _ = ordinary[200]
    assert build(name).offer_pct(inputs) == inputs.forecast_pct


@pytest.mark.parametrize(("period_minutes", "days"), [(5, 20), (15, 30), (60, 60)])
def test_mean_beats_the_forecast_and_quantile_beats_mean(period_minutes, days):
    mean, quantile = cost_shares(simulate(days, period_minutes))
    assert quantile < 0.9 * mean
    assert mean < 0.9


@pytest.mark.parametrize("gate", [{"lag": 30}, {"lag": 120}, {"gate": "day_ahead"}], ids=str)
def test_old_readings_and_prices_still_beat_a_biased_forecast(gate):
    assert max(cost_shares(simulate(120), **gate)) < 1


def test_quantile_stays_near_mean_when_prices_are_pure_noise():
    mean, quantile = cost_shares(simulate(60, regulation_hours=0.01), lag=3)
    assert quantile < 1.03 * mean


def test_quantile_finds_the_newsvendor_optimum_from_outcomes_alone():
    strategy, inputs = build("quantile"), bare_inputs(50.0)
    for production in np.random.default_rng(0).normal(53, 5, 4000).tolist():
        strategy.learn(inputs, Outcome(production, surplus_penalty=12.0, shortfall_penalty=3.0))
    assert strategy.offer_pct(inputs) == pytest.approx(NormalDist(53, 5).inv_cdf(12 / 15), abs=0.5)


def test_the_shift_moves_quantile_toward_the_optimum_of_a_skewed_error():
    strategy, inputs = build("quantile"), bare_inputs(50.0)
    for production in (60 - np.random.default_rng(0).exponential(10, 4000)).tolist():
        strategy.learn(inputs, Outcome(production, 5.0, 5.0))
    median = 60 - 10 * np.log(2)
    assert abs(strategy.offer_pct(inputs) - median) < 0.7 * abs(strategy.mean.offer_pct(inputs) - median)


def test_the_ratio_is_of_expected_penalties_and_not_of_how_often_they_occur():
    ratio, inputs = CriticalRatio(60, {}), bare_inputs(50.0)
    for outcome in ([Outcome(50.0, 1.0, 0.0)] * 3 + [Outcome(50.0, 0.0, 27.0)]) * 1500:
        ratio.step(inputs, outcome)
    assert ratio.predict(inputs) == pytest.approx(3 / 30, abs=0.02)


def test_mean_learns_from_neighbouring_areas_and_ignores_a_callers_own_features():
    strategy, rng = (
        SETTINGS_BY_NAME["mean"]().build(["pressure_pa", "dk2_onshore"], 60),
        np.random.default_rng(0),
    )
    for neighbour in rng.uniform(20, 80, 500).tolist():
        strategy.learn(Inputs(50.0, np.array([1e5, neighbour]), {}), Outcome(40 + neighbour / 5, 0.0, 0.0))
    assert strategy.offer_pct(Inputs(50.0, np.array([-1e9, 80.0]), {})) == pytest.approx(56, abs=0.3)


def test_one_wild_reading_hardly_moves_mean(ordinary):
    strategy, (inputs, outcome) = build("mean"), ordinary[500]
    play(strategy, ordinary[:500])
    before = strategy.offer_pct(inputs)
    strategy.learn(inputs, outcome._replace(production_pct=150.0))
    assert strategy.offer_pct(inputs) == pytest.approx(before, abs=0.5)


@pytest.mark.parametrize("name", BALANCED)
def test_a_spike_passes_without_wild_offers(name, ordinary, spike):
    usual, shaken = play(build(name), ordinary), play(build(name), spike)
    assert np.abs(shaken - [inputs.forecast_pct for inputs, _ in spike]).max() < 35
    assert np.abs(shaken - usual)[480 + 7 * 24 :].mean() < 1.5


@pytest.mark.parametrize("name", [*BALANCED, "tilt"])
@pytest.mark.parametrize("has_readings", [True, False])
def test_a_stopped_farm_offers_nothing_and_resumes_unharmed(name, has_readings, ordinary, outage):
    if not has_readings:
        ordinary, outage = (
            [(inputs._replace(signals={}), outcome) for inputs, outcome in pairs]
            for pairs in (ordinary, outage)
        )
    usual, offers, after = play(build(name), ordinary), play(build(name), outage), slice(1200 + 12, None)
    assert not offers[480 + 12 : 1200].any()
    assert miss_pct(offers, outage, after) < 1.15 * miss_pct(usual, ordinary, after)


def test_the_first_reading_after_a_stop_ends_it(outage):
    assert play(build("mean"), outage)[1200 + 3] > 10


def test_a_calm_is_not_a_stop():
    strategy = build("mean")
    for _ in range(100):
        strategy.learn(bare_inputs(2.0), Outcome(0.0, 0.0, 0.0))
    assert strategy.offer_pct(bare_inputs(60.0, reading=0.0)) > 50


@pytest.mark.parametrize("name", BALANCED)
def test_a_constant_year_winds_nothing_up(name, constant_year, farm, ordinary):
    strategy, usual = build(name), play(build(name), ordinary)
    assert play(strategy, constant_year)[-1] == pytest.approx(45, abs=0.5)
    offers = play(strategy, ordinary)
    assert np.abs(offers - [inputs.forecast_pct for inputs, _ in ordinary]).max() < 35
    cost, usual_cost = (penalty_cost(each, farm.production_mwh, farm.surplus) for each in (offers, usual))
    assert cost < 1.25 * usual_cost


@pytest.mark.parametrize("max_tilt_pct", [0, 4, 10])
def test_tilt_leans_within_its_bound_toward_the_rewarded_side(max_tilt_pct, farm, ordinary):
    lean = play(build("tilt", max_tilt_pct=max_tilt_pct), ordinary) - play(build("mean"), ordinary)
    assert 0.5 * max_tilt_pct <= np.abs(lean).max() <= max_tilt_pct
    assert (lean * farm.surplus).mean() >= 2 * max_tilt_pct


def test_quantile_takes_over_what_mean_has_learned(ordinary):
    mean, inputs = build("mean"), ordinary[300][0]
    play(mean, ordinary[:300])
    assert build("quantile", mean.state()).offer_pct(inputs) == mean.offer_pct(inputs) != inputs.forecast_pct


@pytest.mark.parametrize(
    ("table", "flags", "floor_pct"),
    [
        ("dk2-2019-two-price.csv", "--fit-until 2019-03-01 --score-from 2019-07-01 --lag 1", 58.4),
        ("dk2-2019-two-price.csv", "--fit-until 2019-03-01 --score-from 2019-07-01 --lag 3", 20.8),
        ("dk1-2024-2025-single-price.csv", "--fit-until 2024-04-01 --score-from 2024-07-01 --lag 3", 10.6),
    ],
)
def test_quantile_keeps_its_lead_on_danish_data(shared, table, flags, floor_pct):
    options = f"--capacity-mw 100 --strategy quantile --no-regret --json {flags}".split()
    result = CliRunner().invoke(cli, ["backtest", str(shared / "data" / "tables" / table), *options])
    assert json.loads(result.stdout)["strategies"]["quantile"]["improvement_pct"] >= floor_pct
