"""A backtest's report: one HTML file, with plotly.js charts, that needs no network."""

from collections.abc import Iterable
from datetime import date
from html import escape
from importlib.resources import files
from itertools import cycle, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from windbid.backtesting.engine.runner import BASELINE, Backtest
from windbid.backtesting.report.text import (
    TextTable,
    basis_lines,
    label,
    number,
    price_label,
    regret_table,
    summary_tables,
)
from windbid.backtesting.report.verdict import asset_toml, verdict_of
from windbid.backtesting.scores.costs import BacktestLedger
from windbid.backtesting.scores.summary import Summary
from windbid.market.periods import DAY

# Okabe and Ito's colours, which colour-blind readers can tell apart. The baseline's is first.
COLOURS = ("#6b7280", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#111827")
DASHES = ("solid", "dot", "dash", "dashdot", "longdash", "longdashdot")
REGRET_POINTS = 24


class Chart(NamedTuple):
    title: str
    unit: str
    lines: list[dict[str, Any]]


def gain_chart(ledger: BacktestLedger, summary: Summary) -> Chart:
    day_ends = [ledger.days[0], *(day + DAY for day in ledger.days)]
    lines = [
        _line(label(summary, name), day_ends, [0.0, *ledger.daily_gain_eur(name).cumsum()], colour)
        for name, colour in zip(summary.scores, cycle(COLOURS))
    ]
    return Chart(f"Cumulative gain against offering the forecast{price_label(summary)}", "EUR", lines)


def regret_chart(summary: Summary) -> Chart:
    lines = []
    for (name, curve), colour in zip(summary.regrets.items(), cycle(COLOURS)):
        times = [point.until for point in curve]
        static = _line(f"{name}, static", times, (point.static_eur for point in curve), colour)
        dynamic = _line(f"{name}, dynamic", times, (point.dynamic_eur for point in curve), colour, "dot")
        lines += [static | {"mode": "lines+markers"}, dynamic | {"mode": "lines+markers"}]
    return Chart(
        f"Mean regret so far, with partitions of {summary.partition_days} days", "EUR a period", lines
    )


def weight_charts(backtest: Backtest) -> list[Chart]:
    """Draw each strategy whose weights moved."""
    charts = []
    for name, run in backtest.runs.items():
        snapshots = list(run.weights.values())
        if all(weights == snapshots[0] for weights in snapshots):
            continue
        times = [backtest.history.table.start_of(row) for row in run.weights]
        lines = [
            _line(key, times, (weights.get(key, 0.0) for weights in snapshots), colour, dash)
            for key, (dash, colour) in zip(
                snapshots[-1],
                cycle(product(DASHES, COLOURS)),
            )
        ]
        charts.append(Chart(f"Weights of {name}", "Weight", lines))
    return charts


def _line(
    name: str, times: Iterable[date], values: Iterable[float], colour: str, dash: str = "solid"
) -> dict[str, Any]:
    return {
        "name": escape(name, quote=False),  # plotly.js reads tags in names
        "x": [time.isoformat() for time in times],
        "y": [round(float(value), 4) for value in values],
        "mode": "lines",
        "line": {"color": colour, "dash": dash, "width": 1.6},
    }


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
    return TextTable(f"By month, in Danish time{price_label(summary)}", ["Month", *daily], rows)
