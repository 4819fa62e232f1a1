"""Every online strategy, chosen by the `name` in its settings."""

from typing import Annotated

from pydantic import Field

from windbid.strategies.base import Inputs, OnlineStrategy, Outcome, State
from windbid.strategies.builtin.forecast import ForecastSettings
from windbid.strategies.builtin.mean import MeanSettings
from windbid.strategies.builtin.nowcast import NowcastSettings
from windbid.strategies.builtin.olnv import OlnvSettings
from windbid.strategies.builtin.quantile import QuantileSettings
from windbid.strategies.builtin.tilt import TiltSettings

AnySettings = Annotated[
    OlnvSettings | ForecastSettings | MeanSettings | QuantileSettings | TiltSettings | NowcastSettings,
    Field(discriminator="name"),
]
SETTINGS_BY_NAME: dict[str, type[AnySettings]] = {
    "olnv": OlnvSettings,
    "forecast": ForecastSettings,
    "mean": MeanSettings,
    "quantile": QuantileSettings,
    "tilt": TiltSettings,
    "nowcast": NowcastSettings,
}

__all__ = ["SETTINGS_BY_NAME", "AnySettings", "Inputs", "OnlineStrategy", "Outcome", "State"]
