"""Every online strategy, chosen by the `name` in its settings."""

from typing import Annotated

from pydantic import Field

from app.learning.strategies.base import Inputs, Outcome, State, Strategy
from app.learning.strategies.forecast import ForecastSettings
from app.learning.strategies.mean import MeanSettings
from app.learning.strategies.nowcast import NowcastSettings
from app.learning.strategies.olnv import OlnvSettings
from app.learning.strategies.quantile import QuantileSettings
from app.learning.strategies.tilt import TiltSettings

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

__all__ = ["SETTINGS_BY_NAME", "AnySettings", "Inputs", "Outcome", "State", "Strategy"]
