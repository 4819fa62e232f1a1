"""A statement as a page that prints. It stands alone, so it can be saved and sent."""

import base64
import hashlib
from datetime import date
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from app.reports.statement import Statement
from app.reports.statement_files import HEADINGS, LEGEND, sections, shown
from app.web.files import static_file
from windbid.market.periods import DENMARK

_PAGES = Environment(loader=PackageLoader("app.web"), autoescape=True, undefined=StrictUndefined)


def statement_page(statement: Statement) -> str:
    return _PAGES.get_template("statement.html").render(
        statement=statement,
        month=f"{date.fromisoformat(f'{statement.month}-01'):%B %Y}",
        made_at=f"{statement.made_at.astimezone(DENMARK):%Y-%m-%d %H:%M}",
        sections=sections(statement),
        headings=list(HEADINGS.values()),
        shown=shown,
        legend=LEGEND,
        style=_style(),
        policy=page_policy(),
    )


@cache
def page_policy() -> str:
    """Return the statement page's Content-Security-Policy, which allows its one style sheet and nothing else."""
    digest = base64.b64encode(hashlib.sha256(_style().encode()).digest()).decode()
    return f"default-src 'none'; style-src 'sha256-{digest}'; base-uri 'none'; form-action 'none'"


def _style() -> str:
    """Return the statement's style sheet without carriage returns, as a browser hashes it."""
    return static_file("statement.css").plain.decode().replace("\r", "")
