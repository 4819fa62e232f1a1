"""The TOML configuration."""

import tomllib
from pathlib import Path

from pydantic import ValidationError

from app.assets.asset_config import AssetConfig
from windbid.bundled import bundled
from windbid.errors import InvalidInputError
from windbid.fields import Checked, Id, refusal
from windbid.market.capacity import WindCapacities
from windbid.market.schedule import Schedule
from windbid.market.values import Publication


class Config(Checked):
    schedule: Schedule = Schedule()
    publication: Publication = Publication()
    wind_capacity_mw: WindCapacities = WindCapacities()
    assets: dict[Id, AssetConfig] = {}  # noqa: RUF012 - pydantic copies defaults


def read_config(path: Path | None) -> Config:
    """Read the named file, or else the default one."""
    path = path or bundled("config") / "default.toml"
    try:
        data = path.read_bytes()
        is_utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))  # as PowerShell saves it
        return Config.model_validate(tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig")))
    except OSError as error:
        raise InvalidInputError(f"{path}: cannot be read ({error.strerror})") from None
    except UnicodeDecodeError:
        raise InvalidInputError(f"{path}: is not UTF-8 text") from None
    except tomllib.TOMLDecodeError as error:
        raise InvalidInputError(f"{path}: is not valid TOML: {error}") from None
    except ValidationError as invalid:
        raise refusal(invalid.errors(), f"{path}: ") from None
