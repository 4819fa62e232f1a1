"""The part of the TOML configuration that describes the market."""

import tomllib
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from windbid.bundled import bundled
from windbid.errors import InvalidInputError
from windbid.fields import Checked, refusal
from windbid.market.capacity import WindCapacities
from windbid.market.schedule import Schedule
from windbid.market.values import Publication


class MarketConfig(Checked):
    schedule: Schedule = Schedule()
    publication: Publication = Publication()
    wind_capacity_mw: WindCapacities = WindCapacities()


ConfigKind = TypeVar("ConfigKind", bound=MarketConfig)


def read_toml(kind: type[ConfigKind], path: Path | None) -> ConfigKind:
    """Read a TOML configuration, or the default one. `[assets]` is skipped unless `kind` has that field."""
    path = path or bundled("config") / "default.toml"
    try:
        data = path.read_bytes()
        is_utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))  # as PowerShell saves it
        tables = tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
        if "assets" not in kind.model_fields:
            tables.pop("assets", None)
        return kind.model_validate(tables)
    except OSError as error:
        raise InvalidInputError(f"{path}: cannot be read ({error.strerror})") from None
    except UnicodeDecodeError:
        raise InvalidInputError(f"{path}: is not UTF-8 text") from None
    except tomllib.TOMLDecodeError as error:
        raise InvalidInputError(f"{path}: is not valid TOML: {error}") from None
    except ValidationError as invalid:
        raise refusal(invalid.errors(), f"{path}: ") from None
