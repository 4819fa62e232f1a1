"""One line of the ledger: a delivery period's offer, what it rested on, and its settlement."""

from datetime import datetime
from typing import Any, Literal, NamedTuple, NotRequired, TypedDict

from windbid.market.floor import is_below_floor
from windbid.market.markets import MARKETS, MarketName
from windbid.market.periods import MINUTE
from windbid.market.settlement import DeliveredPeriod, Prices, Rule
from windbid.market.trades import Trade, mean_price
from windbid.market.values import Area, Technology
from windbid.strategies.plugins.hosted_strategy import PluginAnswer

Status = Literal["offered", "missed", "paused", "no_data"]
Origin = Literal["caller", "scheduler", "override"]
PriceBasis = Literal["caller", "day_ahead"]
ForecastSource = Literal["given", "own", "weather", "area", "reading"]


class CallerInputs(TypedDict, total=False):
    """The inputs that a caller gave with an offer."""

    forecast_mwh: float
    features: dict[str, float]
    next_forecast_mwh: float
    activation_mw: float
    activation_price: float
    forward_price: float


class WeatherBasis(TypedDict):
    """The forecast from the weather with its 10th and 90th percentiles, and the run that it was issued from."""

    run_s: int
    known_at_s: int
    is_learned: bool
    expected_pct: float
    low_pct: float
    high_pct: float


class OfferInputs(TypedDict):
    """All that the strategies saw. `enhancement` is what the farm's forecast enhancement saw."""

    forecast_pct: float
    forecast_source: ForecastSource
    features: dict[str, float]
    signals: dict[str, float]
    enhancement: NotRequired[dict[str, float]]
    day_ahead_price: NotRequired[float]  # only for the price floor, and only if it was known
    weather: NotRequired[WeatherBasis]  # also when another source was used
    area_pct: NotRequired[float]  # the area's forecast, kept beside the weather's to compare them


class OfferBasis(TypedDict):
    """How an offer follows from its situation. `limits` has the offer after each limit that changed it."""

    situation: OfferInputs
    loss_stop: bool
    available_mwh: float
    strategy: str
    strategy_mwh: float
    parts_mwh: dict[str, float]
    limits: dict[str, float]
    limited_mwh: float
    baseline_mwh: float
    candidates_mwh: dict[str, float]
    plugin_offers: NotRequired[dict[str, PluginAnswer]]  # what users' strategies answered, by label
    plugin_lessons: NotRequired[dict[str, PluginAnswer]]  # and, once it is settled, how they took its lesson


class ReportedTrade(NamedTuple):
    """One period's share of a reported trade, with the terms that the period stood on when it came."""

    market: MarketName
    volume_mwh: float
    price: float | None
    id: str
    paper: bool
    area: Area | None
    cancelled: bool = False
    # The orders that came first though a clock ahead gave them a later time: each market's highest number.
    came_after: dict[MarketName, int] | None = None


class Period(NamedTuple):
    """It keeps the terms it was offered on, so a later change to the asset cannot move its money."""

    asset: str
    delivery_start: datetime
    minutes: int
    capacity_mwh: float
    rule: Rule
    fee_eur_per_mwh: float
    market_area: Area | None  # whose prices settle it, unless the caller gives prices
    paper_technology: Technology | None  # which of that area's wind is its production, if on paper

    status: Status
    origin: Origin
    offered_at: datetime
    revision: int
    model_version: int
    offer_mwh: float
    forecast_mwh: float | None
    request: CallerInputs | None
    basis: OfferBasis | None  # None when there was nothing to go on
    warnings: list[str]
    offer_number: int = 1
    message_id: str | None = None

    curtailed: bool = False
    in_outage: bool = False  # one known by the settlement kept its output below the forecast
    production_mwh: float | None = None
    production_at: datetime | None = None  # set if `/settle` brought it
    given_prices: dict[str, float] | None = None
    prices_at: datetime | None = None
    awaits_market: bool = False

    settled_at: datetime | None = None
    intervals: list[list[float | None]] | None = None  # each: production, then `Prices`
    deviation_cost_eur: float | None = None
    forecast_cost_eur: float | None = None
    revenue_eur: float | None = None
    confirmed: bool | None = None  # whether what it was settled on is known to have been sold
    settled_version: int | None = None  # the model's version just after
    learned_revision: int | None = None
    lesson: list[float] | None = None  # the `Outcome` that was learned; a correction leaves it alone
    corrections: int = 0

    sold_mwh: float | None = (
        None  # fixed at settlement; release 0.1.0 settled on the offer, and left it empty
    )
    given_sold_mwh: float | None = None  # the caller's word, which overrules the deliveries
    traded_price: float | None = None  # given alone, to go with Energinet's imbalance price
    corrections_eur: float | None = None  # how far its revenue has moved since it was first settled

    limit_price: float | None = None  # the floor that went with an offer to the auction
    auction_price: float | None = None  # the day-ahead price that decided whether it was sold
    stopped: bool = False  # advice to stop for some of it may have reached a metered farm
    # The newest offer's own terms, where the period stands on those of an earlier one that the receiver holds.
    # Empty if release 0.2.0 or earlier settled it, always on the newest offer's.
    offered_terms: dict[str, Any] | None = None

    offer_market: MarketName = "continuous"  # the one in which the strategy decides
    markets: list[MarketName] | None = None  # earliest gate first; None if it is traded by one offer
    reported_trades: list[list[Any]] | None = None  # each a `ReportedTrade`
    assumed_trades: list[list[Any]] | None = None  # each a `Trade` assumed from an order; fixed at settlement
    market_prices: dict[MarketName, float] | None = None  # the stored prices that they were judged by

    @property
    def has_offer(self) -> bool:
        """Tell whether it has had its offer, or been booked without. Until then it only holds orders and trades."""
        return self.offer_number > 0

    def carrying(self, earlier: "Period | None") -> "Period":
        """Return a newly drawn period with what was reported of the `earlier` one that it replaces."""
        if earlier is None:
            return self
        return self._replace(
            curtailed=earlier.curtailed,
            traded_price=earlier.traded_price,
            reported_trades=earlier.reported_trades,
        )

    @property
    def all_reported(self) -> list[ReportedTrade]:
        return [ReportedTrade(*each) for each in self.reported_trades or ()]

    @property
    def reported(self) -> list[ReportedTrade]:
        """Return the reported trades of its own kind, paper or real, with the cancelled ones."""
        return (
            [each for each in self.all_reported if each.paper == self.on_paper]
            if self.reported_trades
            else []
        )

    @property
    def standing_trades(self) -> list[Trade]:
        """Return the reported trades that count."""
        return [Trade(*each[:4]) for each in self.reported if not each.cancelled]

    @property
    def trades(self) -> list[Trade]:
        """Return every trade that its money follows. One offer, or one `sold_mwh` from the caller, is one trade."""
        if self.given_sold_mwh is not None or (self.markets is None and not self.reported):
            return [Trade(self.offer_market, self.position_mwh, self.traded_price)]
        assumed = [Trade(*each) for each in self.assumed_trades or ()]
        if self.traded_price is not None:
            assumed = [trade._replace(price=self.traded_price) for trade in assumed]
        return self.standing_trades + assumed

    @property
    def last_market_price(self) -> float | None:
        """Return the price of the last of its `markets`, or None where the day-ahead price takes its place."""
        if not self.markets or (last := self.markets[-1]) == "day_ahead":
            return None
        price = mean_price(trade for trade in self.standing_trades if trade.market == last)
        return (self.market_prices or {}).get(last) if price is None else price

    @property
    def reference_price(self) -> float | None:
        """Return the price at which one MWh more would have been sold, or None for the day-ahead price.

        Deviation costs, and so gains against the forecast, are counted from it.
        """
        if self.traded_price is not None or (self.markets is None and not self.reported_trades):
            return self.traded_price
        if self.markets is not None:
            return self.last_market_price
        filled = [trade for trade in self.standing_trades if trade.volume_mwh]
        last = max((trade.market for trade in filled), key=MARKETS.index, default=None)
        return mean_price(trade for trade in filled if trade.market == last)

    def trading_margin_eur(self) -> float:
        """Return what its trades earned above the reference price. A single trade sets that price, and earns 0."""
        delivery = self.delivery() if self.markets is not None or self.reported_trades else None
        if delivery is None or (day_ahead_price := delivery.mean_forward_price) is None:
            return 0.0
        reference = day_ahead_price if (price := self.reference_price) is None else price
        return sum(each.volume_mwh * (each.price_or(day_ahead_price) - reference) for each in self.trades)

    def as_offered(self) -> "Period":
        """Return the period on its newest offer's terms, whichever offer the receiver holds."""
        return self._replace(**self.offered_terms, offered_terms=None) if self.offered_terms else self

    @property
    def delivery_end(self) -> datetime:
        return self.delivery_start + self.minutes * MINUTE

    @property
    def on_paper(self) -> bool:
        return self.paper_technology is not None

    @property
    def position_mwh(self) -> float:
        """Return the energy that a settled period's money follows."""
        return self.offer_mwh if self.sold_mwh is None else self.sold_mwh

    @property
    def has_outcome(self) -> bool:
        """Tell whether anything has been reported that rests on its offer, which must then stand."""
        reported = (self.production_mwh, self.given_prices, self.given_sold_mwh)
        return any(each is not None for each in reported)

    @property
    def baseline_mwh(self) -> float:
        """Return what offering the forecast would have sold."""
        return self.cleared_mwh(self.offer_mwh if self.basis is None else self.basis["baseline_mwh"])

    def cleared_mwh(self, offer_mwh: float) -> float:
        """Return what the auction takes of an offer with this period's limit price."""
        return 0.0 if is_below_floor(self.auction_price, self.limit_price) else offer_mwh

    @property
    def price_basis(self) -> PriceBasis | None:
        if self.settled_at is None:
            return None
        if self.markets is None and not self.reported:
            return "day_ahead" if self.given_prices is None and self.traded_price is None else "caller"
        stands_in = any(
            each.volume_mwh and each.price is None and each.market != "day_ahead" for each in self.trades
        )
        has_own_price = (
            self.given_prices or self.reported or any(each.price is not None for each in self.trades)
        )
        return "caller" if has_own_price and not stands_in else "day_ahead"

    def delivery(self) -> DeliveredPeriod | None:
        """Return the production and prices that it is settled on, before any traded price."""
        if self.intervals is None:
            return None
        production_mwh = [interval[0] or 0.0 for interval in self.intervals]
        prices = [Prices._make(interval[1:]) for interval in self.intervals]
        return DeliveredPeriod(production_mwh, prices, self.fee_eur_per_mwh)

    def traded_delivery(self) -> DeliveredPeriod | None:
        """Return the same at the reference price, on which its deviation costs are counted."""
        delivery = self.delivery()
        return None if delivery is None else delivery.traded_at(self.reference_price)
