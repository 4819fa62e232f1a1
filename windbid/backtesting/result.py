"""What `windbid.backtest` returns, and how a notebook or a Python prompt shows it."""

import os
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import orjson
from numpy.typing import NDArray

from windbid.backtesting.output_file import drafted
from windbid.backtesting.report.page import REGRET_POINTS, write_report
from windbid.backtesting.report.text import TextTable, basis_lines, summary_tables
from windbid.backtesting.report.verdict import Verdict, asset_toml, verdict_of
from windbid.backtesting.scores.costs import BacktestLedger, period_columns, regrets
from windbid.backtesting.scores.summary import Summary, summarise
from windbid.errors import InvalidInputError
from windbid.files.frames import Frame, FrameLibrary, as_frame
from windbid.progress import Progress, silent
from windbid.strategies.plugins.resident_strategy import ResidentStrategy
from windbid.strategies.plugins.strategy import Strategy

SIMULATED = "The table is simulated: no figure here says anything of real money."


class TableOrigin(NamedTuple):
    """Where a table came from, and what reading it brought up."""

    name: str
    paths: list[Path]
    library: FrameLibrary | None
    is_simulated: bool
    warnings: list[str]
    notes: list[str]


class Result:
    """A finished backtest. In a notebook it shows as tables."""

    def __init__(
        self,
        ledger: BacktestLedger,
        origin: TableOrigin,
        partition_days: int | None,
        progress: Progress = silent,
        report: Path | None = None,
    ) -> None:
        """Score the ledger, with regret if there are `partition_days`, and write the report if asked."""
        self.ledger = ledger
        self._origin, self._partition_days, self._progress = origin, partition_days, progress
        self.figures = self._summarise(regret_points=1) if report is None else self._write(report)

    def summary(self) -> dict[str, Any]:
        """Return what `windbid backtest --json` prints."""
        summary: dict[str, Any] = orjson.loads(orjson.dumps(self.figures.as_json(), option=orjson.OPT_UTC_Z))
        return summary

    @cached_property
    def verdict(self) -> Verdict:
        """What was earned, and what each strategy and a price floor would have added. It prints as plain words."""
        return verdict_of(self.ledger, self.figures)

    def toml(self) -> str:
        """Return the asset that this backtest recommends, as TOML to paste into the configuration."""
        return asset_toml(self.ledger.backtest.history, self.figures, self.verdict)

    def frame(self, library: FrameLibrary | None = None) -> Frame:
        """Return the offer and the money of each strategy in each scored period.

        The frame is of the table's own library. For a file it is pandas, or Polars if only that is installed.
        """
        return as_frame(self.columns(), library or self._origin.library)

    def columns(self) -> dict[str, NDArray[Any]]:
        """Return the columns of `frame` as numpy arrays, for which no frame library is needed."""
        return period_columns(self.ledger)

    def learned(self, name: str) -> Strategy:
        """Return the backtest's copy of one of your strategies, as it is after the last period."""
        run = self.ledger.backtest.runs.get(name)
        if run is None or not isinstance(run.strategy, ResidentStrategy):
            raise InvalidInputError(f"This backtest has no windbid.Strategy named {name!r}", "name")
        return run.strategy.strategy

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write the HTML report, as `--report` does."""
        with drafted_report(path, self._origin.paths) as draft:
            self._write(draft)

    def __repr__(self) -> str:
        return as_text(self.figures, self.verdict, self.toml())

    def _repr_html_(self) -> str:
        return as_html(self.figures, self.verdict, self.toml())

    def _write(self, path: Path) -> Summary:
        summary = self._summarise(REGRET_POINTS)
        write_report(path, self._origin.name, self.ledger, summary)
        return summary

    def _summarise(self, regret_points: int) -> Summary:
        days = self._partition_days
        curves = None if days is None else regrets(self.ledger, days, regret_points, self._progress)
        summary = summarise(self.ledger, days, curves)
        warnings = [SIMULATED] * self._origin.is_simulated + self._origin.warnings
        return replace(summary, warnings=warnings, notes=[*self._origin.notes, *summary.notes])


def drafted_report(report: str | os.PathLike[str], tables: list[Path]) -> AbstractContextManager[Path]:
    # Path.exists raises on an overlong name.
    if any(all(map(os.path.exists, (report, table))) and table.samefile(report) for table in tables):
        raise InvalidInputError(f"--report {report} would overwrite the table")
    return drafted("--report", Path(report))


def as_text(summary: Summary, verdict: Verdict, toml: str) -> str:
    facts = "\n".join(f"{name + ':':<12}{fact}" for name, fact in basis_lines(summary.basis).items())
    notes = "\n".join(f"Note: {note}" for note in summary.notes)
    return "\n\n".join([str(verdict), toml, facts, *map(_text_table, summary_tables(summary)), notes])


def as_html(summary: Summary, verdict: Verdict, toml: str) -> str:
    facts = [f"{name}: {fact}" for name, fact in basis_lines(summary.basis).items()]
    tables = "".join(
        f"<table><caption>{escape(title)}</caption><thead><tr>{_tagged('th', header)}</tr></thead><tbody>"
        + "".join(f"<tr>{_tagged('td', row)}</tr>" for row in rows)
        + "</tbody></table>"
        for title, header, rows in summary_tables(summary)
    )
    opening = _tagged("p", filter(None, str(verdict).splitlines())) + _tagged("pre", [toml])
    return (
        f"<div>{opening}<ul>{_tagged('li', facts)}</ul>{tables}<ul>{_tagged('li', summary.notes)}</ul></div>"
    )


def _text_table(table: TextTable) -> str:
    rows = [table.header, *table.rows]
    first_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = (
        "  ".join([name.ljust(first_width), *map(str.rjust, cells, widths)]).rstrip() for name, *cells in rows
    )
    return "\n".join([table.title, *lines])


def _tagged(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
