import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import windbid as library
from app.assets.config import read_config
from tests.support.tables import simulated_table, write_csv
from windbid.backtesting.report.verdict import ChoiceEffect, asset_toml


@pytest.fixture(scope="module")
def quarters_csv(tmp_path_factory):
    """Prices so low that a floor of zero has work to do."""
    table = simulated_table(days=15, minutes=15)
    activations = table.activations._replace(price=table.activations.price - 50)
    cheap = replace(table, forward_price=table.forward_price - 50, activations=activations)
    return write_csv(tmp_path_factory.mktemp("verdict") / "farm.csv", cheap)


def backtest(table, **options):
    return library.backtest(table, capacity_mw=100, regret=False, **options)


@pytest.mark.parametrize(
    ("eur", "interval", "words"),
    [
        (1200, (5, 2000), "added 1,200 EUR. That is more than luck (95% interval: 5 to 2,000 EUR)."),
        (1200, (-5, 2000), "added 1,200 EUR. That cannot be told from luck (95% interval: -5 to 2,000 EUR)."),
        (-40, (-90, -2), "lost 40 EUR. That is more than bad luck (95% interval: -90 to -2 EUR)."),
        (0.4, None, "added 0.40 EUR. Telling that from luck takes 14 days with production."),
        (0, (0, 0), "changed nothing."),
    ],
)
def test_an_effect_is_judged_by_its_interval(eur, interval, words):
    assert str(ChoiceEffect("It", eur, interval)) == f"It would have {words}"


def test_the_unasked_floors_are_those_that_the_options_give(quarters_csv):
    floors = backtest(quarters_csv, strategies=["forecast"]).verdict.floors
    for stops in (False, True):
        asked = backtest(quarters_csv, strategies=["forecast"], price_floor=0, stop_on_imbalance=stops)
        assert floors[stops].eur == asked.summary()["floor"]["saving_eur"] != 0
        assert floors[stops].interval_eur[0] < floors[stops].eur < floors[stops].interval_eur[1]
        assert ("deliberate imbalance" in str(floors[stops])) == stops


def test_the_output_opens_with_the_money_and_ends_with_regret(windbid, table_csv):
    summary = backtest(table_csv).summary()
    forecast, olnv = summary["strategies"].values()
    out = windbid("backtest", table_csv, "--capacity-mw=100").out
    assert out.startswith(f"Offering the forecast would have earned {forecast['revenue_eur']:,.0f} EUR")
    in_order = [
        f"{abs(forecast['deviation_cost_eur_per_mwh'] * summary['production_mwh']):,.0f} EUR",
        f"{abs(olnv['gain_eur']):,.0f} EUR",
        "price floor of 0",
        "[assets.my-farm]",
        "Gain against",
        "Note:",
        "Regret,",
    ]
    assert sorted(in_order, key=out.index) == in_order


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (
            {},
            {
                "period_minutes": 15,
                "gate_minutes": 60,
                "price_floor_eur_per_mwh": 0,
                "stop_on_imbalance": False,
            },
        ),
        (
            {"gate": "day_ahead", "imbalance_fee": 0.5},
            {"gate": "day_ahead", "imbalance_fee_eur_per_mwh": 0.5},
        ),
        (
            {"lag": 9, "price_floor": -5, "stop_on_imbalance": True},
            {"gate_minutes": 90, "price_floor_eur_per_mwh": -5, "stop_on_imbalance": True},
        ),
    ],
)
def test_the_assets_toml_loads_with_the_backtests_terms(quarters_csv, tmp_path, options, expected):
    settings = {"olnv.eta": 0.01, "olnv.anchor": [2, 3], "olnv.initial_weights.north": 0.1}
    result = backtest(quarters_csv, strategies=["olnv", "fx"], settings=settings, **options)
    (tmp_path / "windbid.toml").write_text(result.toml())
    asset = read_config(tmp_path / "windbid.toml").assets["my-farm"]
    assert expected.items() <= asset.model_dump().items()
    assert (asset.strategies.keys(), asset.strategies["olnv"].eta) == ({"forecast", "olnv"}, 0.01)


@pytest.mark.parametrize(("low_eur", "chosen"), [(1, "quantile"), (-1, "forecast")])
def test_the_toml_trades_on_no_luck_and_no_deliberate_imbalance(table_csv, low_eur, chosen):
    result = backtest(table_csv, strategies=["tilt", "olnv", "quantile"])
    gains = {"tilt": (900, 1), "olnv": (500, -1), "quantile": (100, low_eur)}
    effects = {name: ChoiceEffect(name, eur, (low, 1000)) for name, (eur, low) in gains.items()}
    toml = asset_toml(
        result.ledger.backtest.history, result.figures, result.verdict._replace(strategies=effects)
    )
    assert f'strategy = {{ name = "{chosen}" }}' in toml


def test_a_gain_at_a_stand_in_price_is_not_judged_and_chooses_no_strategy(quarters_csv, tmp_path):
    result = backtest(quarters_csv, strategies=["nowcast"], report=tmp_path / "report.html")
    summary, effect = result.summary(), result.verdict.strategies["nowcast"]
    assert effect.interval_eur[0] > 0  # at a real price, that would be more than luck
    assert summary["stand_in_price"] is result.verdict.stand_in_price is True
    assert f"added {summary['strategies']['nowcast']['gain_eur']:,.0f} EUR at a stand-in price" in str(effect)
    assert 'strategy = { name = "forecast" }' in result.toml()
    for shown in (repr(result), (tmp_path / "report.html").read_text().split("</main>")[0]):
        assert ("luck" in shown, "continuous_price" in shown) == (False, True)


def test_the_day_ahead_price_stands_in_under_two_prices_too(table_csv):
    columns = {"up_price": "north_forecast_mwh", "down_price": "north_production_mwh", "imbalance_price": ""}
    result = backtest(table_csv, columns=columns)
    assert (result.summary()["settlement"], result.summary()["stand_in_price"]) == ("two_price", True)
    assert "luck" not in str(result.verdict)


def test_the_auction_and_penalties_alone_need_no_stand_in(table_csv):
    penalties = {
        "columns": {
            "surplus_penalty": "north_forecast_mwh",
            "shortfall_penalty": "north_production_mwh",
            "imbalance_price": "",
            "forward_price": "",
        }
    }
    for result in (backtest(table_csv, gate="day_ahead"), backtest(table_csv, **penalties)):
        assert (result.summary()["stand_in_price"], "stand-in" in repr(result)) == (False, False)
        assert "luck" in str(result.verdict)


@pytest.mark.parametrize(("bias", "chosen"), [(0.6, "mean"), (None, "forecast")])
def test_the_cut_in_imbalance_chooses_between_the_forecast_and_mean(tmp_path, bias, chosen):
    table = simulated_table()
    forecast_mwh = (
        table.production_mwh + np.random.default_rng(0).normal(0, 0.5, len(table))
        if bias is None
        else bias * table.forecast_mwh
    )
    result = backtest(
        write_csv(tmp_path / "farm.csv", replace(table, forecast_mwh=forecast_mwh)), strategies=["mean"]
    )
    forecast, mean = (each["imbalance_mwh"] for each in result.summary()["strategies"].values())
    assert f"imbalance by {abs(100 - 100 * mean / forecast):,.1f}%" in str(result.verdict)
    assert f'strategy = {{ name = "{chosen}" }}' in result.toml()


def test_the_reports_first_screen_holds_the_whole_verdict(quarters_csv, tmp_path):
    chromium = shutil.which("chromium") or pytest.skip("needs chromium")
    result = backtest(quarters_csv, report=tmp_path / "report.html")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page(offline=True, viewport={"width": 1280, "height": 720})
        page.goto((tmp_path / "report.html").as_uri(), timeout=120_000)
        box, shown = page.locator("#verdict").bounding_box(), " ".join(page.inner_text("#verdict").split())
        assert page.inner_text("pre") == result.toml()
    assert box["y"] + box["height"] < 720
    assert all(str(each) in shown for each in (result.verdict.earned, *result.verdict.effects))
