"""0.1.0's offers on a simulated table with gaps. The table's last five columns hold them."""

import csv
from datetime import UTC, datetime
from pathlib import Path

import pytest
from app.research.backtest import run_backtest
from app.research.choice import choose_strategies
from app.research.options import BacktestOptions

from windbid.files import ReadOptions, Source, read_table

TABLE = Path(__file__).with_name("offers_of_0.1.0.csv")


def assert_released(offers, column):
    rows = csv.DictReader(TABLE.read_text().splitlines())
    released = {datetime.fromisoformat(row["time"]): float(row[column]) for row in rows if row[column]}
    assert len(released) > 100
    assert {offer.delivery_start: offer.offer_mwh for offer in offers} == pytest.approx(released, abs=1e-10)


def test_its_documented_example_gives_the_same_offers():
    table = read_table(Source.from_path(TABLE), ReadOptions())
    backtest = run_backtest(table, BacktestOptions(capacity_mw=100, lag=1), choose_strategies(["olnv"]))
    assert_released(backtest.offers("olnv"), "example")


def test_its_strategies_give_the_same_offers_on_an_enhanced_forecast():
    names = ["olnv", "mean", "quantile", "tilt"]
    options = BacktestOptions(17, fit_until=datetime(2025, 3, 31, tzinfo=UTC))
    backtest = run_backtest(
        read_table(Source.from_path(TABLE), ReadOptions()), options, choose_strategies(names)
    )
    for name in names:
        assert_released(backtest.offers(name), name)
