"""Energy and money by market, and the mark on what rests on a stand-in price."""

import csv
import io

import pytest
from openpyxl import load_workbook
from sqlalchemy import text
from typer.testing import CliRunner

from app.audit.differences import DifferenceError
from app.audit.verify import verify
from app.cli.main import cli
from app.reports import exports
from tests.support.markets import AFTERNOON, report, trade
from tests.support.rig import CALLER_DRIVEN, DAY, HOUR, ON_PAPER, START, ok, refused
from windbid.market.periods import MINUTE, iso

CALLER = CALLER_DRIVEN | {"settlement": "single_price", "strategy": {"name": "forecast"}}
DAYS_TRADES = [trade("a", "day_ahead", 10, 50), trade("b", "ida1", -3, -20), trade("c", "continuous", 1, 90)]
BY_MARKET = {"day_ahead": (10, 500), "ida1": (-3, 60), "continuous": (1, 90)}
OUTCOME = {"production_mwh": 7.5, "forward_price": 50, "imbalance_price": 20}


def rows(rig, path, separator=",", **query):
    answer = rig.http.get(path, params=query)
    assert answer.status_code == 200, answer.text
    return list(csv.DictReader(io.StringIO(answer.text), delimiter=separator))


def by_market(figures):
    return {name: (each["sold_mwh"], each["sales_eur"]) for name, each in figures["markets"].items()}


def in_columns(row):
    cells = {
        name: (row[f"{name}_sold_mwh"], row[f"{name}_sales_eur"]) for name in (*BY_MARKET, "ida2", "ida3")
    }
    return {name: tuple(map(float, pair)) for name, pair in cells.items() if any(map(float, pair))}


def trade_a_day(rig, asset="default"):
    rig.put_asset(asset, CALLER)
    ok(report(rig, *DAYS_TRADES, asset=asset))
    ok(rig.settle(AFTERNOON, asset=asset, **OUTCOME))


def order(rig, market, forecast_mwh, **more):
    ok(rig.offer(AFTERNOON, market=market, forecast_mwh=forecast_mwh, **more))


def test_every_report_splits_a_periods_trades_by_market_and_follows_a_cancellation(rig):
    trade_a_day(rig)
    (line,), (area,) = rig.get("/statement")["assets"], rig.get("/portfolio")["totals"]
    (ledger,) = rows(rig, "/assets/default/ledger.csv")
    assert by_market(line) == by_market(area) == in_columns(ledger) == BY_MARKET
    assert [line["revenue_eur"], area["netted_revenue_eur"], float(ledger["revenue_eur"])] == [640] * 3
    assert (line["stand_in_price"], area["stand_in_price"], ledger["stand_in_price"]) == (
        False,
        False,
        "false",
    )
    (schedule,) = rows(rig, "/schedule.csv")
    assert (schedule["sold_mwh"], schedule["ida1_sold_mwh"]) == ("8", "-3")

    ok(rig.http.delete("/assets/default/trades/c?correction=true"))
    for figures in (rig.get("/statement")["total"], *rig.get("/portfolio")["items"]):
        assert by_market(figures) == {"day_ahead": (10, 500), "ida1": (-3, 60)}
        assert figures["revenue_eur"] == 570
    verify(rig.database)
    with rig.database.write() as connection:
        connection.execute(text("UPDATE totals SET sales_eur = 61 WHERE strategy = 'ida1'"))
    with pytest.raises(DifferenceError, match="totals of 2025-11 for ida1: sales_eur"):
        verify(rig.database)


def test_each_form_of_the_statement_has_the_markets_after_its_old_columns(quick_rig):
    for asset in ("default", "other"):
        trade_a_day(quick_rig, asset)
    *_, line, total = rows(quick_rig, "/statement.csv")
    assert list(line)[20:25] == ["day_ahead_periods", "paper", "simulated", "archived", "is_total"]
    assert (in_columns(line), in_columns(total)["ida1"]) == (BY_MARKET, (-6, 120))
    sheet = load_workbook(io.BytesIO(quick_rig.http.get("/statement.xlsx").content)).active
    assert in_columns(dict(zip(*list(sheet.values)[:2], strict=True))) == BY_MARKET
    page = quick_rig.http.get("/statement.html").text
    assert 'Total · ida1</th><td data-label="Sold MWh">-6.000</td><td data-label="Sales EUR">120.00' in page
    said = CliRunner().invoke(
        cli, ["statement", "--month", "2025-11"], env={"WINDBID_DATABASE_URL": quick_rig.url}
    )
    assert "other: ida1 -3.000 60.00 1 0" in " ".join(said.output.split())


def test_netted_assets_with_several_trades_earn_what_one_asset_with_all_the_trades_would(quick_rig):
    rig, others = quick_rig, [trade("d", "day_ahead", 4, 50), trade("e", "ida2", -1, 35)]
    for asset, trades, produced_mwh in (("a", DAYS_TRADES, 7.5), ("b", others, 5)):
        rig.put_asset(asset, CALLER, imbalance_fee_eur_per_mwh=2)
        ok(report(rig, *trades, asset=asset))
        ok(rig.settle(AFTERNOON, asset=asset, **OUTCOME | {"production_mwh": produced_mwh}))
    rig.put_asset("quarters", CALLER, period_minutes=15)
    ok(rig.offer(AFTERNOON, asset="quarters", forecast_mwh=0))
    found = rig.get("/portfolio")
    assert found["totals"][0]["netted_revenue_eur"] == pytest.approx(650 + 165 + (12.5 - 11) * (20 - 2))
    assert [by_market(row)["ida2"] for row in found["items"]] == [(-0.25, -8.75)] * 4


def test_the_portfolio_judges_an_open_order_by_the_callers_day_ahead_price(rig):
    rig.put_asset(base=CALLER, markets=["day_ahead", "ida1"], price_floor_eur_per_mwh=0)
    order(rig, "day_ahead", 10)
    order(rig, "ida1", 7, forward_price=-5)
    assert rig.get("/portfolio")["totals"][0]["sold_mwh"] == rig.line(start=AFTERNOON)["sold_mwh"] == 0


@pytest.mark.parametrize(
    ("reported", "marked_markets", "is_gain_marked"),
    [([], ["ida1", "ida2"], True), (["ida2"], ["ida1"], False), (["ida1", "ida2"], [], False)],
)
def test_a_market_without_its_own_price_is_marked(quick_rig, reported, marked_markets, is_gain_marked):
    rig = quick_rig
    rig.put_asset(base=CALLER, markets=["day_ahead", "ida1", "ida2"])
    for market, forecast_mwh in (("day_ahead", 10), ("ida1", 7), ("ida2", 8)):
        order(rig, market, forecast_mwh)
    for market in reported:
        ok(report(rig, trade(market, market, {"ida1": -3, "ida2": 1}[market], 60)))
    ok(rig.settle(AFTERNOON, **OUTCOME))
    found, (area,) = rig.get("/statement"), rig.get("/portfolio")["totals"]
    total, is_marked = found["total"], bool(marked_markets)
    assert [name for name, each in total["markets"].items() if each["stand_in_periods"]] == marked_markets
    assert [name for name, each in area["markets"].items() if each["stand_in_price"]] == marked_markets
    assert sum(eur for _, eur in by_market(total).values()) == total["sales_eur"]
    marks = [total, area, rig.line(start=AFTERNOON), rig.get("/status")["assets"][0]["all_time"]]
    assert {each["stand_in_price"] for each in marks} == {is_marked}
    assert any("report your trades" in note for note in found["notes"]) == is_marked
    assert ("<small>at a stand-in price" in rig.http.get("/statement.html").text) == is_marked
    assert rig.get("/assets/default/scoreboard")["strategies"]["forecast"]["stand_in_price"] == is_gain_marked


def test_the_day_ahead_price_is_a_stand_in_only_after_its_auction(quick_rig):
    rig = quick_rig
    for gate in ("rolling", "day_ahead"):
        rig.put_asset(gate, ON_PAPER, gate=gate, strategy={"name": "forecast"})
        ok(rig.offer(AFTERNOON - 12 * HOUR, asset=gate, forecast_mwh=5))
    rig.tick()
    rig.tick(START + DAY)
    lines = {line["asset"]: line for line in rig.get("/statement")["assets"]}
    assert all(line["day_ahead_periods"] == line["periods"] > 0 for line in lines.values())
    assert {asset: (*line["markets"], line["stand_in_price"]) for asset, line in lines.items()} == {
        "rolling": ("continuous", True),
        "day_ahead": ("day_ahead", False),
    }


def test_trades_are_exported_in_pages_and_an_id_stays_text(rig, monkeypatch):
    monkeypatch.setattr(exports, "PAGE_TRADES", 2)
    rig.put_asset(base=CALLER)
    ids = ["=1+1", 'a,"b";c', " -2", "gone", "z"]
    ok(report(rig, *(trade(each, "ida1", -1.5, 20) for each in ids)))
    ok(rig.http.delete("/assets/default/trades/gone"))
    found = rows(rig, "/assets/default/trades.csv", ";", decimal="comma")
    assert sorted(row["id"] for row in found) == ["' -2", "'=1+1", 'a,"b";c', "z"]
    assert {(row["volume_mwh"], row["sales_eur"]) for row in found} == {("-1,5", "-30")}
    everything = rows(rig, "/assets/default/trades.csv", cancelled=True)
    assert [row["id"] for row in everything if row["cancelled"] == "true"] == ["gone"]
    assert rows(rig, "/assets/default/trades.csv", to=iso(AFTERNOON)) == []
    refused(rig.http.get("/assets/nobody/trades.csv"), 404, "asset")


def test_orders_are_exported_in_pages_with_the_replaced_ones_marked(rig, monkeypatch):
    monkeypatch.setattr(exports, "PAGE_ORDERED_PERIODS", 1)
    rig.put_asset(base=CALLER, markets=["day_ahead", "ida1"])
    for market, forecast_mwh in (("day_ahead", 9), ("day_ahead", 10), ("ida1", 7)):
        rig.clock.now += MINUTE
        order(rig, market, forecast_mwh)
    ok(rig.offer(AFTERNOON + HOUR, market="day_ahead", forecast_mwh=2))
    found = rows(rig, "/assets/default/orders.csv")
    assert [" ".join(row[name] for name in ("market", "volume_mwh", "replaced")) for row in found] == [
        "day_ahead 9 true",
        "day_ahead 10 false",
        "ida1 -3 false",
        "day_ahead 2 false",
    ]
    assert rows(rig, "/assets/default/orders.csv", to=iso(AFTERNOON + HOUR)) == found[:3]
