"""Backtests in several markets. Every intraday price here is simulated."""

import csv
import json
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import windbid as library
from app.assets.config import read_config
from tests.support.tables import simulated_table, write_csv
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.runner import run_backtest
from windbid.backtesting.engine.strategy_choice import choose_strategies
from windbid.backtesting.scores.costs import BacktestLedger
from windbid.backtesting.scores.summary import summarise
from windbid.errors import InvalidInputError
from windbid.market.markets import MARKETS
from windbid.market.periods import epoch_s, iso
from windbid.market.table import IssuedForecasts

DENMARK, HOUR = ZoneInfo("Europe/Copenhagen"), timedelta(hours=1)
AUCTIONS = list(MARKETS[:4])


def gate(market, start):
    """Return when a market closes, from the market rules alone, or None if it does not trade the period."""
    local = start.astimezone(DENMARK)
    if market == "continuous":
        return start - HOUR
    if market == "ida3":
        return local.replace(hour=10, minute=0).astimezone(UTC) if local.hour >= 12 else None
    clock = {"day_ahead": 12, "ida1": 15, "ida2": 22}[market]
    return (local - timedelta(days=1)).replace(hour=clock, minute=0).astimezone(UTC)


def earned(period, markets, floor=None, fee=0.0):
    """Trade one period by hand. Return its revenue and its imbalance."""
    position = money = 0.0
    stopped = floor is not None and period["prices"]["day_ahead"] < floor
    for market in markets:
        closes, price = gate(market, period["start"]), period["prices"].get(market)
        if closes is None or price is None:
            continue
        out = [mwh for issued, mwh in sorted(period["issues"]) if issued < closes]
        stopped = floor is not None and price < floor
        wanted = 0.0 if stopped else max(out[-1], 0.0) if out else position
        money, position = money + (wanted - position) * price, wanted
    imbalance = (min(period["production"], 0.0) if stopped else period["production"]) - position
    return money + imbalance * period["imbalance_price"] - fee * abs(imbalance), abs(imbalance)


def totals(periods, markets, **terms):
    return np.sum([earned(period, markets, **terms) for period in periods], axis=0)


@pytest.fixture(scope="module")
def periods():
    """Sixteen days around the 25-hour one, with low prices, gaps in them, and forecasts that improve."""
    table, dice = simulated_table(days=16), np.random.default_rng(1)
    return [
        {
            "start": (start := table.start_of(row)),
            "production": table.production_mwh.item(row),
            "imbalance_price": (price := table.forward_price.item(row) - 40) - table.surplus.item(row),
            "prices": {"day_ahead": price}
            | {market: round(price + dice.normal(0, 9), 2) for market in MARKETS[1:] if dice.random() < 0.9},
            "issues": [
                (
                    start - hours * HOUR,
                    min(max(table.production_mwh.item(row) + dice.normal(0, hours / 3), 0), 100),
                )
                for hours in (36, 24, 12, 5, 2, 1)
            ],
        }
        for row in range(len(table))
    ]


@pytest.fixture(scope="module")
def files(periods, tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole-day")
    prices = ["forward_price", *(f"{market}_price" for market in MARKETS[1:])]
    tables = {
        "farm.csv": [["time", "production_mwh", "imbalance_price", *prices]]
        + [
            [iso(p["start"]), p["production"], p["imbalance_price"], *map(p["prices"].get, MARKETS)]
            for p in periods
        ],
        "forecast.csv": [["issued_at", "time", "forecast_mwh"]]
        + [[iso(issued), iso(p["start"]), mwh] for p in periods for issued, mwh in p["issues"]],
    }
    for name, rows in tables.items():
        with (folder / name).open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    return [folder / name for name in tables]


def backtest(table, **options):
    return library.backtest(
        table, **{"capacity_mw": 100, "regret": False, "strategies": ["forecast"]} | options
    )


@pytest.mark.parametrize("floor", [None, 0.0])
@pytest.mark.parametrize("markets", [None, AUCTIONS, ["ida3", "day_ahead"], ["ida2", "continuous"], ["ida3"]])
def test_the_later_markets_gain_what_a_separate_calculation_gives(periods, files, markets, floor):
    summary = backtest(files, markets=markets, price_floor=floor, imbalance_fee=0.5).summary()
    listed, terms = [each for each in MARKETS if each in (markets or MARKETS)], {"floor": floor, "fee": 0.5}
    assert (summary["markets"], summary["periods"], summary["stand_in_price"]) == (
        listed,
        len(periods),
        False,
    )
    before, after = totals(periods, ["day_ahead"], **terms), totals(periods, listed, **terms)
    intraday, unfloored_eur = summary["intraday"], totals(periods, listed, fee=0.5)[0]
    assert intraday["gain_eur"] == pytest.approx(after[0] - before[0], abs=0.005)
    assert [intraday["imbalance_before_mwh"], intraday["imbalance_after_mwh"]] == pytest.approx(
        [before[1], after[1]]
    )
    assert summary["strategies"]["forecast"]["revenue_eur"] == pytest.approx(unfloored_eur)
    if floor is not None:
        assert summary["floor"]["saving_eur"] == pytest.approx(after[0] - unfloored_eur)
    for split in ("markets", "months"):
        assert sum(each["gain_eur"] for each in intraday[split]) == pytest.approx(intraday["gain_eur"])


def test_each_market_adds_to_those_before_it_and_the_worst_day_is_danish(periods, files):
    intraday = backtest(files, price_floor=0).summary()["intraday"]
    so_far_eur = [totals(periods, MARKETS[:count], floor=0)[0] for count in range(1, 6)]
    assert [each["gain_eur"] for each in intraday["markets"]] == pytest.approx(np.diff(so_far_eur))
    days = {}
    for period in periods:
        day = period["start"].astimezone(DENMARK).date().isoformat()
        days[day] = days.get(day, 0) + earned(period, MARKETS, 0)[0] - earned(period, ["day_ahead"], 0)[0]
    assert intraday["worst_day"] == {
        "day": min(days, key=days.get),
        "gain_eur": pytest.approx(min(days.values())),
    }


def test_a_strategy_gains_at_the_last_markets_price_and_not_without_one(periods, files):
    columns = backtest(files, markets=AUCTIONS, strategies=["quantile"]).columns()
    own = columns["strategy"] == "quantile"
    lean_mwh = (columns["offer_mwh"] - columns["forecast_mwh"])[own]
    last = [p["prices"].get("ida3" if gate("ida3", p["start"]) else "ida2") for p in periods]
    spread = [
        0 if price is None else price - p["imbalance_price"] for p, price in zip(periods, last, strict=True)
    ]
    assert columns["gain_eur"][own] == pytest.approx(lean_mwh * spread)
    assert lean_mwh[np.equal(spread, 0)].any()


@pytest.mark.parametrize(("name", "market"), [("day_ahead", "day_ahead"), ("rolling", "continuous")])
def test_a_single_gate_sees_the_newest_issue_that_was_out(periods, files, name, market):
    unread = {"farm.csv": {"columns": {f"{each}_price": "" for each in MARKETS[1:]}}}
    result = backtest(files, gate=name, file_options=unread)
    known = [[each for each in p["issues"] if each[0] < gate(market, p["start"])] for p in periods]
    newest = [max(issues)[1] for issues in known if issues]
    assert result.columns()["forecast_mwh"] == pytest.approx(newest)
    assert result.summary()["intraday"] is None


@pytest.mark.parametrize("markets", [MARKETS, MARKETS[:4]])
def test_nothing_unknown_at_a_gate_moves_its_order(markets):
    table, dice = simulated_table(days=9), np.random.default_rng(2)
    starts_s, rows = epoch_s(table.first_start) + 3600 * np.arange(len(table)), np.arange(len(table))
    issued_s = np.concatenate([starts_s - hours * 3600.0 for hours in (40, 20, 8, 1.5)])
    order = issued_s.argsort()
    issues = IssuedForecasts(
        np.tile(rows, 4)[order],
        issued_s[order],
        np.tile(table.forecast_mwh, 4)[order] * dice.uniform(0.8, 1, len(order)),
    )
    table = replace(
        table,
        issues=issues,
        intraday_prices={each: table.forward_price + dice.normal(0, 9, len(rows)) for each in MARKETS[1:]},
    )
    options = BacktestOptions(100, fit_until=table.start_of(6 * 24), markets=markets)
    closes_s = {
        m: np.array([epoch_s(gate(m, table.start_of(row)) or table.first_start) for row in rows.tolist()])
        for m in MARKETS
    }

    def targets(of):
        run = run_backtest(of, options, choose_strategies(["olnv", "nowcast"]))
        earlier = run.history.trading(None).position_mwh
        offers = [each.offer_pct[run.history.scored_rows] for each in run.runs.values()]
        return run.history, earlier, np.array(offers)

    history, positions, offers = targets(table)
    scored = history.scored_rows
    gates_s = np.array([closes_s[market][scored] for market in markets])
    for cut_s in np.unique(gates_s[:, 12:40:9])[1:].tolist():

        def after(known_s, values, cut_s=cut_s):
            return np.where(known_s >= cut_s, values * 0.5 + 3, values)

        changed = replace(
            table,
            production_mwh=after(starts_s + 3600, table.production_mwh),
            surplus=after(starts_s + 3600, table.surplus),
            shortfall=after(starts_s + 3600, table.shortfall),
            forward_price=after(closes_s["day_ahead"], table.forward_price),
            intraday_prices={m: after(closes_s[m], prices) for m, prices in table.intraday_prices.items()},
            issues=issues._replace(forecast_mwh=after(issues.issued_s, issues.forecast_mwh)),
        )
        _, moved_positions, moved_offers = targets(changed)
        is_closed = np.sort(np.where(gates_s > starts_s[0], gates_s, gates_s.max(axis=0)), axis=0) <= cut_s
        assert (moved_positions == positions)[is_closed].all()
        assert (moved_offers == offers)[:, is_closed[-1]].all()
        assert (moved_positions != positions).any()


def test_the_verdict_and_the_toml_follow_the_markets(windbid, files, tmp_path):
    asked = (
        "backtest",
        *files,
        "--capacity-mw=100",
        "--no-regret",
        "--market=ida2",
        "--market=day_ahead",
        "--price-floor=0",
    )
    out, intraday = windbid(*asked).out, json.loads(windbid(*asked, "--json").out)["intraday"]
    verdict, toml = out.split("\n\n# The asset")[0], out[out.index("[assets") : out.index("Scored:")]
    for words in (
        f"{abs(intraday['gain_eur']):,.0f} EUR",
        intraday["worst_day"]["day"],
        "taken to move no price",
        "last market has no price",
    ):
        assert words in verdict
    assert "stand-in" not in out
    (tmp_path / "windbid.toml").write_text(toml)
    assert read_config(tmp_path / "windbid.toml").assets["my-farm"].markets == ["day_ahead", "ida2"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"markets": ["ida4"]}, "markets"),
        ({"markets": ["ida1"]}, "No file has ida1_price"),
        ({"markets": AUCTIONS, "lag": 3}, "--lag needs --market continuous"),
        ({"markets": AUCTIONS, "forecast_issued": "at_gate"}, "would see a later forecast"),
    ],
)
def test_markets_that_cannot_be_traded_are_refused(table_csv, options, cause):
    with pytest.raises(InvalidInputError, match=cause):
        backtest(table_csv, **options)


def test_the_verdict_counts_the_periods_that_no_market_trades(periods, files):
    unsold = sum("ida2" not in period["prices"] for period in periods)
    assert f"In {unsold} periods no market has a price" in str(backtest(files, markets=["ida2"]).verdict)


def test_the_day_ahead_market_alone_is_the_day_ahead_gate(table_csv):
    asked = {"strategies": ["olnv", "mean"], "fit_until": "2024-10-22", "price_floor": 40}
    by_gate, by_market = (
        backtest(table_csv, **asked, **way).summary()
        for way in ({"gate": "day_ahead"}, {"markets": ["day_ahead"]})
    )
    for name, score in by_gate["strategies"].items():
        assert by_market["strategies"][name]["revenue_eur"] == pytest.approx(score["revenue_eur"])
    assert by_market["floor"]["saving_eur"] == pytest.approx(by_gate["floor"]["saving_eur"])


def test_forecasts_with_and_without_issued_at_are_not_mixed(files, tmp_path):
    with pytest.raises(InvalidInputError, match="without issued_at"):
        backtest([files[1], write_csv(tmp_path / "table.csv", simulated_table(days=2))])


def test_the_exported_auctions_gain_what_a_separate_calculation_gives(shared, tmp_path):
    span = ("--first", "2025-09-20", "--last", "2025-10-31")
    subprocess.run(
        [sys.executable, shared / "tools/nordpool_standin.py", "--export", tmp_path, *span], check=True
    )
    table, exports, prices = shared / "data/tables/dk1-2025-quarters.csv", sorted(tmp_path.glob("*.csv")), {}
    for market, path in zip(AUCTIONS[1:], exports, strict=True):
        for line in path.read_text().splitlines()[1:]:
            start, _, price = line.split(";")
            local = datetime.strptime(start, "%d.%m.%Y %H:%M:%S").replace(tzinfo=DENMARK)
            is_repeat = (market, local.astimezone(UTC)) in prices
            prices[market, local.replace(fold=is_repeat).astimezone(UTC)] = float(price)
    with table.open() as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if all(
                row[name] for name in ("production_mwh", "forecast_mwh", "forward_price", "imbalance_price")
            )
        ]
    periods = [
        {
            "start": (start := datetime.fromisoformat(row["time"])),
            "production": float(row["production_mwh"]),
            "imbalance_price": float(row["imbalance_price"]),
            "prices": {each: prices.get((each, start)) for each in AUCTIONS}
            | {"day_ahead": float(row["forward_price"])},
            "issues": [(start - 48 * HOUR, float(row["forecast_mwh"]))],
        }
        for row in rows
    ]
    summary = backtest([table, *exports], price_floor=0).summary()
    expected_eur = totals(periods, AUCTIONS, floor=0)[0] - totals(periods, ["day_ahead"], floor=0)[0]
    assert (summary["markets"], summary["periods"]) == (AUCTIONS, len(periods))
    assert summary["intraday"]["gain_eur"] == pytest.approx(expected_eur, abs=0.005)
    assert abs(expected_eur) > 100


@pytest.mark.parametrize("offer_minutes", [15, 60])
def test_issues_of_any_length_are_shared_out_or_summed(files, tmp_path, periods, offer_minutes):
    rows = [
        f"{iso(issued)},{iso(p['start'] + half * HOUR / 2)},{mwh / 2}"
        for p in periods
        for issued, mwh in p["issues"]
        for half in (0, 1)
    ]
    (halves := tmp_path / "halves.csv").write_text("\n".join(["issued_at,time,forecast_mwh", *rows]))
    intraday = backtest([files[0], halves], markets=AUCTIONS, offer_minutes=offer_minutes).summary()[
        "intraday"
    ]
    assert intraday["gain_eur"] == pytest.approx(
        totals(periods, AUCTIONS)[0] - totals(periods, ["day_ahead"])[0]
    )


def test_stops_on_activations_count_on_both_sides():
    table = simulated_table(days=3, minutes=15)
    table = replace(table, intraday_prices={"ida2": table.forward_price[::-1]})

    def figures(**way):
        options = BacktestOptions(100, price_floor_eur_per_mwh=50, stop_on_imbalance=True, **way)
        summary = summarise(BacktestLedger(run_backtest(table, options, {})))
        return summary.scores["forecast"].revenue_eur + summary.floor.saving_eur, summary.intraday

    (alone_eur, _), (both_eur, intraday) = figures(gate="day_ahead"), figures(markets=("day_ahead", "ida2"))
    assert intraday.gain_eur == pytest.approx(both_eur - alone_eur)
    assert abs(intraday.gain_eur) > 100
