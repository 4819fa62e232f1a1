"""The TOML configuration."""

from pathlib import Path

from app.assets.asset_config import AssetConfig
from windbid.config import MarketConfig, read_toml
from windbid.fields import Id


class Config(MarketConfig):
    assets: dict[Id, AssetConfig] = {}  # noqa: RUF012 - pydantic copies defaults


def read_config(path: Path | None) -> Config:
    """Read the named file, or else the default one."""
    return read_toml(Config, path)
