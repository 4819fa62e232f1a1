"""A ledger period as the routes show it."""

from datetime import datetime
from typing import Any, Literal, Self

from pydantic import BaseModel, Field

from app.delivery.outbox import Message, State
from app.ledger.money import rests_on_stand_in
from app.ledger.order_rows import Order
from app.ledger.period import ForecastSource, Origin, Period, PriceBasis, Status
from app.ledger.period_rows import Superseded
from app.ledger.sales import Sale, is_confirmed
from app.weather.forecast_report import OfferWeather, offer_weather
from windbid.market.markets import MarketName
from windbid.market.trades import mean_price
from windbid.market.values import Area

PRICE_BASIS = "`day_ahead`: no traded price was given, so Energinet's day-ahead price stands in."
SOLD = "What was sold, which the money follows. Until the gate: what stands as sold so far."


class Offer(BaseModel):
    asset: str
    delivery_start: datetime
    offer_mwh: float
    forecast_mwh: float | None
    features: dict[str, float] = Field(
        description="As the learner saw them: energy is in percent of capacity."
    )
    model_version: int = Field(description="The count of updates when the offer was made.")
    warnings: list[str]
    status: Status = Field(description="Unless `offered`, `offer_mwh` is 0 and the last market sold nothing.")
    origin: Origin
    offer_number: int = Field(description="Rises each time the period's offer is replaced.")
    offered_at: datetime
    strategy: str | None
    strategy_mwh: float | None = Field(description="The strategy's own figure, before the limits.")
    limits: dict[str, float] = Field(description="Each limit that changed the offer, in order, and to what.")
    limit_price: float | None = Field(
        description="Under the day-ahead gate: nothing is sold below this price."
    )
    paper: bool

    @classmethod
    def of(cls, period: Period) -> Self:
        return cls.model_validate(_fields(period))


class OrderFields(BaseModel):
    """An order in one market. All are null for an asset without `markets`."""

    market: MarketName | None = None
    order_number: int | None = Field(
        None, description="The highest for a period and market replaces the others."
    )
    gate_closes: datetime | None = None
    position_mwh: float | None = Field(None, description="From the other markets.")
    target_mwh: float | None = None
    volume_mwh: float | None = Field(None, description="At or above `limit_price`. Selling is positive.")
    volume_below_limit_mwh: float | None = None
    max_buy_price: float | None = None
    min_sell_price: float | None = None


class MadeOffer(Offer, OrderFields):
    """An offer. For an asset with `markets` it is one market's order, and `offer_mwh` is its target."""

    @classmethod
    def with_order(cls, period: Period, order: Order) -> Self:
        return cls.model_validate(_fields(period) | order_fields(order))


def order_fields(order: Order | None) -> dict[str, Any]:
    """Return what an order adds to its period's fields, or puts in their place."""
    if order is None:
        return {}
    shared = ("forecast_mwh", "forecast_source", "limit_price", "origin", "warnings", "paper")
    own = {"offer_mwh": order.target_mwh, "offer_number": order.order_number, "offered_at": order.made_at}
    return {name: getattr(order, name) for name in (*OrderFields.model_fields, *shared)} | own


class Settlement(BaseModel):
    asset: str
    delivery_start: datetime
    waiting_for: list[Literal["production", "prices"]]
    offer_mwh: float
    sold_mwh: float = Field(description=SOLD)
    production_mwh: float | None
    deviation_cost_eur: float | None = Field(
        description="Lost against a perfect offer, with the imbalance fee."
    )
    forecast_cost_eur: float | None = Field(description="The same, had the forecast been offered.")
    revenue_eur: float | None = Field(description="Null when only penalties were given.")
    price_basis: PriceBasis | None = Field(description=PRICE_BASIS)
    model_version: int = Field(description="The count of updates just after this period was settled.")
    learned: bool
    corrections: int

    @classmethod
    def of(cls, period: Period, model_version: int, sale: Sale | None = None) -> Self:
        lacks = {"production": period.production_mwh is None, "prices": period.given_prices is None}
        is_settled = period.settled_at is not None
        own = {
            "sold_mwh": period.position_mwh if sale is None else sale.sold_mwh,
            "waiting_for": [] if is_settled else [part for part in lacks if lacks[part]],
            "model_version": period.settled_version if is_settled else model_version,
        }
        return cls.model_validate(_fields(period) | own)


class Delivery(BaseModel):
    """A message's way to the webhook."""

    id: str
    state: State
    attempts: int
    delivered_at: datetime | None
    error: str | None


class PeriodTrade(BaseModel):
    """A period's share of a trade."""

    market: MarketName
    volume_mwh: float
    price: float | None = Field(
        description="Null: the day-ahead price, which in a later market only stands in."
    )
    id: str | None = Field(
        description="Null if it was assumed from an order or an offer, or given to `/settle`."
    )


class OrderLine(OrderFields):
    made_at: datetime
    origin: Origin
    area: Area
    paper: bool
    limit_price: float | None
    forecast_mwh: float | None
    forecast_source: ForecastSource | None
    warnings: list[str]
    portfolio: str | None = Field(description="Where it goes at Nord Pool. Null: by webhook, or by hand.")
    state: State | None = Field(description="Of its way there. Null if Windbid does not send it.")


class LedgerLine(Offer):
    markets: list[MarketName] | None = Field(None, description="Those that cover it, earliest gate first.")
    trades: list[PeriodTrade] = Field([], description="They add up to `sold_mwh`.")
    area: Area | None = Field(None, description="Whose prices settle it. Null if the caller gives them.")
    sold_mwh: float = Field(description=SOLD)
    traded_price: float | None = Field(
        description="The mean price of its reported trades, or a `forward_price` given alone."
    )
    production_mwh: float | None
    deviation_cost_eur: float | None
    forecast_cost_eur: float | None
    revenue_eur: float | None
    price_basis: PriceBasis | None = Field(description=PRICE_BASIS)
    stand_in_price: bool = Field(
        default=False, description="Its money rests on a stand-in for an intraday price."
    )
    settled_at: datetime | None
    settled_model_version: int | None
    learned: bool
    curtailed: bool
    in_outage: bool = Field(description="Settled with less available than its forecast, so not learned from.")
    stopped: bool = Field(description="The farm was advised to stop, so its output is not taken as wind.")
    corrections: int
    delivery: Delivery | None
    confirmed: bool | None = Field(
        description="False: another amount than `sold_mwh` may have been sold, so its money may not be real. "
        "Null on paper, and where nothing was sold."
    )

    @classmethod
    def with_delivery(cls, period: Period, message: Message | None, **more: object) -> Self:
        """Show a period with its offer's delivery. Unless `more` has them, the latest offer sets the sale's fields."""
        delivered = message is not None and message.state == "delivered"
        own = {
            "delivery": message and message._asdict(),
            "confirmed": is_confirmed(period, delivered=delivered),
            "trades": [trade._asdict() for trade in period.trades if trade.volume_mwh or trade.id],
            "traded_price": mean_price(period.standing_trades) if period.reported else period.traded_price,
        }
        return cls.model_validate(_fields(period) | own | more)


class Interval(BaseModel):
    """A settlement interval. Under a single price one of the two penalties is negative."""

    production_mwh: float
    forward_price: float | None
    surplus_penalty: float
    shortfall_penalty: float


class EarlierVersion(BaseModel):
    until: datetime
    cause: Literal["replaced", "corrected"]
    offer_number: int
    status: Status
    offer_mwh: float
    sold_mwh: float | None = Field(None, description="What it was settled on before a correction.")
    forecast_mwh: float | None
    production_mwh: float | None
    deviation_cost_eur: float | None
    revenue_eur: float | None


class Explanation(LedgerLine):
    """What an offer knew, how each feature and limit moved it, and what it replaced."""

    forecast_source: ForecastSource | None
    signals: dict[str, float]
    parts_mwh: dict[str, float] = Field(
        description="They add up to `strategy_mwh`, before it is held to capacity."
    )
    available_mwh: float | None
    candidates_mwh: dict[str, float] = Field(
        description="What the strategy and each shadow would have offered."
    )
    intervals: list[Interval]
    earlier: list[EarlierVersion]
    weather: OfferWeather | None = None
    orders: list[OrderLine] = Field([], description="Every order, also a replaced one, by market and number.")
    gates: dict[MarketName, datetime] = Field({}, description="Of the asset's markets, as it is set now.")
    day_ahead_price: float | None = Field(None, description="That of the trades without a price, if known.")

    @classmethod
    def with_history(
        cls, period: Period, message: Message | None, earlier: list[Superseded], **more: object
    ) -> Self:
        traded = period.traded_delivery()
        rows = [] if traded is None else zip(traded.production_mwh, traded.prices, strict=True)
        delivery, market_prices = period.delivery(), period.market_prices or {}
        return cls.with_delivery(
            period,
            message,
            day_ahead_price=delivery.mean_forward_price if delivery else market_prices.get("day_ahead"),
            intervals=[dict(zip(Interval.model_fields, (mwh, *prices), strict=True)) for mwh, prices in rows],
            earlier=[record.period | {"until": record.at, "cause": record.cause} for record in earlier],
            **more,
        )


_NO_BASIS: dict[str, Any] = dict.fromkeys(
    ("strategy", "strategy_mwh", "available_mwh", "forecast_source")
) | {name: {} for name in ("features", "signals", "limits", "parts_mwh", "candidates_mwh")}


def _fields(period: Period) -> dict[str, Any]:
    return {
        **period._asdict(),
        **(_NO_BASIS if period.basis is None else {**period.basis, **period.basis["situation"]}),
        "sold_mwh": period.position_mwh,
        "area": period.market_area,
        "weather": offer_weather(period),
        "paper": period.paper_technology is not None,
        "price_basis": period.price_basis,
        "stand_in_price": rests_on_stand_in(period),
        "settled_model_version": period.settled_version,
        "learned": period.lesson is not None and not period.stopped,
    }
