"""An asset's history for drawing. A short span reads its periods, and a long one only the totals."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from itertools import accumulate, groupby, starmap
from statistics import fmean
from typing import Literal, NamedTuple

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.assets import asset_rows
from app.assets.asset_config import stored_config
from app.ledger import period_rows, totals
from app.ledger.money import NEGLIGIBLE, TRADED, Sums, sums_of
from app.ledger.period import Origin, Period, Status
from app.ledger.positions import with_sales
from app.ledger.sales import Sale
from app.ledger.totals import Total
from app.monitoring.status import RECENT_DAYS
from app.weather.forecast_report import SourceError, WeatherCredit, offer_weather, source_errors
from windbid.history.market import Market
from windbid.market.periods import DAY, danish_day, danish_time

Reach = Literal["day", "week", "month", "year", "all"]
Grain = Literal["period", "day", "month"]

REACH_DAYS: dict[Reach, int] = {"day": 1, "week": 7, "month": RECENT_DAYS, "year": 365}


class Point(BaseModel):
    """A period; or the settled periods of a Danish day or month, summed."""

    start: datetime
    end: datetime
    status: Status | None = Field(None, description="Of a single period.")
    offer_mwh: float = Field(description="Over a day or month, what was sold.")
    forecast_mwh: float | None
    production_mwh: float | None
    forward_price: float | None = Field(None, description="Over a day or month, weighted by production.")
    surplus_penalty: float | None = Field(
        None, description="Of a single period; signed under a single price."
    )
    shortfall_penalty: float | None = None
    deviation_cost_eur: float | None
    gain_eur: float | None = Field(description="Against offering the forecast. Null until settled.")
    unsold_periods: int
    unconfirmed_periods: int
    band_low_mwh: float | None = Field(
        None, description="The 10th percentile of a single period's weather forecast."
    )
    band_high_mwh: float | None = Field(None, description="Its 90th.")
    sold_mwh: float | None = Field(None, description="Until the gate: what stands as sold so far.")
    origin: Origin | None = Field(None, description="Of a single period.")
    paper: bool | None = Field(None, description="Of a single period.")


class Review(BaseModel):
    """The span, widened to at least 30 days, since weights and evidence move slowly."""

    start: datetime
    end: datetime
    days: list[date] = Field(description="The days or months after which `weights` were taken.")
    weights: dict[str, list[float | None]]


class Charts(BaseModel):
    grain: Grain
    first_day: date
    last_day: date
    start: datetime
    end: datetime
    earlier: date | None = Field(description="The `until` of the nearest earlier span that has periods.")
    later: date | None
    points: list[Point]
    cumulative_gain_eur: dict[str, list[float | None]] = Field(
        description="By strategy, at the end of each point; `traded` is what was really sold."
    )
    has_other_kind: bool = Field(
        description="In these months it also settled on paper, or for real, unlike now. No sum holds those periods."
    )
    review: Review
    forecast_errors: list[SourceError] = Field(description="Over the span's last 30 days at most.")
    weather_credit: WeatherCredit | None = Field(description="Set when anything here rests on the weather.")


class _Step(NamedTuple):
    point: Point
    sums: dict[str, Sums]  # by strategy


def charts(
    connection: Connection, asset_id: str, reach: Reach, until: date | None, market: Market | None = None
) -> Charts | None:
    """Chart the Danish days up to and with `until`, or else the newest ones. None if the ledger is empty."""
    config = stored_config(asset_rows.get(connection, asset_id).config)
    newest = period_rows.last_before(connection, asset_id)
    if newest is None:
        return None
    newest_day = danish_day(newest.delivery_start)
    if reach == "all":
        first_day, last_day = _first_day_from(connection, asset_id, None) or newest_day, newest_day
    else:
        last_day = until or newest_day
        first_day = last_day - (REACH_DAYS[reach] - 1) * DAY
    start, end = danish_time(first_day), danish_time(last_day + DAY)
    grain = _grain((last_day - first_day).days + 1)

    recent_day = last_day - (RECENT_DAYS - 1) * DAY
    review_day = min(first_day, recent_day)
    summed_by: totals.Grain = "month" if grain == "month" else "day"
    summed_days = (review_day.replace(day=1) if grain == "month" else review_day, last_day + DAY)
    paper = config.on_paper
    periods = period_rows.page(connection, asset_id, max(start, danish_time(recent_day)), end)
    if grain == "period":
        points = starmap(_period_point, with_sales(connection, periods, market=market))
        sums = (sums_of(each) if each.on_paper == paper else {} for each in periods)
        steps = list(map(_Step, points, sums))
    else:
        summed = totals.read(connection, asset_id, summed_by, *summed_days, paper=paper)
        steps = [step for step in _summed_steps(summed) if step.point.end > start]

    before = period_rows.last_before(connection, asset_id, start)
    next_day = _first_day_from(connection, asset_id, end)
    reviewed = totals.read(connection, asset_id, summed_by, *summed_days)
    uses_weather = config.place is not None or any(map(offer_weather, periods))
    return Charts(
        grain=grain,
        first_day=first_day,
        last_day=last_day,
        start=start,
        end=end,
        earlier=None if before is None else danish_day(before.delivery_start),
        later=None if next_day is None else min(next_day + (last_day - first_day), newest_day),
        points=[step.point for step in steps],
        cumulative_gain_eur=_cumulative_gain_eur(steps),
        has_other_kind=totals.has_settled(connection, asset_id, *summed_days, paper=not paper),
        review=_review(reviewed, danish_time(review_day), end),
        forecast_errors=source_errors(periods),
        weather_credit=WeatherCredit() if uses_weather else None,
    )


def _grain(days: int) -> Grain:
    if days <= REACH_DAYS["week"]:
        return "period"
    return "day" if days <= REACH_DAYS["year"] else "month"


def _first_day_from(connection: Connection, asset_id: str, moment: datetime | None) -> date | None:
    found = period_rows.page(connection, asset_id, moment, limit=1)
    return danish_day(found[0].delivery_start) if found else None


def _period_point(period: Period, sale: Sale) -> Point:
    sums, delivery = sums_of(period), period.traded_delivery()
    prices = {}
    if delivery is not None:
        names = ("forward_price", "surplus_penalty", "shortfall_penalty")
        columns = zip(names, zip(*delivery.prices, strict=True), strict=True)
        prices = {name: fmean(column) for name, column in columns if None not in column}
    weather = offer_weather(period)
    return Point(
        start=period.delivery_start,
        end=period.delivery_end,
        status=period.status,
        origin=period.origin,
        paper=period.on_paper,
        offer_mwh=period.offer_mwh,
        sold_mwh=sale.sold_mwh,
        forecast_mwh=period.forecast_mwh,
        production_mwh=period.production_mwh,
        deviation_cost_eur=period.deviation_cost_eur,
        gain_eur=sums[TRADED].gain_eur if sums else None,
        unsold_periods=sums[TRADED].unsold_periods if sums else period.status != "offered",
        unconfirmed_periods=period.confirmed is False,
        band_low_mwh=None if weather is None else weather.low_mwh,
        band_high_mwh=None if weather is None else weather.high_mwh,
        **prices,
    )


def _summed_steps(summed: Sequence[Total]) -> Iterator[_Step]:
    for (grain, day), rows in groupby(summed, key=lambda total: (total.key.grain, total.key.day)):
        sums = {total.key.strategy: total.sums for total in rows}
        traded = sums[TRADED]
        is_priced = traded.unpriced_periods == 0 and traded.production_mwh > NEGLIGIBLE
        perfect_eur = traded.revenue_eur + traded.deviation_cost_eur
        point = Point(
            start=danish_time(day),
            end=danish_time(day + DAY if grain == "day" else (day + 31 * DAY).replace(day=1)),
            offer_mwh=traded.offer_mwh,
            sold_mwh=traded.offer_mwh,
            forecast_mwh=traded.forecast_mwh,
            production_mwh=traded.production_mwh,
            forward_price=perfect_eur / traded.production_mwh if is_priced else None,
            deviation_cost_eur=traded.deviation_cost_eur,
            gain_eur=traded.gain_eur,
            unsold_periods=traded.unsold_periods,
            unconfirmed_periods=traded.unconfirmed_periods,
        )
        yield _Step(point, sums)


def _cumulative_gain_eur(steps: Sequence[_Step]) -> dict[str, list[float | None]]:
    """Sum each strategy's gain. It is None at the points for which that strategy has nothing settled."""
    curves: dict[str, list[float | None]] = {}
    for label in dict.fromkeys(label for step in steps for label in step.sums):
        so_far = accumulate(step.sums[label].gain_eur if label in step.sums else 0.0 for step in steps)
        curves[label] = [eur if label in step.sums else None for step, eur in zip(steps, so_far, strict=True)]
    return curves


def _review(summed: Sequence[Total], start: datetime, end: datetime) -> Review:
    by_day = {total.key.day: total.weights for total in summed if total.weights}
    names = dict.fromkeys(name for weights in by_day.values() for name in weights)
    return Review(
        start=start,
        end=end,
        days=list(by_day),
        weights={name: [weights.get(name) for weights in by_day.values()] for name in names},
    )
