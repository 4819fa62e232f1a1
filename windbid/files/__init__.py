"""The one reader for users' files: backtest tables, a farm's own data and Energinet's downloads."""

from importlib import import_module
from typing import TYPE_CHECKING

from windbid.files.options import FileError, ReadOptions
from windbid.files.source import Source

if TYPE_CHECKING:
    from windbid.files.downloads import Download, read_download
    from windbid.files.farm import FarmRow, read_farm_rows
    from windbid.files.file_series import FileSeries, in_periods
    from windbid.files.tables import read_series, read_table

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
    "FileSeries": "file_series",
    "read_series": "tables",
    "in_periods": "file_series",
    "read_table": "tables",
}


def __getattr__(name: str) -> object:
    """Import the readers on first use: every command needs the options, and few need numpy."""
    if name not in _LATE:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_LATE[name]}"), name)
