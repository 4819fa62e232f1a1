import json
from datetime import timedelta

import numpy as np
import pytest

from tests.support.tables import START, simulated_table
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.runner import run_backtest
from windbid.backtesting.engine.strategy_choice import CHOICES, choose_strategies
from windbid.market.table import Table
from windbid.strategies.builtin.olnv import OlnvSettings

FIT_UNTIL = START + timedelta(days=5)


def offers(table, name, *assignments, capacity_mw=100, **asked):
    strategies = choose_strategies([name], assignments)
    return run_backtest(table, BacktestOptions(capacity_mw, **asked), strategies).offers(name)


def test_an_outcome_is_learned_when_it_arrives_from_the_features_of_its_offer():
    def flat(value):
        return np.full(4, value)

    table = Table(START, 60, "two_price", flat(60.0), flat(50.0), flat(40.0), flat(10.0), flat(0.0))

    made = offers(table, "olnv", lag=2)

    # A first step moves the weight of each feature that is not zero by η / sqrt(1 - ρ).
    step, lags = 0.001 / 0.05**0.5, 0.01 * (10 + 0 + 1)
    assert [offer.offer_mwh for offer in made[:3]] == pytest.approx([50.01, 50.01, 50.01 + 51 * step + lags])
    assert [offer.features["surplus_penalty_lag"] for offer in made] == [0, 0, 10, 10]


def test_lags_come_from_the_latest_period_with_both_prices_however_long_ago():
    table = simulated_table(days=9, rule="two_price")
    table.surplus[9], table.shortfall[9] = 7.0, 2.0
    table.shortfall[10:] = np.nan

    features = offers(table, "olnv")[-1].features

    assert (features["surplus_penalty_lag"], features["shortfall_penalty_lag"]) == (7.0, 2.0)


def test_a_period_is_offered_without_an_outcome_but_not_without_a_forecast():
    table = simulated_table(days=1)
    table.production_mwh[3] = table.surplus[4] = table.forecast_mwh[5] = np.nan

    made = offers(table, "olnv")

    assert [offer.delivery_start.hour for offer in made] == [hour for hour in range(24) if hour != 5]


def test_olnv_starts_at_fit_until_and_others_have_learned_by_then():
    strategies = choose_strategies(["olnv", "mean"])
    backtest = run_backtest(simulated_table(days=6), BacktestOptions(100, fit_until=FIT_UNTIL), strategies)
    fresh = {name: each.build(backtest.history.features, 60).weights() for name, each in strategies.items()}

    assert backtest.runs["olnv"].weights[120] == fresh["olnv"]
    assert backtest.runs["mean"].weights[120] != fresh["mean"]
    assert backtest.offers("mean")[0].delivery_start == FIT_UNTIL


@pytest.mark.parametrize("name", CHOICES)
def test_offers_stay_in_bounds_and_scale_with_the_farm(name):
    small, large = (
        np.array(
            [
                offer.offer_mwh / mw
                for offer in offers(
                    simulated_table(8, capacity_mw=mw), name, capacity_mw=mw, fit_until=FIT_UNTIL
                )
            ]
        )
        for mw in (2, 2000)
    )
    assert len(small) == 72
    assert 0 <= small.min() <= small.max() <= 1
    assert small == pytest.approx(large, abs=1e-6)


def test_a_strategy_offers_the_same_alone_and_in_company():
    table = simulated_table(days=4)
    together = run_backtest(table, BacktestOptions(100), choose_strategies(list(CHOICES)))
    for name in CHOICES:
        assert together.offers(name) == offers(table, name)


def test_lp_offers_the_forecast_until_it_has_enough_history():
    made = offers(simulated_table(days=6), "lp")
    assert made[30].offer_mwh == pytest.approx(made[30].forecast_mwh)
    assert made[-1].offer_mwh != pytest.approx(made[-1].forecast_mwh)


def test_lp_forgets_what_has_left_its_window():
    table, other = simulated_table(days=12), simulated_table(days=12)
    other.production_mwh[:48] = 0.0

    def last_offer(each, days):
        return offers(each, "lp", f"lp.window_days={days}")[-1].offer_mwh

    assert last_offer(table, 5) == pytest.approx(last_offer(other, 5))
    assert last_offer(table, 180) != pytest.approx(last_offer(other, 180))


def test_settings_are_read_as_json_and_reach_into_tables():
    texts = ["olnv.alpha=5", "olnv.anchor=[2, 3]", "olnv.initial_weights.a.b=0", "olnv.initial_weights.c=1"]
    expected = OlnvSettings(alpha=5, anchor=(2, 3), initial_weights={"a.b": 0, "c": 1})
    assert choose_strategies(["olnv"], texts) == {"olnv": expected}


REFERENCES = {
    "dk2, lag 1": (
        "dk2-2019-two-price",
        2019,
        3,
        1,
        8.34,
        {"olnv": 40.4, "lp": 37.8, "lp2": 1.6, "fx": 43.2},
    ),
    "dk2, lag 3": ("dk2-2019-two-price", 2019, 3, 3, 15.09, {"olnv": 7.5, "lp": 4.4, "lp2": 4.6, "fx": 14.9}),
    "dk1, lag 3": ("dk1-2024-2025-single-price", 2024, 4, 3, 128.31, {"olnv": -4.2}),
}


@pytest.mark.parametrize(
    ("name", "year", "month", "lag", "cost_eur", "cuts"), REFERENCES.values(), ids=REFERENCES
)
def test_real_tables_give_the_reference_figures(windbid, shared, name, year, month, lag, cost_eur, cuts):
    result = windbid(
        *("backtest", shared / "data/tables" / f"{name}.csv", "--capacity-mw=100", f"--lag={lag}", "--json"),
        *(f"--fit-until={year}-{month:02}-01", f"--score-from={year}-07-01"),
        *(f"--strategy={strategy}" for strategy in cuts),
    )

    scores = json.loads(result.out)["strategies"]
    assert scores["forecast"]["penalty_cost_eur"] == pytest.approx(cost_eur, rel=0.01)
    assert {each: scores[each]["improvement_pct"] for each in cuts} == pytest.approx(cuts, abs=1.5)
    if "single" in name:
        assert scores["forecast"]["deviation_cost_eur_per_mwh"] == pytest.approx(2.60, abs=0.03)
        assert scores["olnv"]["gain_eur_per_mwh"] == pytest.approx(0.23, abs=0.02)
