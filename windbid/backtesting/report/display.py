"""A summary as a notebook or a Python prompt shows it."""

from collections.abc import Iterable
from html import escape

from windbid.backtesting.report.text import TextTable, basis_lines, summary_tables
from windbid.backtesting.report.verdict import Verdict
from windbid.backtesting.scores.summary import Summary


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
