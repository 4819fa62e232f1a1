"""A backtest as one HTML file that needs no network."""

from importlib.resources import files
from pathlib import Path

import numpy as np

from windbid.backtesting.engine.runner import BASELINE
from windbid.backtesting.report.asset_toml import asset_toml
from windbid.backtesting.report.charts import gain_chart, regret_chart, weight_charts
from windbid.backtesting.report.text import (
    TextTable,
    basis_lines,
    label,
    number,
    regret_table,
    summary_tables,
)
from windbid.backtesting.report.verdict import verdict_of
from windbid.backtesting.scores.costs import BacktestLedger
from windbid.backtesting.scores.summary import Summary

REGRET_POINTS = 24


def write_report(path: Path, table_name: str, ledger: BacktestLedger, summary: Summary) -> None:
    from jinja2 import Environment, PackageLoader, StrictUndefined  # noqa: PLC0415 - slow, and seldom needed

    pages = Environment(
        loader=PackageLoader("windbid.backtesting.report"), autoescape=True, undefined=StrictUndefined
    )
    verdict, regret = verdict_of(ledger, summary), regret_table(summary)
    html = pages.get_template("report.html").render(
        table_name=table_name,
        verdict=verdict,
        toml=asset_toml(ledger.backtest.history, summary, verdict),
        facts=basis_lines(summary.basis),
        notes=summary.notes,
        tables=[table for table in summary_tables(summary) if table != regret],
        regret_table=regret,
        monthly=monthly_table(ledger, summary),
        settings={name: each.model_dump(exclude={"name"}) for name, each in summary.settings.items()},
        gain=gain_chart(ledger, summary),
        regret=regret_chart(summary),
        weights=weight_charts(ledger.backtest),
        plotly_js=files("plotly").joinpath("package_data/plotly.min.js").read_text("utf-8"),
    )
    path.write_text(html, "utf-8", errors="replace")


def monthly_table(ledger: BacktestLedger, summary: Summary) -> TextTable:
    months, month_of_day = np.unique([f"{day:%Y-%m}" for day in ledger.days], return_inverse=True)
    daily = {
        "Periods": ledger.by_day(np.ones_like(ledger.production_mwh)),
        "Produced, MWh": ledger.by_day(ledger.production_mwh),
        "Forecast's cost, EUR": ledger.by_day(ledger.costs[BASELINE].deviation_cost_eur),
    }
    for name in list(summary.scores)[1:]:
        daily[f"Gain of {label(summary, name)}, EUR"] = ledger.daily_gain_eur(name)
    sums = np.column_stack([np.bincount(month_of_day, values) for values in daily.values()])
    rows = [
        [month, *(number(value, 0) for value in values)]
        for month, values in zip([*months.tolist(), "All"], [*sums, sums.sum(axis=0)], strict=True)
    ]
    return TextTable("By month, in Danish time", ["Month", *daily], rows)
