"""The one reader for users' files: backtest tables, a farm's own data and Energinet's downloads."""

from importlib import import_module
from typing import TYPE_CHECKING

from app.feeds.files.options import ReadOptions
from app.feeds.files.refusal import FileError
from app.feeds.files.source import Source

if TYPE_CHECKING:
    from app.feeds.files.account import FileSeries
    from app.feeds.files.downloads import Download, read_download
    from app.feeds.files.farm import FarmRow, read_farm_rows
    from app.feeds.files.regrid import in_periods
    from app.feeds.files.series import read_series
    from app.feeds.files.tables import read_table

__all__ = [
    "Download",
    "FarmRow",
    "FileError",
    "FileSeries",
    "ReadOptions",
    "Source",
    "in_periods",
    "read_download",
    "read_farm_rows",
    "read_series",
    "read_table",
]

_LATE = {
    "Download": "downloads",
    "read_download": "downloads",
    "FarmRow": "farm",
    "read_farm_rows": "farm",
    "FileSeries": "account",
    "read_series": "series",
    "in_periods": "regrid",
    "read_table": "tables",
}


def __getattr__(name: str) -> object:
    """Import the readers on first use: every command needs the options, and few need numpy."""
    if name not in _LATE:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_LATE[name]}"), name)
