"""A Danish calendar month's energy and money, by asset and in total. It reads sums, never the settled ledger."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime
from functools import reduce
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, Field
from sqlalchemy import Connection, func, select, text

from app.assets import fleet
from app.ledger import totals
from app.ledger.money import STAND_IN_NOTE, Sums
from app.ledger.service import Service
from app.monitoring.status import SIMULATED_CREDIT
from app.tables import periods
from windbid.fields import YEARS
from windbid.market.markets import MARKETS, MarketName
from windbid.market.periods import DAY, danish_day, danish_time
from windbid.market.values import CREDIT

DECIMALS = 6  # far below a cent, and above what a correction leaves of a sum that should be zero


def _checked_month(month: str) -> str:
    if not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", month) or int(month[:4]) not in YEARS:
        raise ValueError(f"must be a month such as 2025-10, in the years {YEARS[0]} to {YEARS[-1]}")
    return month


Month = Annotated[str, AfterValidator(_checked_month)]


class Unsettled(NamedTuple):
    periods: int = 0
    offer_mwh: float = 0.0


class MarketFigures(BaseModel):
    """The settled periods' trades in one market. Buying counts as negative."""

    periods: int = Field(description="Those that traded there.")
    sold_mwh: float
    sales_eur: float
    stand_in_periods: int = Field(description="The day-ahead price stands in for this market's.")

    @classmethod
    def by_market(cls, sums: Mapping[MarketName, Sums]) -> dict[MarketName, Self]:
        return {
            market: cls(
                periods=each.periods,
                sold_mwh=round(each.offer_mwh, DECIMALS) + 0,
                sales_eur=round(each.sales_eur, DECIMALS) + 0,
                stand_in_periods=each.stand_in_periods,
            )
            for market in MARKETS
            if (each := sums.get(market)) is not None
        }


class _LineSums(NamedTuple):
    settled: Sums
    unsettled: Unsettled
    by_market: Mapping[MarketName, Sums]


class Figures(BaseModel):
    """All but the unsettled are sums of the ledger's settled periods."""

    periods: int
    unsold_periods: int = Field(description="Missed, paused, without data or offered in vain.")
    sold_mwh: float
    production_mwh: float
    imbalance_mwh: float = Field(description="Produced less sold.")
    sales_eur: float = Field(description="What was sold, at its forward price.")
    imbalance_eur: float = Field(description="Received for surplus, less paid for shortfall.")
    fees_eur: float
    revenue_eur: float = Field(description="Sales, plus imbalance, less fees.")
    gain_eur: float = Field(description="Against offering the forecast.")
    corrections: int
    corrections_eur: float = Field(description="How far they moved the revenue, which includes them.")
    unsettled_periods: int
    unsettled_offer_mwh: float
    unconfirmed_periods: int = Field(description="Settled on a sale that is not known to be real.")
    unconfirmed_mwh: float
    unconfirmed_revenue_eur: float
    unpriced_periods: int = Field(
        description="Settled on penalties alone, so in the gain but not the revenue."
    )
    day_ahead_periods: int = Field(description="The day-ahead price stands in for a traded one.")
    stand_in_periods: int = Field(
        0, description="Their gain or sales rest on a stand-in for an intraday price."
    )
    stand_in_price: bool = Field(default=False, description="There is such a period.")
    markets: dict[MarketName, MarketFigures] = Field({}, description="`sold_mwh` and `sales_eur`, by market.")

    @classmethod
    def of(
        cls,
        account: Sums,
        unsettled: Unsettled,
        by_market: Mapping[MarketName, Sums] | None = None,
        **more: object,
    ) -> Self:
        more |= {
            "stand_in_price": account.stand_in_periods > 0,
            "markets": MarketFigures.by_market(by_market or {}),
        }
        figures = account._asdict() | {
            "sold_mwh": account.offer_mwh,
            "gain_eur": account.gain_eur,
            "imbalance_mwh": account.production_mwh - account.offer_mwh,
            "imbalance_eur": account.revenue_eur - account.sales_eur + account.fees_eur,
            "unsettled_periods": unsettled.periods,
            "unsettled_offer_mwh": unsettled.offer_mwh,
        }
        return cls.model_validate({name: round(size, DECIMALS) + 0 for name, size in figures.items()} | more)


class StatementLine(Figures):
    asset: str
    paper: bool = Field(description="An asset that changed kind within the month has a line for each.")
    archived: bool


class Statement(BaseModel):
    month: str
    first: datetime = Field(serialization_alias="from")
    end: datetime = Field(serialization_alias="to")
    made_at: datetime
    simulated: bool = Field(description="The whole market is made up, and none of the money is real.")
    assets: list[StatementLine] = Field(description="Those with a period in the month.")
    total: Figures = Field(description="Without what is on paper.")
    paper_total: Figures | None
    notes: list[str]


def statement(service: Service, month: str | None = None, only: Sequence[str] | None = None) -> Statement:
    """Return the statement of a month, or else the present one, for the named assets or all."""
    now = service.clock()
    first_day = danish_day(now).replace(day=1) if month is None else date.fromisoformat(f"{month}-01")
    first, end = danish_time(first_day), danish_time((first_day + 31 * DAY).replace(day=1))
    settled: dict[tuple[str, bool], Sums] = {}
    pending: dict[tuple[str, bool], Unsettled] = {}
    by_market: dict[tuple[str, bool], dict[MarketName, Sums]] = {}
    with service.database.snapshot() as connection:
        is_archived = fleet.archived_by_id(connection, only)
        for ids in fleet.chunks(list(is_archived)):
            found = totals.traded(connection, ids, "month", first_day, first_day + DAY)
            settled |= {key: sums for key, sums in found.items() if sums.periods}
            by_market |= totals.traded_by_market(connection, ids, first_day)
            pending |= {(asset, paper): rest for asset, paper, rest in unsettled(connection, ids, first, end)}
    sums = {
        key: _LineSums(settled.get(key, Sums()), pending.get(key, Unsettled()), by_market.get(key, {}))
        for key in sorted(settled | pending)
    }
    real, on_paper = ([each for (_, paper), each in sums.items() if paper == kind] for kind in (False, True))
    total, paper_total = _total(real), _total(on_paper) if on_paper else None
    return Statement(
        month=f"{first_day:%Y-%m}",
        first=first,
        end=end,
        made_at=now,
        simulated=service.simulated,
        assets=[
            StatementLine.of(*each, asset=asset, paper=paper, archived=is_archived[asset])
            for (asset, paper), each in sums.items()
        ],
        total=total,
        paper_total=paper_total,
        notes=_notes(total, paper_total, is_over=now >= end, is_simulated=service.simulated),
    )


def unsettled(
    connection: Connection, assets: Sequence[str], first: datetime, end: datetime
) -> Iterator[tuple[str, bool, Unsettled]]:
    """Yield, by asset and by whether on paper, the unsettled periods that start in [first, end)."""
    p = periods.c
    is_unsettled = text("settled_at IS NULL")  # worded like its index, or SQLite would not use it
    is_paper = p.paper_technology.is_not(None)
    query = select(p.asset, is_paper, func.count(), func.sum(p.offer_mwh)).group_by(p.asset, is_paper)
    query = query.where(is_unsettled, p.asset.in_(assets), p.delivery_start >= first, p.delivery_start < end)
    return ((row[0], row[1], Unsettled._make(row[2:])) for row in connection.execute(query))


def _total(lines: list[_LineSums]) -> Figures:
    rests = [line.unsettled for line in lines]
    unsettled = Unsettled(sum(rest.periods for rest in rests), sum(rest.offer_mwh for rest in rests))
    by_market: dict[MarketName, Sums] = {}
    for line in lines:
        for market, sums in line.by_market.items():
            by_market[market] = by_market.get(market, Sums()).plus(sums)
    return Figures.of(reduce(Sums.plus, (line.settled for line in lines), Sums()), unsettled, by_market)


def _notes(total: Figures, paper_total: Figures | None, *, is_over: bool, is_simulated: bool) -> list[str]:
    uses_market = total.day_ahead_periods > 0 or paper_total is not None
    stand_in_periods = total.stand_in_periods + (paper_total.stand_in_periods if paper_total else 0)
    notes = {
        SIMULATED_CREDIT: is_simulated,
        "The month is not over.": not is_over,
        f"Not yet settled, and in no sum of energy or money: {_periods(total.unsettled_periods)}, "
        f"with {total.unsettled_offer_mwh:,.3f} MWh offered.": total.unsettled_periods,
        f"Not confirmed as sold: {_periods(total.unconfirmed_periods)}, with {total.unconfirmed_mwh:,.3f} MWh "
        f"and {total.unconfirmed_revenue_eur:z,.2f} EUR of the revenue.": total.unconfirmed_periods,
        f"Settled on penalties alone, and so not in the revenue: {_periods(total.unpriced_periods)}.": (
            total.unpriced_periods
        ),
        f"Valued at the day-ahead price, as no traded price was given: {_periods(total.day_ahead_periods)}.": (
            total.day_ahead_periods
        ),
        "Paper trades are not real money, and are not in the total.": paper_total is not None,
        CREDIT: uses_market and not is_simulated,
        f"At a stand-in price: {_periods(stand_in_periods)}. {STAND_IN_NOTE}": stand_in_periods,
    }
    return [note for note, holds in notes.items() if holds]


def _periods(count: int) -> str:
    return f"{count:,} period{'s' * (count != 1)}"
