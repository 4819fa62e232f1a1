"""A table sent through HTTP gives the backtest's offers."""

import pytest

from tests.support.rig import ok
from tests.support.tables import simulated_table
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.runner import run_backtest
from windbid.backtesting.engine.strategy_choice import choose_strategies

NAMES = ["olnv", "forecast", "mean", "quantile", "tilt"]


@pytest.mark.parametrize(("minutes", "days", "lag"), [(60, 6, 1), (60, 6, 3), (15, 2, 7)])
def test_every_online_strategy_offers_the_same_through_http(quick_rig, minutes, days, lag):
    table = simulated_table(days=days, minutes=minutes, capacity_mw=17)
    backtest = run_backtest(
        table, BacktestOptions(17, lag=lag, forecast_issued="at_gate"), choose_strategies(NAMES)
    )
    offers = backtest.offers("olnv")
    quick_rig.put_asset(
        capacity_mw=17,
        period_minutes=minutes,
        settlement="single_price",
        features=list(offers[0].features),
        shadows=[{"name": name} for name in NAMES[1:]],
    )
    for row, offer in enumerate(offers):
        if (past := row - lag) >= 0:
            prices = {
                "forward_price": table.forward_price[past],
                "imbalance_price": table.forward_price[past] - table.surplus[past],
            }
            ok(quick_rig.settle(table.start_of(past), production_mwh=table.production_mwh[past], **prices))
        inputs = {"forecast_mwh": table.forecast_mwh[row], "forward_price": table.forward_price[row]}
        answer = ok(
            quick_rig.offer(offer.delivery_start, features={"north": offer.features["north"]}, **inputs)
        )
        assert answer["offer_mwh"] == pytest.approx(offer.offer_mwh, abs=1e-9)
    candidates = [quick_rig.line(start=offer.delivery_start)["candidates_mwh"] for offer in offers]
    for name in NAMES:
        expected = [offer.offer_mwh for offer in backtest.offers(name)]
        assert [each[name] for each in candidates] == pytest.approx(expected, abs=1e-9), name
