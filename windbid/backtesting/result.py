"""What `windbid.backtest` returns, and the command prints."""

import os
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import orjson
from numpy.typing import NDArray

from windbid.backtesting.output_file import drafted
from windbid.backtesting.report.asset_toml import asset_toml
from windbid.backtesting.report.display import as_html, as_text
from windbid.backtesting.report.page import REGRET_POINTS, write_report
from windbid.backtesting.report.verdict import Verdict, verdict_of
from windbid.backtesting.scores.costs import BacktestLedger
from windbid.backtesting.scores.periods import period_columns
from windbid.backtesting.scores.regret import regrets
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
        """Return the asset that the result speaks for, to paste into the configuration."""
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
        """Return the copy of one of your strategies that was played, as it is after the last period."""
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
