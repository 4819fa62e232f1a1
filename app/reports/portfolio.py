"""Many assets' periods as one position in each price area, as their balance responsible party is settled."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Self

from pydantic import BaseModel, Field

from app.assets import fleet, revisions
from app.ledger import period_rows
from app.ledger.positions import with_sales
from app.ledger.service import Service
from app.reports.netting import NettedSums, NettingPool
from windbid.market.periods import DAY, danish_day, danish_time, from_epoch_s, iso
from windbid.market.values import Area

PAGE_DAYS = 7
# Their periods are freed young, or the garbage collector would walk them again and again.
ASSETS_AT_A_TIME = 10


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
            for period, sale in with_sales(connection, periods, now, service.market(connection, now)):
                area = period.market_area or areas[period.asset, period.revision]
                pools[area, period.paper_technology is not None].add(period, sale)
    items, totals = [], []
    for (area, paper), pool in sorted(pools.items()):
        rows, total = pool.sums()
        totals.append(AreaSums.of(total, area=area, paper=paper))
        items += [
            AreaPeriod.of(
                row, area=area, paper=paper, delivery_start=from_epoch_s(start_s), minutes=length_s // 60
            )
            for (start_s, length_s), row in rows.items()
        ]
    return Portfolio(
        first=first,
        end=end,
        simulated=service.simulated,
        items=sorted(items, key=lambda item: item.delivery_start),
        totals=totals,
        next_cursor=iso(end) if end < wanted_end else None,
    )


def _span(now: datetime, first: datetime | None, end: datetime | None) -> tuple[datetime, datetime]:
    """Take today for a missing start and tomorrow for a missing end, or else the day at the edge that is given."""
    today = danish_day(now)
    if first is None:
        first = danish_time(today if end is None else min(today, danish_day(end - timedelta.resolution)))
    return first, end or danish_time(max(today + DAY, danish_day(first)) + DAY)
