"""A simulated farm's backtest with `refit`, beside the replay of the TOML that it prints."""

import tomllib
from datetime import UTC, datetime

import numpy as np
import pytest

import windbid
from app.controls.asset_changes import apply_declared
from app.ledger import order_rows, period_rows
from app.replay.plan import choose_assets, read_plan
from app.replay.runner import replayed
from app.uploads.farm_data import take_rows
from tests.support.history import fetch
from tests.support.processes import IS_LONG
from tests.support.rig import DAY, HOUR, TestMarket
from tests.support.world import simulate
from windbid.backtesting.engine.meter_delay import FREQUENT
from windbid.files import FarmRow
from windbid.history import market_values
from windbid.history.area_table import price_columns
from windbid.market.markets import covers
from windbid.market.periods import MINUTE, epoch_s, iso, period_starts
from windbid.market.series import Window
from windbid.market.values import INTRADAY_PRICE, Publication
from windbid.strategies.builtin import SETTINGS_BY_NAME

FIRST = datetime(2025, 10, 24, tzinfo=UTC)  # of the replay, which passes the 25-hour day
SINCE = FIRST - 9 * DAY  # enough for a warm-up on the farm's own history


def both(open_rig, folder, days, minutes=60, strategy="forecast", forecasts_at=SINCE - 2 * DAY, **options):
    """Return the backtest's history, its offers, and the replay's periods and last orders by row."""
    end = FIRST + (int(days) + 3) * DAY
    starts, farm = list(period_starts(SINCE, end, minutes)), simulate((end - SINCE).days, minutes)
    farm.production_mwh[200:204] = farm.production_mwh[-70:-68] = np.nan
    # A new asset never learns the periods between its warm-up's last reading and its first offer.
    unread_from = FIRST - (options.get("meter_delay_hours", 0) + 1) * HOUR
    offered_from = FIRST + (22 * HOUR if options.get("gate") == "day_ahead" else HOUR + minutes * MINUTE)
    farm.production_mwh[starts.index(unread_from) : starts.index(offered_from)] = np.nan
    url = f"sqlite:///{folder}/history.db"
    rig = open_rig(url, now=end + 9 * DAY)
    rig.market = TestMarket(SINCE)
    fetch(rig, SINCE, end)
    with rig.database.write() as connection:
        window = Window.between(SINCE, end, minutes, rig.clock.now)
        columns = price_columns(rig.service.market(connection, rig.clock.now), "DK1", "single_price", window)
        for seed, market in enumerate(options.get("markets", ())[1:]):
            name = INTRADAY_PRICE[market]
            columns[name] = columns["forward_price"] + np.random.default_rng(seed).normal(0, 25, len(starts))
            is_covered = np.array([covers(market, start) for start in starts])
            known_s = [epoch_s(Publication().usual_time(name, start, minutes)) for start in starts]
            rows = np.column_stack([window.starts_s, np.full(len(starts), minutes), columns[name], known_s])
            market_values.add(connection, name, "DK1", rows[is_covered])
            columns[name][~is_covered] = np.nan
    columns |= {"production_mwh": farm.production_mwh, "forecast_mwh": farm.forecast_mwh}
    lines = [["time", *columns], *zip(map(iso, starts), *columns.values(), strict=True)]
    (folder / "farm.csv").write_text("\n".join(",".join(map(str, line)) for line in lines).replace("nan", ""))
    asked = {"strategies": [strategy], "score_from": FIRST, "refit": True, "regret": False}
    result = windbid.backtest(folder / "farm.csv", capacity_mw=100, **asked, **options)

    asset = tomllib.loads(result.toml())["assets"]["my-farm"] | {
        "strategy": {"name": strategy},
        "shadows": [],
    }
    schedule = FREQUENT.model_dump() if "[schedule]" in result.toml() else {}
    rig = open_rig(url, now=SINCE - 2 * DAY, config={"assets": {"farm": asset}, "schedule": schedule})
    apply_declared(rig.service, only_if_empty=False)
    forecasts = [
        FarmRow(start, mwh, None) for start, mwh in zip(starts, farm.forecast_mwh.tolist(), strict=True)
    ]
    readings = [
        FarmRow(start, None, mwh)
        for start, mwh in zip(starts, farm.production_mwh.tolist(), strict=True)
        if not np.isnan(mwh)
    ]
    for rig.clock.now, rows in ((forecasts_at or end, forecasts), (end, readings)):
        with rig.service.desk() as work:
            take_rows(work, "farm", rows, correction=True)
    with rig.database.read() as connection:
        config = choose_assets(connection, rig.service.config, (), is_default_config=False)
        plan = read_plan(connection, config, FIRST, FIRST + days * DAY)
    with replayed(plan, folder / "scratch.db") as service, service.database.read() as connection:
        periods = period_rows.page(connection, "farm")
        orders = [each.order for each in order_rows.between(connection, ["farm"], FIRST, end)]
    history, row_of = result.ledger.backtest.history, {start: row for row, start in enumerate(starts)}
    return (
        history,
        result.ledger.backtest.runs[strategy].offer_pct / 100 * history.capacity_mwh,
        {row_of[each.delivery_start]: each for each in periods if each.basis and each.status == "offered"},
        {(row_of[each.delivery_start], each.market): each for each in orders},
    )


def test_a_fortnight_is_ordered_as_in_its_backtest(open_rig, tmp_path):
    markets = ["day_ahead", *INTRADAY_PRICE] if IS_LONG else ["day_ahead", "ida3", "continuous"]
    history, _, _, orders = both(open_rig, tmp_path, 14, markets=markets, meter_delay_hours=2, price_floor=40)
    trading, forecast_mwh = history.trading(40), history.table.forecast_mwh
    tested = {
        (row, markets[trading.market[step, at]]): (price, trading.volume_mwh[step, at])
        for at, row in enumerate(history.scored_rows.tolist())
        for step in range(len(markets))
        if row >= history.score_row + 22  # the replay began too late for its first day's auction
        and not np.isnan(price := history.markets.prices[trading.market[step, at], row])
        and (row, markets[trading.market[step, at]]) in orders
    }
    assert len(tested) > 13 * 24 * (len(markets) - 0.6)
    assert 0.02 < np.mean([price < 40 for price, _ in tested.values()]) < 0.5
    traded_mwh = {
        key: orders[key].volume_mwh if price >= 40 else orders[key].volume_below_limit_mwh
        for key, (price, _) in tested.items()
    }
    assert traded_mwh == pytest.approx({key: mwh for key, (_, mwh) in tested.items()}, abs=1e-6)
    assert np.mean([abs(orders[key].forecast_mwh - forecast_mwh[key[0]]) for key in tested]) > 1


@pytest.mark.parametrize(
    ("days", "options"),
    [
        (0.25, {"minutes": 15, "strategy": "olnv"}),
        (1.5, {"strategy": "quantile", "meter_delay_hours": 14}),
        (1.5, {"strategy": "olnv", "gate": "day_ahead"}),
    ],
)
def test_a_strategy_offers_as_in_its_backtest(open_rig, tmp_path, days, options):
    history, offer_mwh, periods, _ = both(open_rig, tmp_path, days, **options)
    rows = list(periods)
    assert len(rows) >= 24
    forecast_mwh = (history.own.forecast_pct[rows] / 100 * history.capacity_mwh).tolist()
    assert [each.forecast_mwh for each in periods.values()] == pytest.approx(forecast_mwh, abs=1e-6)
    assert [each.basis["strategy_mwh"] for each in periods.values()] == pytest.approx(
        offer_mwh[rows].tolist(), abs=1e-6
    )


def test_no_auction_offer_sees_a_forecast_from_after_its_gate(open_rig, tmp_path, monkeypatch):
    """Stored afterwards, the next day's forecast comes after the gate, as a backtest takes it to."""
    mean, seen = type(SETTINGS_BY_NAME["mean"]().build(("intercept", "forecast"), 60)), {}
    offer_pct = mean.offer_pct

    def noted(self, inputs):
        seen.setdefault(round(inputs.forecast_pct, 6), []).append(dict(inputs.signals))
        return offer_pct(self, inputs)

    monkeypatch.setattr(mean, "offer_pct", noted)
    history, _, periods, _ = both(
        open_rig, tmp_path, 1.5, strategy="mean", forecasts_at=None, gate="day_ahead"
    )
    assert len(periods) >= 24
    for row in periods:
        tested, live = seen[round(history.own.forecast_pct.item(row), 6)]
        assert live == pytest.approx(tested, abs=1e-6)
        assert ("raw_after" in live) == (live["hour"] != 23)
