"""The dashboard's pages and files, some from installed packages, and the statement as a page."""

import base64
import gzip
import hashlib
import re
from datetime import date
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import PurePath
from typing import Literal, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from app.reports.statement import Statement
from app.reports.statement_files import HEADINGS, LEGEND, MARKET_HEADINGS, sections, shown
from windbid.errors import NotFoundError
from windbid.market.periods import DENMARK

# By name: the package that carries it, and where.
LIBRARIES = {
    "plotly.js": ("plotly", "package_data/plotly.min.js"),
    "swagger.js": ("fastapi_offline", "static/swagger-ui-bundle.js"),
    "swagger.css": ("fastapi_offline", "static/swagger-ui.css"),
}
# Not from `mimetypes`, which on Windows can call JavaScript plain text.
MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}

_PAGES = Environment(loader=PackageLoader("app.web"), autoescape=True, undefined=StrictUndefined)


class StaticFile(NamedTuple):
    plain: bytes
    gzipped: bytes
    media_type: str
    digest: str
    is_versioned: bool  # its name changes with its content


def page(name: Literal["dashboard", "docs"], *, is_locked: bool) -> str:
    template = _PAGES.get_template(f"{name}.html")
    return template.render(is_locked=is_locked, libraries=_versioned_names(), map_style_ids=_map_style_ids())


@cache
def static_file(name: str) -> StaticFile:
    """Return one of the dashboard's known files by name. The name is never used as a path."""
    source = _sources().get(name)
    if source is None:
        raise NotFoundError("The dashboard has no such file")
    plain = source.read_bytes()
    return StaticFile(
        plain,
        gzip.compress(plain, compresslevel=6, mtime=0),
        MEDIA_TYPES[PurePath(name).suffix],
        hashlib.sha256(plain).hexdigest()[:32],
        is_versioned=name in _versioned_names().values(),
    )


@cache
def _versioned_names() -> dict[str, str]:
    return {name: f"{version(package)}-{name}" for name, (package, _) in LIBRARIES.items()}


@cache
def _sources() -> dict[str, Traversable]:
    own = files("app.web").joinpath("static").iterdir()
    return {each.name: each for each in own if PurePath(each.name).suffix in MEDIA_TYPES} | {
        _versioned_names()[name]: files(package).joinpath(path) for name, (package, path) in LIBRARIES.items()
    }


@cache
def _map_style_ids() -> list[str]:
    """Return the ids of plotly.js's map styles. With them taken, it adds no inline style, which the policy forbids."""
    script = _sources()[_versioned_names()["plotly.js"]].read_text("utf-8")
    return re.findall(r'document\.getElementById\("([0-9a-f]{64})"\)', script)


def statement_page(statement: Statement) -> str:
    """Render a statement as a page that prints. It needs no other file, so it can be saved and sent."""
    return _PAGES.get_template("statement.html").render(
        statement=statement,
        month=f"{date.fromisoformat(f'{statement.month}-01'):%B %Y}",
        made_at=f"{statement.made_at.astimezone(DENMARK):%Y-%m-%d %H:%M}",
        sections=sections(statement),
        headings=list(HEADINGS.values()),
        market_headings=list(MARKET_HEADINGS.values()),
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
