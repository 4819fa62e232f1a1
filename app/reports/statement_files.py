"""A statement as CSV, as a workbook, and as the tables that a page or a terminal shows."""

import io
from collections.abc import Iterable
from typing import NamedTuple

from app.reports.exports import Cell, DecimalMark, csv_line
from app.reports.statement import Figures, MarketFigures, Statement, StatementLine
from windbid.market.markets import MARKETS
from windbid.market.periods import iso

# The figures that people are shown, with their headings.
HEADINGS = {
    "sold_mwh": "Sold MWh",
    "production_mwh": "Produced MWh",
    "sales_eur": "Sales EUR",
    "imbalance_eur": "Imbalance EUR",
    "fees_eur": "Fees EUR",
    "revenue_eur": "Revenue EUR",
    "gain_eur": "Gain EUR",
    "corrections": "Corrections",
    "corrections_eur": "Corrected EUR",
    "periods": "Settled periods",
    "unsettled_periods": "Unsettled periods",
    "unconfirmed_periods": "Unconfirmed periods",
}
MARKET_HEADINGS = {
    "sold_mwh": "Sold MWh",
    "sales_eur": "Sales EUR",
    "periods": "Traded periods",
    "stand_in_periods": "Stand-in periods",
}
# In a file these follow the marks, so that the released columns keep their places.
_LAST_FIELDS = ("stand_in_periods", "stand_in_price")
_FIRST_FIELDS = [name for name in Figures.model_fields if name not in {*_LAST_FIELDS, "markets"}]
_NO_TRADES = MarketFigures(periods=0, sold_mwh=0, sales_eur=0, stand_in_periods=0)
LEGEND = (
    "Revenue is sales, plus imbalance, less fees, and includes the corrections. Gain is against offering the "
    "forecast. By market, buying counts as negative. Each figure is rounded by itself, so a total can differ from "
    "its lines in the last digit."
)


class Section(NamedTuple):
    """The real or the paper part of a statement. Sections are never added up."""

    title: str
    paper: bool
    lines: list[StatementLine]
    total: Figures

    def market_rows(self) -> list["MarketRow"]:
        """List each asset's markets, and then each market's total."""
        named = [*((line.asset, line) for line in self.lines), (None, self.total)]
        return [
            MarketRow(asset, market, _formatted(sums, MARKET_HEADINGS))
            for asset, figures in named
            for market, sums in figures.markets.items()
        ]


class MarketRow(NamedTuple):
    asset: str | None  # None for the total
    market: str
    cells: list[str]  # in the order of `MARKET_HEADINGS`


def sections(statement: Statement) -> list[Section]:
    real, paper = ([line for line in statement.assets if line.paper == kind] for kind in (False, True))
    titles = ("Simulated money", "Simulated, on paper") if statement.simulated else ("Real money", "On paper")
    found = [Section(titles[0], paper=False, lines=real, total=statement.total)]
    if statement.paper_total is not None:
        found.append(Section(titles[1], paper=True, lines=paper, total=statement.paper_total))
    return found


def shown(figures: Figures) -> list[str]:
    """Format a statement line's figures for people, in the order of `HEADINGS`."""
    return _formatted(figures, HEADINGS)


def _formatted(figures: Figures | MarketFigures, names: Iterable[str]) -> list[str]:
    return [f"{getattr(figures, name):z,.{_decimals(name)}f}" for name in names]


def file_name(statement: Statement, suffix: str) -> str:
    return f"statement-{statement.month}{'-simulated' * statement.simulated}.{suffix}"


def statement_csv(statement: Statement, decimal: DecimalMark) -> str:
    rows = [row for section in sections(statement) for row in _rows(statement, section)]
    return "".join(csv_line(cells, decimal) for cells in [list(rows[0]), *(row.values() for row in rows)])


def statement_xlsx(statement: Statement) -> bytes:
    """Return a statement as a workbook. Paper and real money each have a sheet, so no column holds both."""
    from openpyxl import Workbook  # noqa: PLC0415 - slow to import
    from openpyxl.styles import Font  # noqa: PLC0415

    workbook, bold, file = Workbook(), Font(bold=True), io.BytesIO()
    notes = workbook.worksheets[0]
    for number, section in enumerate(sections(statement)):
        sheet, rows = workbook.create_sheet(section.title, number), _rows(statement, section)
        for cells in (rows[0], *(row.values() for row in rows)):
            sheet.append(list(cells))
        for name, (heading, *column) in zip(rows[0], sheet.iter_cols(), strict=True):
            heading.font = column[-1].font = bold
            sheet.column_dimensions[heading.column_letter].width = max(len(name) + 3, 16)
            for cell in column if _decimals(name) else ():
                cell.number_format = f"#,##0.{'0' * _decimals(name)}"
        sheet.freeze_panes = "B2"
    notes.title = "Notes"
    span = f"From {iso(statement.first)} until {iso(statement.end)}, as it stood at {iso(statement.made_at)}."
    for note in (span, *statement.notes, LEGEND):
        notes.append([note])
    workbook.save(file)
    return file.getvalue()


def _rows(statement: Statement, section: Section) -> list[dict[str, Cell]]:
    def row(name: str, figures: Figures, *, archived: bool | None) -> dict[str, Cell]:
        marks = {"paper": section.paper, "simulated": statement.simulated, "archived": archived}
        return {
            "asset": name,
            "month": statement.month,
            **{field: getattr(figures, field) for field in _FIRST_FIELDS},
            **marks,
            "is_total": figures is section.total,  # an asset may be called total
            **{field: getattr(figures, field) for field in _LAST_FIELDS},
            **{
                f"{market}_{field}": getattr(figures.markets.get(market, _NO_TRADES), field)
                for market in MARKETS
                for field in ("sold_mwh", "sales_eur", "stand_in_periods")
            },
        }

    total = row("paper_total" if section.paper else "total", section.total, archived=None)
    return [*(row(line.asset, line, archived=line.archived) for line in section.lines), total]


def _decimals(name: str) -> int:
    return {"eur": 2, "mwh": 3}.get(name.rpartition("_")[2], 0)
