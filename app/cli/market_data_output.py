"""What `fetch`, `replay` and `import` print."""

from collections.abc import Iterable
from pathlib import Path

import typer

from app.cli.backtests_output import print_json, print_results
from app.ledger.money import TRADED
from app.replay.runner import AssetResult, ReplayResult
from app.uploads.farm_data import Intake
from app.uploads.farm_files import FileSummary
from app.uploads.imports import FarmImport, ImportedFile
from windbid.backtesting.report.text import TextTable, interval, number, span
from windbid.history.area_table import AreaTable, TableOptions
from windbid.history.energinet_fetch import FetchCounts
from windbid.market.values import CREDIT
from windbid.strategies.evidence import CONFIDENCE_PCT


def print_fetched(
    path: Path, options: TableOptions, table: AreaTable, fetched: FetchCounts, *, as_json: bool
) -> None:
    rows, complete, gaps = table.window.periods, table.complete_rows(), table.gaps()
    credit = f"{CREDIT}, averaged and rescaled"
    if as_json:
        counts = {"rows": rows, "complete_rows": complete, "gaps": gaps, **fetched._asdict()}
        print_json({"settlement": options.rule, **counts, "notes": table.notes, "credit": credit})
        return
    facts = {
        "Wrote": typer.format_filename(path),
        "Rows": f"{rows:,} of {options.period_minutes} minutes, {span(options.first, options.end)}; "
        f"{complete:,} complete",
        "Farm": f"{options.area} {options.technology} wind, scaled to {options.capacity_mw:g} MW",
        "Settlement": options.rule.replace("_", " "),
        "Requests": f"{fetched.requests:,}, which gave {fetched.new_values:,} new values "
        f"and {fetched.revised_values:,} revised",
    }
    counted = [[name, f"{count:,}"] for name, count in gaps.items() if count]
    gap_tables = [TextTable("Gaps, left empty", ["Column", "Rows"], counted)] if counted else []
    print_results(facts, gap_tables, table.notes)
    typer.echo(credit)


def print_replay(result: ReplayResult, *, as_json: bool) -> None:
    if as_json:
        print_json(result.model_dump())
        return
    typer.echo(f"Replayed {result.cycles:,} cycles, {span(result.first_cycle, result.last_cycle)}.")
    for each in result.assets.values():
        typer.echo()
        notes = [f"{TRADED}: {each.strategies[TRADED].evidence}", *each.notes]
        print_results(_facts(each), [_scores(each)], notes)
    typer.echo(result.credit)


def print_imported(files: Iterable[ImportedFile], *, correction: bool) -> None:
    for path, dataset, first, end, kept in files:
        counts = [f"{kept.new:,} new values", f"{kept.unchanged:,} already stored"]
        if kept.differing:
            left = "that differ were left as stored (--correction replaces them)"
            counts.append(f"{kept.differing:,} {'corrected' if correction else left}")
        if kept.unended:
            counts.append(f"{kept.unended:,} left out, since their periods have not ended")
        if kept.zero_wind:
            counts.append(f"{kept.zero_wind:,} taken as a gap, since onshore and offshore wind are both zero")
        typer.echo(f"{typer.format_filename(path)}: {dataset.name}, {span(first, end)}: {', '.join(counts)}")


def print_farm_import(asset_id: str, imported: FarmImport) -> None:
    for file in map(FileSummary.of, imported.files):
        typer.echo(file.description)
        typer.echo(f"  {span(file.first, file.end)}: {file.periods:,} periods")
        for name, gaps in file.gaps.items():
            total = f"{file.totals_mwh[name]:,.3f} MWh in total, " if name in file.totals_mwh else ""
            typer.echo(f"  {name}: {total}{gaps:,} {'gap' if gaps == 1 else 'gaps'}")
    print_intake(asset_id, imported.intake)


def print_intake(asset_id: str, intake: Intake) -> None:
    for warning in intake.warnings:
        typer.echo(f"Warning: {warning}")
    trades = f", and {intake.trades:,} trades" * bool(intake.trades)
    typer.echo(
        f"{asset_id}: {intake.forecasts:,} new or changed forecasts and {intake.readings:,} readings{trades}; "
        f"{intake.settled:,} periods settled, {intake.corrected:,} corrected"
    )


def _facts(result: AssetResult) -> dict[str, str]:
    statuses = [f"{count:,} {status.replace('_', ' ')}" for status, count in result.periods.items()]
    return {
        "Asset": f"{result.asset}, {result.capacity_mw:g} MW, {'on paper' if result.paper else 'metered'}",
        "Periods": f"{result.period_minutes} minutes: {', '.join(statuses) or 'none'}",
        "Left out": f"{result.unsettled_periods:,} without production or prices by the last cycle",
        "Gate": result.gate,
        "Settlement": f"{result.settlement.replace('_', ' ')}, "
        f"imbalance fee {result.imbalance_fee_eur_per_mwh:g} EUR/MWh",
        "Valued at": result.valued_at,
    }


def _scores(result: AssetResult) -> TextTable:
    header = [
        "Strategy",
        "Periods",
        "Gain, EUR",
        "EUR/MWh",
        f"{CONFIDENCE_PCT}% interval",
        "Penalty cut, %",
        "Imbalance, MWh",
        "Verdict",
    ]
    rows = [
        [
            label if label == TRADED else f"{label} ({score.role})",
            f"{score.periods:,}",
            number(score.gain_eur, 0),
            number(score.gain_eur_per_mwh),
            interval(score.gain_interval_eur_per_mwh),
            number(score.improvement_pct, 1),
            number(score.imbalance_mwh, 0),
            score.verdict.replace("_", " "),
        ]
        for label, score in result.strategies.items()
    ]
    return TextTable("Against offering the forecast", header, rows)
