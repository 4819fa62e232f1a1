"""An asset's configuration, the same in TOML and over HTTP."""

import operator
from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import cached_property, lru_cache, reduce
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from app.ledger.money import TRADED
from windbid.fields import Checked, Flag, Id, MeteringPoint, Name, Number, Time
from windbid.market.activation import QUARTER_MINUTES
from windbid.market.markets import AUCTION_GATES, BEFORE_AREA_FORECASTS, MARKETS, MarketGates, MarketName
from windbid.market.periods import DayAheadGate, Gate, GateName, PeriodMinutes, RollingGate
from windbid.market.plausible_bounds import MAX_AREA_MW, MAX_PRICE_EUR_PER_MWH, MIN_CAPACITY_MW
from windbid.market.settlement import Rule
from windbid.market.values import Area, Technology
from windbid.market.weather import NON_COMMERCIAL, Place
from windbid.signals.features import ACTIVATION_FEATURES, AREA_FEATURES, DEFAULT_FEATURES
from windbid.strategies.builtin import SETTINGS_BY_NAME, AnySettings
from windbid.strategies.builtin.olnv import OlnvSettings
from windbid.strategies.plugins.settings import PluginSettings, made

MAX_FEATURES = 200
MAX_SHADOWS = 10
MAX_OUTAGES = 1000
CACHED_ASSETS = 12_000  # a process keeps so many configurations and models, at about 20 kB for each pair
USUAL_CONFIG_CHARACTERS = 2000
MAX_METERING_POINTS = 200
MAX_GATE_MINUTES = 24 * 60
AUTONOMOUS_MAX_DEVIATION_PCT = 10.0
UPLOAD_DELAY_HOURS = 24.0
ELOVERBLIK_DELAY_HOURS = 96.0  # a whole day comes at once, one or two days after its end
PLUGIN = "plugin"


def _kind(choice: object) -> str:
    name = choice.get("name") if isinstance(choice, Mapping) else getattr(choice, "name", None)
    return name if isinstance(name, str) and name in SETTINGS_BY_NAME else PLUGIN


# What an asset's `strategy` and each of its `shadows` can be: a built-in strategy, or a registered one.
if TYPE_CHECKING:
    StrategyChoice = AnySettings | PluginSettings
else:
    _KINDS = [Annotated[kind, Tag(tag)] for tag, kind in {**SETTINGS_BY_NAME, PLUGIN: PluginSettings}.items()]
    StrategyChoice = Annotated[
        reduce(operator.or_, _KINDS),
        Discriminator(_kind),
        BeforeValidator(lambda value: {"name": "olnv"} | value if isinstance(value, dict) else value),
    ]


def check_new_plugins(chosen: Iterable[StrategyChoice], before: Iterable[StrategyChoice] = ()) -> None:
    """Refuse a user's strategy that cannot be made. One that the asset has already may stay, even if gone."""
    kept = list(before)
    for place, settings in enumerate(chosen):
        if isinstance(settings, PluginSettings) and settings not in kept:
            made(settings.name, settings.arguments, "shadows" if place else "strategy")


# TOML has no null.
FalseIsNone = BeforeValidator(lambda value: None if value is False else value)


class Outage(Checked):
    """From `start` until `end`, only `available_mw` can run."""

    start: Time
    end: Time
    available_mw: Number = Field(0.0, ge=0, le=MAX_AREA_MW)
    id: Id | None = Field(
        None, exclude_if=lambda given: given is None, description="If not given, it follows from the rest."
    )

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start")
        return self


class AssetConfig(Checked):
    """Defaults that depend on other fields are filled in, so a stored configuration never shifts."""

    capacity_mw: Number = Field(ge=MIN_CAPACITY_MW, le=MAX_AREA_MW)
    area: Area = "DK1"
    period_minutes: PeriodMinutes = 60
    gate: GateName = Field(
        "rolling",
        description="`day_ahead` closes at 12:00 Danish time the day before, whatever `gate_minutes`.",
    )
    gate_minutes: Annotated[
        Annotated[int, Field(strict=True, ge=0, le=MAX_GATE_MINUTES)] | None, FalseIsNone
    ] = Field(60, description="Offers close this long before delivery. Null: the caller owns the clock.")
    settlement: Rule = "single_price"
    imbalance_fee_eur_per_mwh: Number = Field(0.0, ge=0, le=MAX_PRICE_EUR_PER_MWH)
    autonomous: Flag = Field(default=False, description="The scheduler bids for it.")
    technology: Technology = "onshore"
    production: Literal["metered", "area"] = Field(
        "metered", description="`area` trades on paper: the area's wind, scaled to the asset."
    )
    metering_points: list[MeteringPoint] = Field(
        [], max_length=MAX_METERING_POINTS, description="Read from Eloverblik, and summed."
    )
    meter_delay_hours: Number = Field(
        UPLOAD_DELAY_HOURS,
        ge=0,
        le=24 * 90,
        description="How late readings usually come. With `metering_points`, 24 becomes 96.",
    )
    send_offers: Flag = Field(
        default=False,
        description="Send offers to the webhook. If not given: true when autonomous and metered.",
    )
    strategy: StrategyChoice = OlnvSettings()
    shadows: list[StrategyChoice] = Field([], max_length=MAX_SHADOWS, description="Scored, but never sent.")
    features: list[Name] = Field(
        list(DEFAULT_FEATURES),
        min_length=1,
        max_length=MAX_FEATURES,
        description="If not given, an autonomous asset adds the other areas' forecasts.",
    )
    max_deviation_pct: Annotated[Annotated[Number, Field(ge=0, le=100)] | None, FalseIsNone] = Field(
        None,
        description="Furthest from the forecast, in percent of capacity. If not given: 10 when autonomous.",
    )
    outages: list[Outage] = Field([], max_length=MAX_OUTAGES)
    lot_mw: Annotated[Annotated[Number, Field(ge=1e-6, le=MAX_AREA_MW)] | None, FalseIsNone] = None
    daily_loss_limit_eur: Annotated[Annotated[Number, Field(ge=0)] | None, FalseIsNone] = Field(
        None, description="Past this loss against the forecast in a Danish day, offer the forecast."
    )
    latitude: Annotated[Annotated[Number, Field(ge=-90, le=90)] | None, FalseIsNone] = Field(
        None, description=f"Degrees north. With `longitude`, it forecasts from the weather. {NON_COMMERCIAL}"
    )
    longitude: Annotated[Annotated[Number, Field(ge=-180, le=180)] | None, FalseIsNone] = Field(
        None, description="Degrees east."
    )
    price_floor_eur_per_mwh: Annotated[
        Annotated[Number, Field(ge=-MAX_PRICE_EUR_PER_MWH, le=MAX_PRICE_EUR_PER_MWH)] | None, FalseIsNone
    ] = Field(None, description="Below this day-ahead price, offer nothing and advise a stop.")
    stop_on_imbalance: Flag = Field(
        default=False,
        description="Advise on the expected imbalance price instead. That is deliberate imbalance.",
    )
    markets: list[MarketName] = Field(
        [], description="Sell in the first and correct in the later ones. With them, `gate` is ignored."
    )
    max_intraday_spread_eur_per_mwh: Annotated[
        Annotated[Number, Field(ge=0, le=MAX_PRICE_EUR_PER_MWH)] | None, FalseIsNone
    ] = Field(
        None,
        description="A correction buys no dearer, and sells no cheaper, than this from the day-ahead price.",
    )
    nordpool_portfolio: Annotated[Name | None, FalseIsNone] = Field(
        None, description="With `markets`: place the auction orders in this portfolio at Nord Pool."
    )

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        if self.markets:
            self.markets = [market for market in MARKETS if market in self.markets]
        if self.autonomous:
            self._default_to("max_deviation_pct", AUTONOMOUS_MAX_DEVIATION_PCT)
            self._default_to("send_offers", self.production == "metered")
        if self.autonomous and self.last_market not in BEFORE_AREA_FORECASTS:
            neighbours = [
                name for name, wind in AREA_FEATURES.items() if wind != (self.area, self.technology)
            ]
            self._default_to("features", [*DEFAULT_FEATURES, *neighbours])
        # Also when it was given: an asset that gains its points by a change comes with the old default.
        if self.metering_points and self.meter_delay_hours == UPLOAD_DELAY_HOURS:
            self.__dict__["meter_delay_hours"] = ELOVERBLIK_DELAY_HOURS
        self.shadows = [shadow for shadow in self.shadows if shadow != self.strategy]
        self._check_terms()
        self._check_floor()
        self._check_portfolio()
        self._check_strategies()
        return self

    def _default_to(self, field: str, value: object) -> None:
        if field not in self.model_fields_set:
            self.__dict__[field] = value  # `setattr` would count it as given

    def _check_terms(self) -> None:
        if self.follows_market and self.gate_rule is None:
            raise ValueError("gate_minutes cannot be null for an asset that is autonomous or trades on paper")
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")
        if self.lot_mw is not None and self.lot_mw > self.capacity_mw:
            raise ValueError("lot_mw cannot be above capacity_mw")
        if len(set(self.features)) < len(self.features):
            raise ValueError("features names a feature twice")
        if len(set(self.metering_points)) < len(self.metering_points):
            raise ValueError("metering_points names a point twice, which would count its energy twice")
        if self.metering_points and self.on_paper:
            raise ValueError("metering_points needs production metered: an asset on paper has no meter")

    def _check_floor(self) -> None:
        needs = {
            "price_floor_eur_per_mwh": self.price_floor_eur_per_mwh is not None,
            "settlement single_price": self.settlement == "single_price",
            "an asset that is autonomous or trades on paper": self.follows_market,
        }
        if self.stop_on_imbalance and (lack := next((need for need in needs if not needs[need]), None)):
            raise ValueError(f"stop_on_imbalance needs {lack}")

    def _check_portfolio(self) -> None:
        needs = {
            "an auction among markets": any(market in AUCTION_GATES for market in self.markets),
            "period_minutes of 15 or more": self.period_minutes >= QUARTER_MINUTES,
            "gates, so gate_minutes cannot be null": self.gate_rule is not None,
        }
        if self.nordpool_portfolio and (lack := next((need for need in needs if not needs[need]), None)):
            raise ValueError(f"nordpool_portfolio needs {lack}")

    def _check_strategies(self) -> None:
        if len(self.strategies) <= len(self.shadows) or TRADED in self.strategies:
            raise ValueError(f"strategy and shadows need different names or labels, and not {TRADED!r}")
        for settings in self.strategies.values():
            if settings.is_deliberate_imbalance and self.settlement != "single_price":
                leaning = "" if settings.name == "tilt" else " with a tilt"
                raise ValueError(f"the strategy {settings.name}{leaning} needs settlement single_price")
            if isinstance(settings, OlnvSettings) and (
                stray := set(settings.initial_weights) - set(self.features)
            ):
                raise ValueError(f"initial_weights names {min(stray)!r}, which is not among the features")

    @property
    def capacity_mwh(self) -> float:
        return self.capacity_mw * self.period_minutes / 60

    @property
    def gate_rule(self) -> Gate | None:
        if self.markets:
            needs_no_minutes = self.follows_market and "continuous" not in self.markets
            has_gates = self.gate_minutes is not None or needs_no_minutes
            return self._market_gates if has_gates else None
        if self.gate == "day_ahead":
            return DayAheadGate()
        return None if self.gate_minutes is None else RollingGate(self.gate_minutes)

    @property
    def _market_gates(self) -> MarketGates:
        return MarketGates(tuple(self.markets), (self.gate_minutes or 0) * ("continuous" in self.markets))

    def markets_of(self, start: datetime) -> list[MarketName] | None:
        """Return the listed markets that cover a period, earliest gate first, or None without `markets`."""
        return list(self._market_gates.of(start)) if self.markets else None

    @property
    def last_market(self) -> MarketName:
        """Return the market in which the strategy decides. Without `markets`, the gate stands for one."""
        if self.markets:
            return self.markets[-1]
        return "day_ahead" if self.gate == "day_ahead" else "continuous"

    @property
    def sends_limit_price(self) -> bool:
        """Tell whether its floor goes out as a limit price, rather than being applied to the day-ahead price."""
        return bool(self.markets) or self.gate == "day_ahead"

    @property
    def place(self) -> Place | None:
        if self.latitude is None or self.longitude is None:
            return None
        return Place.at(self.latitude, self.longitude)

    @property
    def uses_webhook(self) -> bool:
        """Tell whether the asset has offers or orders that the exchange does not take."""
        return self.nordpool_portfolio is None or self.on_paper or "continuous" in self.markets

    @property
    def on_paper(self) -> bool:
        return self.production == "area"

    @property
    def follows_market(self) -> bool:
        """Tell whether Energinet's prices settle it."""
        return self.autonomous or self.on_paper

    @property
    def strategies(self) -> dict[str, StrategyChoice]:
        """Return the asset's own strategy and then its shadows, by label."""
        return {label_of(settings): settings for settings in (self.strategy, *self.shadows)}

    @cached_property
    def needs_signals(self) -> bool:
        return any(settings.needs_signals for settings in self.strategies.values())

    @cached_property
    def needs_news(self) -> bool:
        return any(settings.needs_news for settings in self.strategies.values())

    @property
    def reads_activations(self) -> bool:
        """Tell whether it asks for Energinet's scheduled activations, which are read only if an asset does."""
        offers_on_them = self.needs_news or not set(self.features).isdisjoint(ACTIVATION_FEATURES)
        return self.stop_on_imbalance or (offers_on_them and self.last_market == "continuous")


def label_of(settings: StrategyChoice) -> str:
    return settings.label or settings.name


def stored_config(text: str) -> AssetConfig:
    """Read a stored configuration. The result is shared, so leave it unchanged."""
    return (_usual_config if len(text) <= USUAL_CONFIG_CHARACTERS else _long_config)(text)


def _read_config(text: str) -> AssetConfig:
    config = AssetConfig.model_validate_json(text)
    config.outages[:] = [_shared(each.start, each.end, each.available_mw, each.id) for each in config.outages]
    return config


# A cycle reads every configuration in turn, so a cache smaller than the fleet would never hit.
_usual_config, _long_config = lru_cache(CACHED_ASSETS)(_read_config), lru_cache(1024)(_read_config)


@lru_cache(maxsize=8 * MAX_OUTAGES)
def _shared(start: datetime, end: datetime, available_mw: float, outage_id: str | None) -> Outage:
    """Let the cached versions of an asset share their outages, or each new one would cost the whole list."""
    return Outage(start=start, end=end, available_mw=available_mw, id=outage_id)
