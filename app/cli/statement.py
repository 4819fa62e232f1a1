"""`windbid statement`."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from app.cli.arguments import AsJson, checked, opened_service
from windbid.errors import InvalidInputError
from windbid.fields import Id

if TYPE_CHECKING:
    from app.reports.statement import Statement


def register(cli: typer.Typer) -> None:
    cli.command()(statement)


def statement(
    month: Annotated[
        str | None, typer.Option(metavar="YYYY-MM", help="A Danish calendar month. Without it: this one.")
    ] = None,
    asset: Annotated[list[str] | None, typer.Option(help="Only this asset. Repeatable.")] = None,
    as_json: AsJson = False,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a .csv, .xlsx or .html file.")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"], typer.Option(help="In a CSV file. With comma, semicolons separate.")
    ] = "point",
) -> None:
    """Print a month's energy and money, by asset and in total."""
    from app.assets import asset_rows
    from app.reports import statement as reporting
    from app.reports.statement_files import statement_csv, statement_xlsx
    from app.web.files import statement_page
    from windbid.backtesting.output_file import drafted

    month = checked("--month", reporting.Month | None, month)
    only = checked("--asset", list[Id] | None, asset or None)
    writers: dict[str, Callable[[Statement], bytes]] = {
        ".csv": lambda found: statement_csv(found, decimal).encode(),
        ".xlsx": statement_xlsx,
        ".html": lambda found: statement_page(found).encode(),
    }
    if output is not None and output.suffix.lower() not in writers:
        raise InvalidInputError(f"--output {output}: must end in {', '.join(writers)}")
    with opened_service() as service:
        with service.database.read() as connection:
            for asset_id in only or ():
                asset_rows.get(connection, asset_id)
        found = reporting.statement(service, month, only)
    if output is not None:
        with drafted("--output", output) as draft:
            draft.write_bytes(writers[output.suffix.lower()](found))
    if as_json:
        typer.echo(found.model_dump_json(indent=2, by_alias=True))
    else:
        _print(found)


def _print(found: "Statement") -> None:
    from app.reports.statement_files import HEADINGS, LEGEND, MARKET_HEADINGS, sections, shown

    typer.echo(f"Statement for {found.month}")
    for section in sections(found):
        if not section.lines:
            typer.echo(f"\n{section.title}: none in this month.")
            continue
        rows = []
        for line in section.lines:
            marks = " (archived)" * line.archived + " (stand-in price)" * line.stand_in_price
            rows.append((line.asset + marks, *shown(line)))
        _print_table(section.title, HEADINGS.values(), [*rows, ("Total", *shown(section.total))])
        if rows := [(f"{row.asset or 'Total'}: {row.market}", *row.cells) for row in section.market_rows()]:
            _print_table(f"{section.title}, by market", MARKET_HEADINGS.values(), rows)
    typer.echo("\n".join(["", *found.notes, LEGEND]))


def _print_table(title: str, headings: Iterable[str], body: list[tuple[str, ...]]) -> None:
    """Print plain columns, however narrow the terminal: a cut or folded figure misleads."""
    rows = [*zip((title, ""), *((*heading.split(), "")[:2] for heading in headings), strict=True), *body]
    name_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    typer.echo()
    for name, *cells in rows:
        typer.echo("  ".join([name.ljust(name_width), *map(str.rjust, cells, widths)]))
