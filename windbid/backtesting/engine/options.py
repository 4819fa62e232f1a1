"""What a backtest is asked: the farm, its gate and the spans."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from windbid.errors import InvalidInputError
from windbid.market.periods import GateName, iso
from windbid.market.plausible_bounds import MAX_PRICE_EUR_PER_MWH, MIN_CAPACITY_MW
from windbid.market.values import Area, Technology

MAX_CAPACITY_MW = 1_000_000
MAX_LAG = 100_000
MAX_DAYS = 36_500
PARTITION_DAYS = 90

ForecastIssued = Literal["day_before", "at_gate"]


@dataclass(frozen=True)
class BacktestOptions:
    """`lag` makes period t - lag the newest outcome known when offering for t; None follows the gate.

    A forecast issued `at_gate` holds news that earlier offers did not have, so they may not read it.
    Activations come `activation_delay` periods later than usual. `features` replaces the penalty lags.
    """

    capacity_mw: float
    lag: int | None = None
    gate: GateName = "rolling"
    fit_until: datetime | None = None
    score_from: datetime | None = None
    imbalance_fee_eur_per_mwh: float = 0.0
    forecast_issued: ForecastIssued = "day_before"
    activation_delay: int = 0
    features: tuple[str, ...] | None = None
    price_floor_eur_per_mwh: float | None = None
    stop_on_imbalance: bool = False
    area: Area | None = None
    technology: Technology = "onshore"
    latitude: float | None = None
    longitude: float | None = None

    def __post_init__(self) -> None:
        self._check_place()
        if not MIN_CAPACITY_MW <= self.capacity_mw <= MAX_CAPACITY_MW:
            raise InvalidInputError(
                f"--capacity-mw must be from {MIN_CAPACITY_MW} to {MAX_CAPACITY_MW}, not {self.capacity_mw:g}"
            )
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

    def _check_place(self) -> None:
        if (self.latitude is None) != (self.longitude is None):
            raise InvalidInputError("Give both --latitude and --longitude, or neither")
        for flag, degrees, most in (("--latitude", self.latitude, 90), ("--longitude", self.longitude, 180)):
            if degrees is not None and not abs(degrees) <= most:
                raise InvalidInputError(f"{flag} must be from -{most} to {most} degrees, not {degrees:g}")
