"""Simulated farms that do and do not hold back at negative prices, and recorded ones that do not."""

import csv
import gzip
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.support.weather import daily_runs, production_pct
from tests.support.world import simulate
from windbid.backtesting.dataset.weather_forecast import forecast_from_runs
from windbid.backtesting.engine.history import History
from windbid.backtesting.engine.options import BacktestOptions
from windbid.files import ReadOptions, Source, read_table
from windbid.forecasting.held_back import held_back
from windbid.market.periods import DAY, epoch_s
from windbid.market.table import Table

FARM = simulate(30)
HOURS = np.arange(len(FARM))
PRICE = np.where((HOURS % 24 // 5 == 2) & (HOURS // 24 % 3 != 0), -10.0, 50.0)  # two middays in three


@pytest.mark.parametrize("share", [0, 1 / 6, 0.5])
def test_a_stop_or_a_cut_is_noticed_and_measured(share):
    found = held_back(np.where(PRICE < 0, share, 1) * FARM.production_mwh, FARM.forecast_mwh, PRICE, 60)
    assert (found.output_pct, found.days) == (pytest.approx(100 * share, abs=5), 20)


@pytest.mark.parametrize(
    "share",
    [1, 0.3, np.where(HOURS < 24 * 20, 0, 1), np.where((PRICE < 0) & (HOURS < 72), 0, 1), np.nan],
    ids=["running", "a high forecast", "a long outage", "two stops", "no readings"],
)
def test_other_shortfalls_raise_no_alarm(share):
    assert held_back(share * FARM.production_mwh, FARM.forecast_mwh, PRICE, 60) is None


def test_no_season_of_a_recorded_farm_raises_an_alarm(shared):
    with gzip.open(shared / "data/energinet/ProductionMunicipalityHour.csv.gz", "rt") as file:
        small_mwh = {row["HourUTC"]: float(row["OnshoreWindMWh"] or "nan") for row in csv.DictReader(file)}
    paths = sorted((shared / "data/tables").glob("*.csv"))
    assert paths
    for path in paths:
        table = read_table(Source.from_path(path), ReadOptions(), capacity_mw=100)
        per_hour = 60 // table.period_minutes
        small = [
            small_mwh.get(f"{table.start_of(row):%Y-%m-%dT%H}:00:00", np.nan) for row in range(len(table))
        ]
        for farm_pct in (table.production_mwh * per_hour, np.array(small) / 0.17):
            columns = np.array([farm_pct, table.forecast_mwh * per_hour, table.forward_price])
            for days in (90, 1000):
                for first in range(0, len(table), 30 * 24 * per_hour):
                    season = columns[:, first : first + days * 24 * per_hour]
                    assert held_back(*season, table.period_minutes) is None


def test_a_backtests_weather_forecast_is_not_lowered_by_a_cut_and_reads_no_later_price():
    first, price = datetime(2025, 3, 19, tzinfo=UTC), PRICE[: 20 * 24]
    wind_mwh = production_pct(epoch_s(first) + 3600 * np.arange(len(price)), 60) / 5
    cut_mwh, runs = np.where(price < 0, wind_mwh / 6, wind_mwh), daily_runs(first - 2 * DAY, 22)

    def forecast_mwh(production_mwh, known_price):
        table = Table(first, 60, "single_price", production_mwh, price * np.nan, known_price, price, price)
        return forecast_from_runs(table, BacktestOptions(20, gate="day_ahead"), runs).table.forecast_mwh

    whole, cut = forecast_mwh(wind_mwh, price), forecast_mwh(cut_mwh, price)
    unnoticed = forecast_mwh(cut_mwh, price * np.nan)
    late_middays = (price < 0) & (np.arange(len(price)) >= 14 * 24)
    assert np.array_equal(cut, forecast_mwh(np.where(price < 0, np.nan, wind_mwh), price))
    assert unnoticed[late_middays].mean() < cut[late_middays].mean() - 0.5
    assert np.array_equal(whole, forecast_mwh(wind_mwh, price * np.nan))
    assert np.array_equal(cut, forecast_mwh(cut_mwh, np.append(price[:-48], -abs(price[-48:]))))


@pytest.mark.parametrize("fit", [{"refit": True}, {"fit_until": FARM.start_of(24 * 25)}])
def test_a_cut_does_not_lower_the_enhanced_forecast_from_the_weather(fit):
    def midday_pct(share, source):
        production_mwh = np.where(PRICE < 0, share, 1) * FARM.production_mwh
        table = replace(
            FARM,
            production_mwh=production_mwh,
            forward_price=PRICE,
            forecast_source=source,
            weather_learned_s=0,
        )
        return History(table, BacktestOptions(100, **fit)).own.forecast_pct[24 * 25 + 10 :: 24].mean()

    assert midday_pct(1 / 6, "weather") == pytest.approx(midday_pct(1, "weather"), rel=0.04)
    assert midday_pct(1 / 6, "own") < 0.92 * midday_pct(1, "own")


@pytest.mark.parametrize(
    ("learned_s", "hours", "is_enhanced"), [(0, 0, True), (0, 24, False), (np.inf, 0, False)]
)
def test_only_a_learned_weather_forecast_with_a_fresh_reading_is_refitted(learned_s, hours, is_enhanced):
    table = replace(FARM, forecast_source="weather", weather_learned_s=learned_s)
    own = History(table, BacktestOptions(100, meter_delay_hours=hours, refit=True)).own
    assert np.array_equal(own.forecast_pct, own.raw_forecast_pct) != is_enhanced
