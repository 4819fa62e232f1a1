"""Every online strategy, chosen by the `name` in its settings."""

from typing import Annotated

from pydantic import Field

from app.learning.strategies.base import Inputs, Outcome, State, Strategy
from app.learning.strategies.forecast import ForecastSettings
from app.learning.strategies.olnv import OlnvSettings

AnySettings = Annotated[OlnvSettings | ForecastSettings, Field(discriminator="name")]
SETTINGS_BY_NAME: dict[str, type[AnySettings]] = {"olnv": OlnvSettings, "forecast": ForecastSettings}

__all__ = ["SETTINGS_BY_NAME", "AnySettings", "Inputs", "Outcome", "State", "Strategy"]
