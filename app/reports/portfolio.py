"""Many assets' periods as one position in each price area, as their balance responsible party is settled."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime, timedelta
from typing import Self

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.assets import fleet, revisions
from app.ledger import period_rows
from app.ledger.money import rests_on_stand_in, sums_by_market
from app.ledger.order_rows import PeriodOrders
from app.ledger.period import Period
from app.ledger.positions import held_orders, real_area, with_sales
from app.ledger.sales import Deliveries, Sale, held_offer
from app.ledger.service import Service
from windbid.market.markets import MARKETS, MarketName
from windbid.market.periods import DAY, danish_day, danish_time, epoch_s, from_epoch_s, iso
from windbid.market.settlement import imbalance_cost_eur
from windbid.market.values import Area

PAGE_DAYS = 7
# Their periods are freed young, or the garbage collector would walk them again and again.
ASSETS_AT_A_TIME = 10

Slot = tuple[int, int]  # its start and its length, in seconds


@dataclass(slots=True)
class _MarketSums:
    sold_mwh: float = 0.0
    sales_eur: float = 0.0
    stand_in_periods: int = 0

    def add(self, sold_mwh: float, sales_eur: float, stand_in_periods: int) -> None:
        self.sold_mwh += sold_mwh
        self.sales_eur += sales_eur
        self.stand_in_periods += stand_in_periods


@dataclass(slots=True)
class NettedSums:
    """The energy and money of several assets in one slot of time. The integers count the ledger's periods."""

    periods: int = 0
    settled_periods: int = 0
    priced_periods: int = 0
    read_periods: int = 0
    unconfirmed_periods: int = 0
    offer_mwh: float = 0.0
    sold_mwh: float = 0.0
    forecast_mwh: float = 0.0
    production_mwh: float = 0.0
    revenue_eur: float = 0.0
    gain_eur: float = 0.0
    surplus_mwh: float = 0.0
    shortfall_mwh: float = 0.0
    surplus_toll_eur: float = 0.0  # what would be saved if every surplus met a shortfall
    shortfall_toll_eur: float = 0.0
    netting_gain_eur: float = 0.0
    stand_in_periods: int = 0
    by_market: dict[MarketName, _MarketSums] = field(default_factory=lambda: defaultdict(_MarketSums))

    def add(self, other: "NettedSums", parts: int = 1) -> None:
        """Add one of `parts` equal shares of the other's amounts. A period counts whole in each."""
        for figure in fields(self)[:-1]:
            mine, theirs = getattr(self, figure.name), getattr(other, figure.name)
            setattr(self, figure.name, mine + (theirs if figure.type is int else theirs / parts))
        for market, sums in other.by_market.items():
            self.by_market[market].add(sums.sold_mwh / parts, sums.sales_eur / parts, sums.stand_in_periods)

    def net(self) -> None:
        """Set one interval's surpluses against its shortfalls. Each asset is relieved in proportion."""
        if offset_mwh := min(self.surplus_mwh, self.shortfall_mwh):
            self.netting_gain_eur = offset_mwh * (
                self.surplus_toll_eur / self.surplus_mwh + self.shortfall_toll_eur / self.shortfall_mwh
            )


class NettingPool:
    """The periods of one price area, whose imbalances are netted against each other."""

    def __init__(self) -> None:
        self._by_period: dict[Slot, NettedSums] = defaultdict(NettedSums)
        self._by_interval: dict[Slot, NettedSums] = defaultdict(NettedSums)

    def add(self, period: Period, sale: Sale) -> None:
        start_s, length_s = epoch_s(period.delivery_start), period.minutes * 60
        tally = self._by_period[start_s, length_s]
        tally.periods += 1
        tally.read_periods += period.production_mwh is not None
        tally.unconfirmed_periods += sale.confirmed is False
        tally.offer_mwh += period.offer_mwh
        tally.sold_mwh += sale.sold_mwh
        tally.forecast_mwh += period.forecast_mwh or 0.0
        for market, sums in sums_by_market(period).items():
            tally.by_market[market].add(sums.offer_mwh, sums.sales_eur, sums.stand_in_periods)
        if (delivery := period.traded_delivery()) is None:
            tally.production_mwh += period.production_mwh or 0.0
            return
        tally.settled_periods += 1
        tally.priced_periods += period.revenue_eur is not None
        tally.stand_in_periods += rests_on_stand_in(period)
        tally.revenue_eur += period.trading_margin_eur()  # the intervals value it all at the reference price
        tally.gain_eur += (period.forecast_cost_eur or 0.0) - (period.deviation_cost_eur or 0.0)
        step_s, share_mwh = length_s // len(delivery.prices), sale.sold_mwh / len(delivery.prices)
        intervals = zip(delivery.production_mwh, delivery.prices, strict=True)
        for number, (produced_mwh, prices) in enumerate(intervals):
            tally = self._by_interval[start_s + number * step_s, step_s]
            imbalance_mwh = produced_mwh - share_mwh
            tally.production_mwh += produced_mwh
            if prices.forward is None:  # it is in no revenue, so netting adds nothing to that
                toll_eur_per_mwh = 0.0
            else:
                cost_eur = imbalance_cost_eur(imbalance_mwh, prices, delivery.fee_eur_per_mwh)
                tally.revenue_eur += prices.forward * produced_mwh - cost_eur
                # Each side saves its fee, and half the gap between the prices of shortfall and of surplus.
                toll_eur_per_mwh = delivery.fee_eur_per_mwh + (prices.surplus + prices.shortfall) / 2
            if imbalance_mwh > 0:
                tally.surplus_mwh += imbalance_mwh
                tally.surplus_toll_eur += imbalance_mwh * toll_eur_per_mwh
            else:
                tally.shortfall_mwh -= imbalance_mwh
                tally.shortfall_toll_eur -= imbalance_mwh * toll_eur_per_mwh

    def sums(self) -> tuple[dict[Slot, NettedSums], NettedSums]:
        """Return the sums by the shortest period that the pool has, and their total."""
        row_s = min(length_s for _, length_s in self._by_period)
        rows = _spread(self._by_period, row_s)
        step_s = min([row_s, *(length_s for _, length_s in self._by_interval)])
        total = NettedSums()
        for tally in self._by_period.values():
            total.add(tally)
        for (start_s, _), interval in _spread(self._by_interval, step_s).items():
            interval.net()
            rows[start_s - start_s % row_s, row_s].add(interval)
            total.add(interval)
        return rows, total


def _spread(tallies: dict[Slot, NettedSums], step_s: int) -> dict[Slot, NettedSums]:
    spread: dict[Slot, NettedSums] = defaultdict(NettedSums)
    for (first_s, length_s), tally in tallies.items():
        for start_s in range(first_s, first_s + length_s, step_s):
            spread[start_s, step_s].add(tally, length_s // step_s)
    return spread


class AreaMarket(BaseModel):
    """The trades in one market. Buying counts as negative."""

    sold_mwh: float
    sales_eur: float | None = Field(description="Of the settled periods.")
    stand_in_price: bool = Field(
        description="In some of them the day-ahead price stands in for this market's."
    )


class AreaSums(BaseModel):
    """Imbalance and money are those of the settled periods, and null while there is none."""

    area: Area
    paper: bool
    periods: int = Field(description="How many of the assets' periods are in it.")
    unsettled_periods: int
    unconfirmed_periods: int
    offer_mwh: float
    sold_mwh: float
    forecast_mwh: float
    production_mwh: float | None = Field(description="Of the readings that have come.")
    imbalance_mwh: float | None = Field(description="Produced less sold, netted over the assets.")
    gross_imbalance_mwh: float | None = Field(description="Each asset's surplus and shortfall, not netted.")
    revenue_eur: float | None = Field(description="As in the ledger, which settles each asset alone.")
    gain_eur: float | None = Field(description="Against offering the forecast.")
    netting_gain_eur: float | None = Field(
        description="Saved where one asset's surplus meets another's shortfall."
    )
    netted_revenue_eur: float | None
    stand_in_price: bool = Field(
        default=False, description="Some of the money rests on a stand-in for an intraday price."
    )
    markets: dict[MarketName, AreaMarket] = {}

    @classmethod
    def of(cls, tally: NettedSums, **place: object) -> Self:
        settled = {
            "imbalance_mwh": tally.surplus_mwh - tally.shortfall_mwh,
            "gross_imbalance_mwh": tally.surplus_mwh + tally.shortfall_mwh,
            "gain_eur": tally.gain_eur,
        }
        priced = {
            "revenue_eur": tally.revenue_eur,
            "netting_gain_eur": tally.netting_gain_eur,
            "netted_revenue_eur": tally.revenue_eur + tally.netting_gain_eur,
        }
        markets = {
            market: AreaMarket(
                sold_mwh=sums.sold_mwh,
                sales_eur=sums.sales_eur if tally.priced_periods else None,
                stand_in_price=sums.stand_in_periods > 0,
            )
            for market in MARKETS
            if (sums := tally.by_market.get(market)) is not None
        }
        return cls.model_validate(
            {
                "periods": tally.periods,
                "unsettled_periods": tally.periods - tally.settled_periods,
                "unconfirmed_periods": tally.unconfirmed_periods,
                "offer_mwh": tally.offer_mwh,
                "sold_mwh": tally.sold_mwh,
                "forecast_mwh": tally.forecast_mwh,
                "production_mwh": tally.production_mwh if tally.read_periods else None,
                **(settled if tally.settled_periods else dict.fromkeys(settled)),
                **(priced if tally.priced_periods else dict.fromkeys(priced)),
                "stand_in_price": tally.stand_in_periods > 0,
                "markets": markets,
                **place,
            }
        )


class AreaPeriod(AreaSums):
    delivery_start: datetime
    minutes: int = Field(description="The shortest period in the area. Longer ones are spread over it.")


class Portfolio(BaseModel):
    first: datetime = Field(serialization_alias="from")
    end: datetime = Field(serialization_alias="to")
    simulated: bool
    items: list[AreaPeriod]
    totals: list[AreaSums] = Field(description="Of this answer's items.")
    next_cursor: str | None


def portfolio(
    service: Service, only: Sequence[str] | None, first: datetime | None, end: datetime | None
) -> Portfolio:
    """Sum the periods that start in [first, end), or in its first week. Paper is pooled apart."""
    now = service.clock()
    first, wanted_end = _span(now, first, end)
    end = min(wanted_end, danish_time(danish_day(first) + PAGE_DAYS * DAY))
    pools: dict[tuple[Area, bool], NettingPool] = defaultdict(NettingPool)
    with service.database.snapshot() as connection:
        for ids in fleet.chunks(list(fleet.archived_by_id(connection, only)), ASSETS_AT_A_TIME):
            periods = period_rows.in_brief(connection, ids, first, end)
            # A period that the caller prices names no area, and its asset may have moved since.
            areas = revisions.areas(connection, {(p.asset, p.revision) for p in periods if not p.market_area})
            held = _held_areas(connection, [period for period in periods if not period.market_area])
            for period, sale in with_sales(connection, periods, now, service.market(connection, now)):
                area = period.market_area or held.get((period.asset, period.delivery_start))
                area = area or areas[period.asset, period.revision]
                pools[area, period.on_paper].add(period, sale)
    items, totals = [], []
    for (area, paper), pool in sorted(pools.items()):
        rows, total = pool.sums()
        totals.append(AreaSums.of(total, area=area, paper=paper))
        for (start_s, length_s), row in rows.items():
            start, minutes = from_epoch_s(start_s), length_s // 60
            items.append(AreaPeriod.of(row, area=area, paper=paper, delivery_start=start, minutes=minutes))
    return Portfolio(
        first=first,
        end=end,
        simulated=service.simulated,
        items=sorted(items, key=lambda item: item.delivery_start),
        totals=totals,
        next_cursor=iso(end) if end < wanted_end else None,
    )


def _held_areas(connection: Connection, periods: Sequence[Period]) -> dict[tuple[str, datetime], Area | None]:
    """Map real periods to the area of the orders, or of the earlier offer, that their receiver holds."""
    deliveries = Deliveries(connection, (period for period in periods if period.offer_number > 1))
    orders = PeriodOrders(connection)
    orders.load_for(periods)

    def area_of(period: Period) -> Area | None:
        if (offer := held_offer(deliveries.offers(period))) is not None and not offer.paper:
            return offer.area
        return real_area(period, held_orders(orders.of(period), None))[1]

    return {(period.asset, period.delivery_start): area_of(period) for period in periods}


def _span(now: datetime, first: datetime | None, end: datetime | None) -> tuple[datetime, datetime]:
    """Fill in a span's missing edges: from today until tomorrow's end, or else the day at the given edge."""
    today = danish_day(now)
    if first is None:
        first = danish_time(today if end is None else min(today, danish_day(end - timedelta.resolution)))
    return first, end or danish_time(max(today + DAY, danish_day(first)) + DAY)
