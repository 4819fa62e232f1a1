"""The one reader for users' files: backtest tables, a farm's own data and Energinet's downloads."""

from app.feeds.files.downloads import Download, read_download
from app.feeds.files.farm import FarmRow, read_farm_rows
from app.feeds.files.options import ReadOptions
from app.feeds.files.source import Source
from app.feeds.files.tables import read_table

__all__ = ["Download", "FarmRow", "ReadOptions", "Source", "read_download", "read_farm_rows", "read_table"]
