"""How `backtest`, `tune` and `reproduce` show progress and results."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import orjson
import typer

from windbid.backtesting.report.text import TextTable, basis_lines, regret_table, summary_tables
from windbid.progress import Item

if TYPE_CHECKING:
    from windbid.backtesting.result import Result

UNLIMITED_WIDTH = 1000


def progress_bar(items: Sequence[Item], task: str, /) -> Iterable[Item]:
    if not sys.stderr.isatty():
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, task, console=Console(stderr=True), transient=True)


def tell(line: str) -> None:
    print(line, file=sys.stderr, flush=True)  # noqa: T201 - a progress bar makes room for what goes through sys.stderr


def print_backtest(result: "Result") -> None:
    figures = result.figures
    typer.echo("\n".join(map(_printable, str(result.verdict).split("\n"))))
    typer.echo(f"\n# The asset, to paste into your configuration\n{result.toml()}\n")
    regret = regret_table(figures)
    tables = [table for table in summary_tables(figures) if table != regret]
    print_results(basis_lines(figures.basis), tables, map(_printable, figures.notes))
    if regret.rows:
        print_results({}, [regret], [])


def print_json(value: object) -> None:
    typer.echo(orjson.dumps(value, option=orjson.OPT_INDENT_2 | orjson.OPT_UTC_Z))


def print_results(facts: Mapping[str, str], tables: Iterable[TextTable], notes: Iterable[str]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    for name, fact in facts.items():
        typer.echo(f"{name + ':':<12}{fact}")
    # A narrow terminal may wrap a line, but must never cut a figure short.
    console = Console(width=UNLIMITED_WIDTH)
    for title, header, rows in tables:
        columns = [Column(Text(name), justify="right" if at else "left") for at, name in enumerate(header)]
        table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for row in rows:
            table.add_row(*(Text(_printable(cell)) for cell in row))
        console.print(Text(f"\n{title}", "bold"), table)
    typer.echo()
    for note in notes:
        typer.echo(f"Note: {note}")


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)
