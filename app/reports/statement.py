"""A Danish calendar month's energy and money, by asset and in total. It reads sums, never the settled ledger."""

import re
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from functools import reduce
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, Field
from sqlalchemy import Connection, func, select, text

from app.assets import fleet
from app.ledger import totals
from app.ledger.money import Sums
from app.ledger.service import Service
from app.monitoring.status import SIMULATED_CREDIT
from app.tables import periods
from windbid.fields import YEARS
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

    @classmethod
    def of(cls, account: Sums, unsettled: Unsettled, **more: object) -> Self:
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
    with service.database.snapshot() as connection:
        is_archived = fleet.archived_by_id(connection, only)
        for ids in fleet.chunks(list(is_archived)):
            found = totals.traded(connection, ids, "month", first_day, first_day + DAY)
            settled |= {key: sums for key, sums in found.items() if sums.periods}
            pending |= {(asset, paper): rest for asset, paper, rest in unsettled(connection, ids, first, end)}
    sums = {
        key: (settled.get(key, Sums()), pending.get(key, Unsettled())) for key in sorted(settled | pending)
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


def _total(lines: list[tuple[Sums, Unsettled]]) -> Figures:
    unsettled = Unsettled(sum(rest.periods for _, rest in lines), sum(rest.offer_mwh for _, rest in lines))
    return Figures.of(reduce(Sums.plus, (account for account, _ in lines), Sums()), unsettled)


def _notes(total: Figures, paper_total: Figures | None, *, is_over: bool, is_simulated: bool) -> list[str]:
    uses_market = total.day_ahead_periods > 0 or paper_total is not None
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
    }
    return [note for note, holds in notes.items() if holds]


def _periods(count: int) -> str:
    return f"{count:,} period{'s' * (count != 1)}"
