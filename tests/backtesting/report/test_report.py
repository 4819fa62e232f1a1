import json
import resource
import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.support.tables import simulated_table
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.runner import run_backtest
from windbid.backtesting.engine.strategy_choice import choose_strategies
from windbid.backtesting.report.page import write_report
from windbid.backtesting.scores.costs import BacktestLedger, regrets
from windbid.backtesting.scores.summary import summarise

MARKUP = "</script><b>x</b>"


def test_the_report_draws_offline_and_shows_users_text_as_text(tmp_path):
    chromium = shutil.which("chromium") or pytest.skip("needs chromium")
    report, table = tmp_path / "report.html", simulated_table(neighbour=MARKUP)
    strategies = choose_strategies(["olnv"], [f"olnv.initial_weights.{MARKUP}=0"])
    ledger = BacktestLedger(run_backtest(table, BacktestOptions(100), strategies))
    write_report(report, "<img src=x>.csv", ledger, summarise(ledger, 5, regrets(ledger, 5, points=4)))

    requests, faults = [], []
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page(offline=True)
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: faults.append(error))  # noqa: PLW0108 - playwright rejects builtins
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.goto(report.as_uri())
        page.wait_for_function("() => document.querySelectorAll('.chart .legend').length === 3")

        assert page.inner_text("h1") == "Backtest of <img src=x>.csv"
        assert page.locator("img, b").count() == 0
        assert MARKUP in page.locator("tbody th").all_inner_texts()
        assert MARKUP in page.locator(".legendtext").all_text_contents()
        headings = " ".join(page.locator("h2").all_inner_texts())
    assert all(
        words in headings for words in ("Cumulative gain", "Weights of olnv", "Mean regret", "By month")
    )
    assert (requests, faults) == ([report.as_uri()], [])


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("farm.csv", "would overwrite the table"),
        ("folder/../farm.csv", "would overwrite the table"),
        ("link.html", "would overwrite the table"),
        ("folder", "not a regular file"),
        ("missing/report.html", "cannot be written: No such file"),
        pytest.param("long" * 80, "cannot be written", id="long name"),
    ],
)
def test_a_bad_destination_is_refused_and_the_table_kept(windbid, table_csv, name, cause):
    folder, content = table_csv.parent, table_csv.read_bytes()
    (folder / "folder").mkdir()
    (folder / "link.html").symlink_to(table_csv)

    result = windbid("backtest", table_csv, "--capacity-mw=100", "--report", folder / name)

    assert (result.status, cause in result.err) == (1, True)
    assert table_csv.read_bytes() == content
    assert len(list(folder.iterdir())) == 3


def test_a_write_that_fails_half_way_leaves_the_earlier_report(windbid, table_csv):
    report = table_csv.with_name("report.html")
    report.write_text("earlier")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, limits[1]))
    try:
        result = windbid("backtest", table_csv, "--capacity-mw=100", "--report", report)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    assert (result.status, "cannot be written" in result.err) == (1, True)
    assert report.read_text() == "earlier"
    assert sorted(report.parent.iterdir()) == [table_csv, report]


def test_a_report_replaces_the_earlier_one_and_leaves_json_clean(windbid, table_csv):
    report = table_csv.with_name("report.html")
    report.write_text("earlier")

    result = windbid("backtest", table_csv, "--capacity-mw=100", "--no-regret", "--json", "--report", report)

    assert json.loads(result.out)["strategies"]["olnv"]["regret"] is None
    assert "<h1>Backtest of farm.csv</h1>" in report.read_text("utf-8")
