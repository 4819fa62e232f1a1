from dataclasses import astuple, replace
from datetime import date, timedelta

import numpy as np
import pytest

from tests.support.tables import START, simulated_table
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.runner import run_backtest
from windbid.backtesting.engine.strategy_choice import choose_strategies
from windbid.backtesting.report.page import monthly_table
from windbid.backtesting.scores.costs import BacktestLedger, regrets
from windbid.backtesting.scores.summary import summarise
from windbid.market.settlement import DeliveredPeriod, one_price
from windbid.market.table import Table


def ledger_of(table, *names, capacity_mw=100, **asked):
    return BacktestLedger(
        run_backtest(table, BacktestOptions(capacity_mw, **asked), choose_strategies(names))
    )


def test_money_matches_a_sum_by_hand():
    production, forecast, forward, spread = np.array(
        [[10.0, 20, 30], [14, 15, 30], [50, 60, 70], [-10, -4, 9]]
    )
    table = Table(START, 60, "single_price", production, forecast, forward, spread, -spread)

    summary = summarise(ledger_of(table, lag=1, imbalance_fee_eur_per_mwh=1))

    # 4 MWh short lose 10 each, 5 MWh long win 4 each, and all 9 pay the fee.
    score = summary.scores["forecast"]
    assert score.penalty_cost_eur == pytest.approx(40 / 3)
    assert score.deviation_cost_eur_per_mwh == pytest.approx(29 / 60)
    assert score.revenue_eur == pytest.approx(3800 - 29)
    assert (score.imbalance_mwh, score.imbalance_pct_of_production) == pytest.approx((9, 15))
    assert astuple(summary.forecast_errors["forecast"]) == pytest.approx((12.5**0.5, 10, None))


@pytest.mark.parametrize("rule", ["single_price", "two_price"])
def test_gain_and_worst_day_are_those_of_the_services_settlement(rule):
    table = simulated_table(rule=rule)
    ledger = ledger_of(table, "olnv", imbalance_fee_eur_per_mwh=2)
    gain_eur = {}
    for row, offer in enumerate(ledger.backtest.offers("olnv")):
        forward = table.forward_price[row]
        imbalance = forward - table.surplus[row] if table.surplus[row] else forward + table.shortfall[row]
        delivery = DeliveredPeriod([table.production_mwh[row]], [one_price(forward, imbalance, rule)], 2)
        day = (offer.delivery_start + timedelta(hours=2 if row < 12 * 24 + 1 else 1)).date()
        gain = delivery.revenue_eur(offer.offer_mwh) - delivery.revenue_eur(offer.forecast_mwh)
        gain_eur[day] = gain_eur.get(day, 0) + gain

    summary = summarise(ledger)

    score, worst = summary.scores["olnv"], min(gain_eur, key=gain_eur.get)
    assert score.gain_eur_per_mwh == pytest.approx(sum(gain_eur.values()) / table.production_mwh.sum())
    assert (score.worst_day.day, score.worst_day.gain_eur) == (worst, pytest.approx(gain_eur[worst]))
    low, high = score.gain_interval_eur_per_mwh
    assert low < score.gain_eur_per_mwh < high
    october_eur = sum(eur for day, eur in gain_eur.items() if day < date(2024, 11, 1))
    months = {row[0]: row[-1] for row in monthly_table(ledger, summary).rows}
    assert (months["2024-10"], months["All"]) == (f"{october_eur:,.0f}", f"{score.gain_eur:,.0f}")


def test_each_period_left_out_is_counted_once_under_its_cause():
    table = simulated_table(days=3)
    table.production_mwh[[2, 30, 31, 32]] = np.nan
    table.forecast_mwh[[30, 31]] = np.nan
    table.surplus[[30, 33, 34]] = np.nan
    table.neighbours["north"].forecast_mwh[[34, 35]] = np.nan

    basis = summarise(ledger_of(table, score_from=START + timedelta(days=1))).basis

    causes = {"no_data": 1, "no_forecast": 1, "no_production": 1, "no_prices": 2, "no_neighbour_forecast": 1}
    assert (basis.periods, basis.left_out) == (48 - 6, causes)


def test_a_calm_table_without_penalties_has_no_ratios():
    table = simulated_table(days=15)
    table = replace(table, **dict.fromkeys(("production_mwh", "surplus", "shortfall"), np.zeros(len(table))))

    for score in ledger_of(table, "olnv", "lp", "lp2", "fx").scores().values():
        assert score.improvement_pct is score.gain_eur_per_mwh is score.gain_interval_eur_per_mwh is None


@pytest.mark.parametrize(
    ("words", "names", "asked"),
    [
        ("needs a faster market", [], {"lag": 2}),
        ("must have been issued by 12:00", [], {"gate": "day_ahead"}),
        ("not enhanced", [], {"fit_until": START + timedelta(hours=76)}),
        ("used as given", [], {"fit_until": None}),
        ("check --capacity-mw", [], {"capacity_mw": 1000}),
        ("interval needs 14", [], {"score_from": START + timedelta(days=15)}),
        ("fx is not tradable", ["fx"], {}),
        ("deliberate imbalance", ["tilt"], {}),
        ("--forecast-issued at_gate", ["mean"], {}),
    ],
)
def test_a_caveat_is_given_only_when_it_holds(words, names, asked):
    table, usual = simulated_table(), {"fit_until": START + timedelta(days=5)}
    assert words in " ".join(summarise(ledger_of(table, *names, **usual | asked)).notes)
    assert words not in " ".join(summarise(ledger_of(table, **usual)).notes)


def test_regret_grows_as_the_rival_gets_more_freedom():
    ledger = ledger_of(simulated_table(rule="two_price"), "olnv", "fx")
    olnv, fx = ledger.score("olnv"), ledger.score("fx")

    curve = regrets(ledger, partition_days=6, points=10)["olnv"]

    assert [(point.until - START).days for point in curve] == [6, 12, 18, 20]
    assert curve[0].static_eur == pytest.approx(curve[0].dynamic_eur)
    assert curve[-1].static_eur == pytest.approx(olnv.penalty_cost_eur - fx.penalty_cost_eur)
    assert curve[-1].static_eur < curve[-1].dynamic_eur < curve[-1].worst_case_eur
    assert curve[-1].worst_case_eur == pytest.approx(olnv.penalty_cost_eur)
    assert regrets(ledger, partition_days=6)["olnv"] == curve[-1:]
