"""Places, the runs of a weather model for them, and the production forecasts issued from those."""

from datetime import datetime, timedelta
from typing import TYPE_CHECKING, NamedTuple, Self

from windbid.market.periods import floor_to

if TYPE_CHECKING:  # every command's help reads this module, and numpy is slow to import
    from windbid.market.arrays import Floats

HOUR_S = 3600
RUN_INTERVAL = timedelta(hours=6)
MAX_WIND_MS = 120.0
WIND_LIMITS = {"wind_speed_100m": MAX_WIND_MS, "wind_direction_100m": 360.0, "wind_speed_10m": MAX_WIND_MS}
PLACE_DECIMALS = 3  # about 100 m, in a model whose cells are 9 km wide


NON_COMMERCIAL = (
    "Open-Meteo's free service is for non-commercial use only. To trade, set WINDBID_WEATHER_API_KEY."
)


class Credit(NamedTuple):
    """What the data's licence asks for wherever it is shown: `text` as a link to `url`, and that it was changed."""

    text: str
    url: str
    note: str


CREDIT = Credit(
    "Weather data by Open-Meteo.com",
    "https://open-meteo.com/",
    "CC BY 4.0. Windbid has changed it into production.",
)


class Place(NamedTuple):
    latitude: float
    longitude: float

    @classmethod
    def at(cls, latitude: float, longitude: float) -> Self:
        # Adding 0.0 turns -0.0 into 0.0.
        return cls(round(latitude, PLACE_DECIMALS) + 0.0, round(longitude, PLACE_DECIMALS) + 0.0)

    @property
    def key(self) -> str:
        return f"{self.latitude:g},{self.longitude:g}"


class Wind(NamedTuple):
    """Forecast wind at `first_s` and each whole hour after it. Speeds are m/s, and directions degrees."""

    first_s: int
    speed_100m: "Floats"
    direction_100m: "Floats"
    speed_10m: "Floats"


class WeatherRun(NamedTuple):
    """One run of the weather model, for one place."""

    start_s: int
    known_at_s: int
    wind: Wind


class ForecastIssue(NamedTuple):
    """The production forecast that one model issued from one weather run.

    Each hour from `first_s` has its expected production and its 10th and 90th percentiles, in percent of capacity.
    """

    known_at_s: int
    run_s: int
    place: str
    is_learned: bool
    first_s: int
    hours_pct: list[list[float] | None]
    lacks: str | None = None  # the run's missing values, for which usual ones stood in


def newest_run(now: datetime, delay: timedelta) -> datetime:
    """Return the start of the newest run that is usually out by `now`."""
    return floor_to(now - delay, RUN_INTERVAL // timedelta(minutes=1))
