"""A backtest's options, each with its default, its checks and its flag."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_type_hints

from windbid.errors import InvalidInputError
from windbid.market.markets import MARKETS, MarketName
from windbid.market.periods import GateName, iso
from windbid.market.plausible_bounds import MAX_PRICE_EUR_PER_MWH, MIN_CAPACITY_MW
from windbid.market.values import Area, Technology
from windbid.market.weather import NON_COMMERCIAL

MAX_CAPACITY_MW = 1_000_000
MAX_LAG = 100_000
MAX_METER_DELAY_HOURS = 24 * 90
MAX_DAYS = 36_500
PARTITION_DAYS = 90

ForecastIssued = Literal["day_before", "at_gate"]


class Help(NamedTuple):
    """How an option is shown. `keyword` defaults to the field's name, and `flag` to the keyword."""

    text: str
    metavar: str | None = None
    keyword: str | None = None
    flag: str | None = None


@dataclass(frozen=True)
class BacktestOptions:
    """The farm, its market and the spans of a backtest.

    Each field becomes a flag of `windbid backtest`. Add a new one last, and its keyword to `windbid.backtest`.
    """

    capacity_mw: Annotated[float, Help("The farm's capacity.")]
    lag: Annotated[
        int | None,
        Help("Period t - LAG is the newest known when offering for t. Default: a 60-minute gate's."),
    ] = None
    gate: Annotated[GateName, Help("day_ahead offers each day at 12:00 Danish time the day before.")] = (
        "rolling"
    )
    fit_until: Annotated[datetime | None, Help("Enhance forecasts on earlier rows, and start OLNV here.")] = (
        None
    )
    score_from: Annotated[datetime | None, Help("Score from here, by default from --fit-until.")] = None
    imbalance_fee_eur_per_mwh: Annotated[
        float, Help("EUR for each MWh of imbalance.", keyword="imbalance_fee")
    ] = 0.0
    forecast_issued: Annotated[
        ForecastIssued, Help("at_gate keeps each forecast from the offers for earlier periods.")
    ] = "day_before"
    activation_delay: Annotated[
        int, Help("Let each activation become known this much later than usual.", "PERIODS")
    ] = 0
    features: Annotated[
        tuple[str, ...] | None,
        Help(
            "A feature in place of the penalty lags, such as activation_mw. Repeatable.",
            "NAME",
            flag="feature",
        ),
    ] = None
    price_floor_eur_per_mwh: Annotated[
        float | None,
        Help("Also score selling nothing, and stopping, below this price.", "EUR/MWH", "price_floor"),
    ] = None
    stop_on_imbalance: Annotated[bool, Help("Stop on each quarter's activation price instead.")] = False
    area: Annotated[
        Area | None,
        Help("Fetch the prices, and the forecast, that the files lack from Energinet.", "DK1|DK2"),
    ] = None
    technology: Annotated[Technology, Help("Which of the area's forecasts stands in.")] = "onshore"
    latitude: Annotated[
        float | None, Help(f"Degrees north. With --longitude, forecast from past weather. {NON_COMMERCIAL}")
    ] = None
    longitude: Annotated[float | None, Help("Degrees east.")] = None
    markets: Annotated[
        tuple[MarketName, ...] | None,
        Help(
            "day_ahead, ida1, ida2, ida3 or continuous. Repeatable. Default: those that the files have prices of.",
            "NAME",
            flag="market",
        ),
    ] = None
    meter_delay_hours: Annotated[
        float | None,
        Help("From a period's end until its reading comes. Default: a live meter.", "HOURS"),
    ] = None
    refit: Annotated[bool, Help("Refit the enhanced forecast with each reading, as the service does.")] = (
        False
    )

    def __post_init__(self) -> None:
        self._check_place()
        if self.markets:
            self._follow_markets(self.markets)
        if not MIN_CAPACITY_MW <= self.capacity_mw <= MAX_CAPACITY_MW:
            raise InvalidInputError(
                f"--capacity-mw must be from {MIN_CAPACITY_MW} to {MAX_CAPACITY_MW}, not {self.capacity_mw:g}"
            )
        self._check_delays()
        if not 0 <= self.imbalance_fee_eur_per_mwh <= MAX_PRICE_EUR_PER_MWH:
            raise InvalidInputError(f"--imbalance-fee must be from 0 to {MAX_PRICE_EUR_PER_MWH:.0f} EUR/MWh")
        floor = self.price_floor_eur_per_mwh
        if floor is not None and not abs(floor) <= MAX_PRICE_EUR_PER_MWH:
            raise InvalidInputError(f"--price-floor must be within ±{MAX_PRICE_EUR_PER_MWH:.0f} EUR/MWh")
        if self.stop_on_imbalance and floor is None:
            raise InvalidInputError("--stop-on-imbalance needs --price-floor, such as --price-floor 0")
        if self.fit_until is not None and self.score_from is not None and self.score_from < self.fit_until:
            raise InvalidInputError(
                f"--score-from {iso(self.score_from)} is before --fit-until {iso(self.fit_until)}: "
                "the forecasts would be scored on the rows they were fitted to"
            )

    @property
    def enhances(self) -> bool:
        return self.refit or self.fit_until is not None

    def _follow_markets(self, markets: tuple[MarketName, ...]) -> None:
        """Put the markets in order. `gate` then says how the last of them closes: rolling, or as an auction."""
        if self.lag is not None and "continuous" not in markets:
            raise InvalidInputError("--lag needs --market continuous: at an auction the clock sets the lag")
        object.__setattr__(self, "markets", tuple(each for each in MARKETS if each in markets))
        object.__setattr__(self, "gate", "rolling" if "continuous" in markets else "day_ahead")

    def _check_delays(self) -> None:
        if self.lag is not None and self.gate == "day_ahead":
            raise InvalidInputError("--lag does not go with --gate day_ahead, where the clock sets the lag")
        if self.lag is not None and not 1 <= self.lag <= MAX_LAG:
            raise InvalidInputError(
                f"--lag must be from 1 to {MAX_LAG}, not {self.lag}: an offer can know only earlier periods"
            )
        if not 0 <= self.activation_delay <= MAX_LAG:
            raise InvalidInputError(
                f"--activation-delay must be from 0 to {MAX_LAG} periods, not {self.activation_delay}"
            )
        if not 0 <= (self.meter_delay_hours or 0) <= MAX_METER_DELAY_HOURS:
            raise InvalidInputError(
                f"--meter-delay-hours must be from 0 to {MAX_METER_DELAY_HOURS}, not {self.meter_delay_hours:g}"
            )

    def _check_place(self) -> None:
        if (self.latitude is None) != (self.longitude is None):
            raise InvalidInputError("Give both --latitude and --longitude, or neither")
        for flag, degrees, most in (("--latitude", self.latitude, 90), ("--longitude", self.longitude, 180)):
            if degrees is not None and not abs(degrees) <= most:
                raise InvalidInputError(f"{flag} must be from -{most} to {most} degrees, not {degrees:g}")


# Each field's type and help, and its keyword in `windbid.backtest`.
OPTION_FIELDS: dict[str, tuple[Any, ...]] = {
    name: get_args(hint) for name, hint in get_type_hints(BacktestOptions, include_extras=True).items()
}
KEYWORDS: dict[str, str] = {name: shown.keyword or name for name, (_, shown) in OPTION_FIELDS.items()}
