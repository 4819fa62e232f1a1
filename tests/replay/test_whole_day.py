"""A replay in several markets beside its backtest, on simulated prices."""

from datetime import UTC, datetime

import numpy as np
import pytest

import windbid
from app.controls.asset_changes import apply_declared
from app.ledger import order_rows, period_rows
from app.replay.plan import choose_assets, read_plan
from app.replay.runner import replayed, result_of
from app.uploads.farm_data import take_rows
from app.uploads.imports import read_downloads, store_downloads
from tests.support.history import fetch
from tests.support.processes import IS_LONG
from tests.support.rig import DAY, HOUR, METERED, NOON, ON_PAPER, TestMarket
from windbid.files import FarmRow, ReadOptions
from windbid.history.area_table import price_columns
from windbid.market.markets import MARKETS, covers
from windbid.market.periods import MINUTE, epoch_s, iso, period_starts
from windbid.market.series import Window
from windbid.sources.simulated_market import simulate

FIRST = datetime(2025, 10, 24, 22, tzinfo=UTC)  # the second day has 25 hours
ISSUED_BEFORE = (40 * HOUR, 20 * HOUR, 9 * HOUR, 3 * HOUR)
DOWNLOADS = {
    f"ida{n}": (f"AuctionPrice_2025_SIDC_IntradayAuction{n}_DK1_EUR_None.csv", "DK1 Price (EUR)")
    for n in (1, 2, 3)
}
DOWNLOADS["continuous"] = (
    "IntradayHourlyStatistics_2025_DK1_None.csv",
    "DK1 Average Price Last 3 H (EUR/MWh)",
)
LONG = pytest.mark.skipif(not IS_LONG, reason="a long trial: set WINDBID_TEST_LONG=1")


def write(path, header, rows):
    path.write_text("\n".join(",".join(map(str, row)) for row in [header, *rows]))
    return path


class Farm:
    """A metered farm's stored history. Each forecast came four times, and the prices were imported afterwards."""

    def __init__(self, open_rig, folder, days, **asset):
        self.folder, self.end, dice = folder, FIRST + days * DAY + HOUR, np.random.default_rng(0)
        config = {"assets": {"farm": METERED | {"markets": MARKETS, "meter_delay_hours": 1} | asset}}
        rig = self.rig = open_rig(f"sqlite:///{folder}/history.db", now=self.end + 9 * DAY, config=config)
        rig.market = TestMarket(FIRST - 2 * DAY)
        fetch(rig, FIRST - DAY, self.end + DAY)
        rig.tick()  # the service has run, so what is imported from now on is stored as late
        with rig.database.read() as connection:
            window = Window.between(FIRST, self.end, 60, rig.clock.now)
            self.prices = price_columns(
                rig.service.market(connection, rig.clock.now), "DK1", "single_price", window
            )
        self.starts = list(period_starts(FIRST, self.end, 60))
        self.cleared = {
            market: (self.prices["forward_price"] + dice.normal(0, 25, len(self.starts))).round(2)
            for market in DOWNLOADS
        }
        self.downloads = [self._download(market) for market in DOWNLOADS]
        store_downloads(rig.service, read_downloads(self.downloads, ReadOptions()), correction=False)
        self.production_mwh = dice.uniform(4, 16, len(self.starts))
        errors_mwh = dice.uniform(-1, 1, (len(ISSUED_BEFORE), len(self.starts))) * [[4], [3], [2], [1]]
        self.forecasts_mwh = self.production_mwh + errors_mwh

    def _download(self, market):
        name, heading = DOWNLOADS[market]
        rows = [
            [iso(quarter), iso(quarter + 15 * MINUTE), price]
            for start, price in zip(self.starts, self.cleared[market], strict=True)
            for quarter in period_starts(start, start + HOUR, 15)
            if covers(market, start)
        ]
        return write(self.folder / name, ["Delivery Start (UTC)", "Delivery End (UTC)", heading], rows)

    def issues(self):
        return sorted(
            (start - before, start, mwh)
            for before, issue_mwh in zip(ISSUED_BEFORE, self.forecasts_mwh.tolist(), strict=True)
            for start, mwh in zip(self.starts, issue_mwh, strict=True)
        )

    def replay(self, metered_mwh):
        """Return the replay's result, its periods, and the last order of each period and market."""
        rig, later, uploads = self.rig, self.rig.clock.now, {}
        apply_declared(rig.service, only_if_empty=False)
        for at, start, mwh in self.issues():
            uploads.setdefault(at, []).append(FarmRow(start, mwh, None))
        uploads[later] = [
            FarmRow(start, None, mwh) for start, mwh in zip(self.starts, metered_mwh.tolist(), strict=True)
        ]
        for rig.clock.now, rows in uploads.items():
            with rig.service.desk() as work:
                take_rows(work, "farm", rows, correction=True)
        with rig.database.read() as connection:
            config = choose_assets(connection, rig.service.config, (), is_default_config=False)
            plan = read_plan(connection, config, FIRST - 14 * HOUR, self.end + 3 * HOUR)
        with replayed(plan, self.folder / "scratch.db") as service, service.database.read() as connection:
            periods = {each.delivery_start: each for each in period_rows.page(connection, "farm")}
            orders = order_rows.between(connection, ["farm"], FIRST, self.end)
            last = {(each.order.delivery_start, each.order.market): each.order for each in orders}
            return result_of(service, plan).assets["farm"], [periods[start] for start in self.starts], last

    def backtest(self, issues, **options):
        table = zip(map(iso, self.starts), self.production_mwh, *self.prices.values(), strict=True)
        files = [
            write(self.folder / "farm.csv", ["time", "production_mwh", *self.prices], table),
            write(
                self.folder / "forecast.csv",
                ["issued_at", "time", "forecast_mwh"],
                [(iso(at), iso(start), mwh) for at, start, mwh in issues],
            ),
        ]
        return windbid.backtest([*files, *self.downloads], capacity_mw=20, regret=False, **options)


def volumes_mwh(result, floor):
    trading = result.ledger.backtest.history.trading(floor)
    return np.take_along_axis(trading.volume_mwh, trading.market.argsort(axis=0), axis=0).T


def traded_mwh(periods):
    return np.array(
        [
            [sum(t.volume_mwh for t in each.trades if t.market == market) for market in MARKETS]
            for each in periods
        ]
    )


@pytest.mark.parametrize("days", [1, pytest.param(31, marks=LONG)])
def test_the_same_issues_give_the_same_trades_in_every_market(open_rig, tmp_path, days):
    """The last forecast is right, so the service's enhancement learns nothing, and uses each issue as it is."""
    farm = Farm(open_rig, tmp_path, days, strategy={"name": "forecast"})
    farm.forecasts_mwh[-1] = farm.production_mwh
    (result, periods, _), backtest = (
        farm.replay(farm.production_mwh),
        farm.backtest(farm.issues(), strategies=["forecast"]),
    )
    assert traded_mwh(periods) == pytest.approx(volumes_mwh(backtest, None), abs=1e-9)
    assert np.abs(traded_mwh(periods)).max(axis=0).min() > 1
    assert sum(each.revenue_eur for each in periods) == pytest.approx(
        backtest.summary()["intraday"]["revenue_after_eur"], abs=0.005
    )
    assert result.gate == "day_ahead, ida1, ida2, ida3, continuous until 60 minutes before delivery"


@pytest.mark.parametrize("days", [2, pytest.param(31, marks=LONG)])
def test_a_farm_that_stops_earns_what_its_backtest_says(open_rig, tmp_path, days):
    """The service enhances its forecasts as it goes, so the backtest is given those that the orders rested on."""
    terms = {
        "strategy": {"name": "forecast"},
        "price_floor_eur_per_mwh": 70,
        "imbalance_fee_eur_per_mwh": 0.5,
    }
    farm = Farm(open_rig, tmp_path, days, **terms)
    is_stopped = farm.cleared["continuous"] < 70
    _, periods, orders = farm.replay(np.where(is_stopped, 0.0, farm.production_mwh))
    issues = [(each.made_at, each.delivery_start, each.forecast_mwh) for each in orders.values()]
    backtest = farm.backtest(issues, strategies=["forecast"], price_floor=70, imbalance_fee=0.5)
    assert 0 < is_stopped.mean() < 1
    assert traded_mwh(periods) == pytest.approx(volumes_mwh(backtest, 70), abs=1e-9)
    assert sum(each.revenue_eur for each in periods) == pytest.approx(
        backtest.summary()["intraday"]["revenue_after_eur"], abs=0.005
    )


def test_prices_that_are_imported_later_restate_a_paper_assets_period(open_rig, sqlite_url, tmp_path):
    rig = open_rig(sqlite_url)
    rig.put_asset(base=ON_PAPER | {"markets": ["continuous"]})
    rig.tick()
    rig.run(4)
    before = rig.line()
    day_ahead = simulate("forward_price", "DK1", epoch_s(NOON) + 900 * np.arange(4)).round(2).mean()
    name, heading = DOWNLOADS["continuous"]
    row = [iso(NOON), iso(NOON + HOUR), day_ahead + 10]
    path = write(tmp_path / name, ["Delivery Start (UTC)", "Delivery End (UTC)", heading], [row])
    store_downloads(rig.service, read_downloads([path], ReadOptions()), correction=False)
    rig.run(1)
    assert before["sold_mwh"] > 1
    assert rig.line()["revenue_eur"] - before["revenue_eur"] == pytest.approx(10 * before["sold_mwh"])
