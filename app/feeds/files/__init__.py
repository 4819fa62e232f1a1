"""The one reader for users' files: backtest tables, a farm's own data and Energinet's downloads."""

from importlib import import_module
from typing import TYPE_CHECKING

from app.feeds.files.options import ReadOptions
from app.feeds.files.source import Source

if TYPE_CHECKING:
    from app.feeds.files.downloads import Download, read_download
    from app.feeds.files.farm import FarmRow, read_farm_rows
    from app.feeds.files.tables import read_table

__all__ = ["Download", "FarmRow", "ReadOptions", "Source", "read_download", "read_farm_rows", "read_table"]

_LATE = {
    "Download": "downloads",
    "read_download": "downloads",
    "FarmRow": "farm",
    "read_farm_rows": "farm",
    "read_table": "tables",
}


def __getattr__(name: str) -> object:
    """Import the readers on first use: every command needs the options, and few need numpy."""
    if name not in _LATE:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_LATE[name]}"), name)
