"""The report's charts, as lines in the form that plotly.js draws."""

from collections.abc import Iterable
from datetime import date
from html import escape
from itertools import cycle, product
from typing import Any, NamedTuple

from windbid.backtesting.engine.runner import Backtest
from windbid.backtesting.report.text import label
from windbid.backtesting.scores.costs import BacktestLedger
from windbid.backtesting.scores.summary import Summary
from windbid.market.periods import DAY

# Okabe and Ito's colours, which colour-blind readers can tell apart. The baseline's is first.
COLOURS = ("#6b7280", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#111827")
DASHES = ("solid", "dot", "dash", "dashdot", "longdash", "longdashdot")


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
    return Chart("Cumulative gain against offering the forecast", "EUR", lines)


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
