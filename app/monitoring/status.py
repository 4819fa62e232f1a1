"""The service and its feeds at a glance, for the dashboard's top row and `windbid status`."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Literal, Self

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.assets import asset_rows, fleet
from app.assets.asset_config import AssetConfig, label_of, stored_config
from app.assets.asset_rows import Asset
from app.assets.config import Config
from app.assets.fleet import Bidders
from app.cycle.clock_jumps import has_gone_back
from app.delivery import outbox
from app.delivery.outbox import State
from app.exchange.controls import CurveOrder, standing_orders
from app.ledger import period_rows, totals
from app.ledger.asset_ledger import AssetLedger
from app.ledger.loss_limit import running_stop
from app.ledger.money import Sums
from app.ledger.offers import first_open
from app.ledger.period import Period
from app.ledger.period import Status as PeriodStatus
from app.ledger.service import Service, UnitOfWork
from app.ledger.standing_offers import ordered_mwh
from app.monitoring import alert_rows
from app.monitoring.gates import GateAhead, gates_ahead
from app.monitoring.open_position import OpenPosition, open_position
from app.uploads import farm_values
from windbid.history import coordination, feeds
from windbid.history.coordination import ServiceState
from windbid.history.feeds import Feed
from windbid.market.markets import BEFORE_AREA_FORECASTS, MarketName
from windbid.market.periods import DAY, MINUTE, danish_day, iso
from windbid.market.values import CREDIT
from windbid.sources.energinet.datasets import LIVE, ON_REQUEST, Dataset

RECENT_DAYS = 30
ALERTS_SHOWN = 20
SIMULATED_CREDIT = "Simulated market: every figure is made up."
CYCLE_GRACE = timedelta(minutes=5)

Activity = Literal["bidding", "paused", "stalled", "starting", "failing", "no_data", "on_request"]
FEED_GRACE = timedelta(minutes=45)  # beyond the cycle interval, in which a value can wait to be read


class Money(BaseModel):
    """The money of settled periods, against offering the forecast. Without a traded price, day-ahead is used."""

    periods: int
    unsold_periods: int
    unconfirmed_periods: int = Field(description="What they sold is not known for sure.")
    production_mwh: float
    revenue_eur: float | None = Field(description="Of the periods that have prices, not just penalties.")
    gain_eur: float
    gain_eur_per_mwh: float | None
    stand_in_price: bool = Field(default=False, description="It rests on a stand-in for an intraday price.")

    @classmethod
    def of(cls, sums: Sums) -> Self:
        revenue_eur = sums.revenue_eur if sums.unpriced_periods < sums.periods else None
        derived = {
            "revenue_eur": revenue_eur,
            "gain_eur": sums.gain_eur,
            "gain_eur_per_mwh": sums.gain_eur_per_mwh,
            "stand_in_price": sums.stand_in_periods > 0,
        }
        return cls.model_validate(sums._asdict() | derived)


class OfferInBrief(BaseModel):
    delivery_start: datetime
    status: PeriodStatus
    offer_mwh: float
    forecast_mwh: float | None
    delivery: State | None
    warnings: list[str]


class AssetStatus(BaseModel):
    id: str
    capacity_mw: float
    strategy: str
    paper: bool
    paused: bool = Field(description="The asset's own pause, apart from the general one.")
    activity: Activity
    notes: list[str]
    next_gate: datetime | None
    next_delivery_start: datetime | None
    next_offer_at: datetime | None = Field(description="When the scheduler will offer, if it has not yet.")
    offer: OfferInBrief | None = Field(
        description="The offer for the next gate, or else the latest before it."
    )
    last_30_days: Money
    all_time: Money
    deliberate_imbalance: bool = Field(
        default=False, description="Its strategy offers away from what it expects."
    )
    markets: list[MarketName] = []
    next_market: MarketName | None = Field(None, description="Whose gate `next_gate` is.")
    next_order_mwh: float | None = Field(None, description="Its net order for that gate, once it is made.")
    open_from: datetime | None = Field(None, description="The first period that is open in some market.")
    position: OpenPosition | None = Field(None, description="Only of an asset with `markets`.")


class FeedHealth(BaseModel):
    dataset: str
    covers_until: datetime | None = Field(
        description="The end of the newest value. Prices and forecasts reach ahead."
    )
    age_minutes: float | None = Field(description="Since the newest value's usual publication time.")
    stale: bool = Field(description="The next value is overdue, or nothing has been read yet.")
    read_at: datetime | None
    error: str | None = Field(description="Why the last attempt failed.")


class AlertLine(BaseModel):
    kind: alert_rows.Kind
    subject: str = Field(description="An asset, a dataset, or `scheduler`.")
    asset: str | None
    message: str = Field(description="As things stood when it started.")
    started_at: datetime
    cleared_at: datetime | None


class Status(BaseModel):
    now: datetime
    activity: Activity
    summary: str
    all_paused: bool
    simulated: bool
    last_cycle_at: datetime | None
    next_cycle_at: datetime
    feeds: list[FeedHealth]
    alerts: list[AlertLine] = Field(description=f"The newest {ALERTS_SHOWN} that are active.")
    alert_count: int
    assets: list[AssetStatus]
    next_cursor: str | None
    credit: str
    standing_orders: list[CurveOrder] = Field([], description="The open and recent orders at Nord Pool.")


def is_cycling(service: Service, state: ServiceState, now: datetime) -> bool:
    finished_at = None if has_gone_back(state, now) else state.cycle_finished_at
    return finished_at is not None and now - finished_at <= service.config.schedule.interval + CYCLE_GRACE


def status(
    service: Service, only: Sequence[str] | None = None, after: str | None = None, limit: int = 50
) -> Status:
    """Report on the service and on a page of its assets."""
    now, schedule = service.clock(), service.config.schedule
    with service.database.snapshot() as connection:
        state = coordination.read(connection)
        page = asset_rows.page(connection, only=only, after=after, limit=limit + 1, archived=False)
        shown, ids = page[:limit], [asset.id for asset in page[:limit]]
        money = _money(connection, shown, now)
        work = UnitOfWork(service, connection)
        rows = [_asset_status(work, state, asset, *money[asset.id]) for asset in shown]
        activity, summary = _overall(service, state, fleet.bidders(connection, only, now), rows)
        return Status(
            now=now,
            activity=activity,
            summary=summary,
            all_paused=state.paused,
            simulated=service.simulated,
            last_cycle_at=state.cycle_finished_at,
            next_cycle_at=schedule.last_slot(now) + schedule.interval,
            feeds=feed_health(connection, service.config, now),
            alerts=[
                AlertLine(**alert._asdict()) for alert in alert_rows.newest(connection, only, ALERTS_SHOWN)
            ],
            alert_count=sum(alert_rows.count_active(connection, only).values()),
            assets=rows,
            next_cursor=ids[-1] if len(page) > limit else None,
            credit=SIMULATED_CREDIT if service.simulated else CREDIT,
            standing_orders=standing_orders(connection, now, only),
        )


def _money(connection: Connection, shown: list[Asset], now: datetime) -> dict[str, tuple[Money, Money]]:
    """Return each asset's recent money and that of all time, on paper or real as the asset is today."""
    ids, first_day = [asset.id for asset in shown], danish_day(now) - (RECENT_DAYS - 1) * DAY
    recent, ever = totals.traded(connection, ids, "day", first_day), totals.traded(connection, ids, "month")
    keys = [(asset.id, stored_config(asset.config).on_paper) for asset in shown]
    return {key[0]: (Money.of(recent.get(key, Sums())), Money.of(ever.get(key, Sums()))) for key in keys}


def _overall(
    service: Service, state: ServiceState, counts: Bidders, rows: list[AssetStatus]
) -> tuple[Activity, str]:
    running = counts.bidding + counts.troubled
    if state.paused or (counts.paused and not running):
        return "paused", "Paused: nothing is offered. Settling and learning go on."
    if not running:
        is_starting = any(row.activity == "starting" for row in rows)
        return (
            ("starting", "Not bidding yet: the first cycle has not finished.")
            if is_starting
            else ("on_request", "No asset here is autonomous: offers are made on request.")
        )
    if not is_cycling(service, state, service.clock()):
        since = "" if state.cycle_finished_at is None else f" since {iso(state.cycle_finished_at)}"
        return "stalled", f"Not bidding: no cycle has finished{since}."
    counted = f"{counts.bidding} of {sum(counts)} autonomous asset{'s' * (sum(counts) > 1)}"
    return (
        ("failing", f"Bidding for {counted}: {counts.troubled} cannot.")
        if counts.troubled
        else ("bidding", f"Bidding for {counted}.")
    )


def _asset_status(
    work: UnitOfWork, state: ServiceState, asset: Asset, recent: Money, all_time: Money
) -> AssetStatus:
    service, connection, now, config = work.service, work.connection, work.now, stored_config(asset.config)
    rule, open_from = config.gate_rule, first_open(asset, config, now)
    gates = [] if rule is None else gates_ahead(rule, config.period_minutes, now, open_from)
    gate = next(iter(gates), None)
    period = period_rows.last_before(connection, asset.id, gate and gate.start + timedelta(seconds=1))
    order_mwh = None
    if gate is not None and gate.market is not None:
        order_mwh = ordered_mwh(connection, [asset.id], gate.market, gate.start, gate.end).get(asset.id)
    offer_at = None
    if config.autonomous and gate is not None:
        has_offer = period is not None and period.delivery_start == gate.start and period.has_offer
        if order_mwh is None and (gate.market is not None or not has_offer):
            offer_at = service.config.schedule.next_offering_slot(gate.rule, gate.start, now)
    return AssetStatus(
        id=asset.id,
        capacity_mw=config.capacity_mw,
        strategy=label_of(config.strategy),
        deliberate_imbalance=config.strategy.is_deliberate_imbalance,
        paper=config.on_paper,
        paused=asset.paused,
        activity=_activity(config, asset, period, state, cycling=is_cycling(service, state, now)),
        notes=_notes(connection, service, config, asset, gates),
        next_gate=gate and gate.closes_at,
        next_delivery_start=gate and gate.start,
        next_offer_at=offer_at,
        offer=None if period is None else _in_brief(work, period),
        last_30_days=recent,
        all_time=all_time,
        markets=config.markets,
        next_market=gate and gate.market,
        next_order_mwh=order_mwh,
        open_from=gate and open_from,
        position=open_position(work, AssetLedger(asset, all_paused=state.paused)) if config.markets else None,
    )


def _activity(
    config: AssetConfig, asset: Asset, period: Period | None, state: ServiceState, *, cycling: bool
) -> Activity:
    cases: dict[Activity, bool] = {
        "paused": asset.paused or state.paused,
        "failing": asset.cycle_error is not None,
        "on_request": not config.autonomous,
        "starting": asset.booked_until is None,
        "stalled": not cycling,
        "no_data": period is not None and (period.status == "no_data" or _had_no_forecast(period)),
    }
    return next((activity for activity, holds in cases.items() if holds), "bidding")


def _had_no_forecast(period: Period) -> bool:
    """Tell whether the newest order in one of the period's earlier markets had nothing to go on."""
    return not period.has_offer and period.forecast_mwh is None and bool(period.warnings)


def _notes(
    connection: Connection, service: Service, config: AssetConfig, asset: Asset, gates: list[GateAhead]
) -> list[str]:
    early = (gate for gate in gates if (gate.market or config.last_market) in BEFORE_AREA_FORECASTS)
    start = next((gate.start for gate in early), None)
    lacks_forecast = (
        config.autonomous
        and config.latitude is None
        and start is not None
        and ("forecast", start)
        not in farm_values.newest(connection, asset.id, start, start + timedelta(seconds=1))
    )
    stop = None if config.daily_loss_limit_eur is None else running_stop(asset.loss_stops, service.clock())
    notes = {
        f"Its last cycle failed: {asset.cycle_error}": asset.cycle_error is not None,
        "It has no forecast of its own for the next auction, and Energinet's comes too late.": lacks_forecast,
        f"It is past its daily loss limit, and offers the forecast for {stop}.": stop is not None,
        "It keeps its last share of any open order at Nord Pool.": config.nordpool_portfolio is not None
        and (asset.paused or asset.cycle_error is not None),
        "It is catching up on earlier periods. Its offers go out first.": asset.behind_from is not None,
        f"Not warmed up yet: {', '.join(asset.cold or [])}.": bool(asset.cold),
        "No webhook is set, so its offers are not sent anywhere.": config.send_offers
        and config.uses_webhook
        and not service.has_webhook,
    }
    return [note for note, holds in notes.items() if holds]


def _in_brief(work: UnitOfWork, period: Period) -> OfferInBrief:
    """Return a period's offer. With `markets`, its delivery is that of its last order."""
    last = max(reversed(work.period_orders.of(period)), key=lambda each: each.order.made_at, default=None)
    sent = last or outbox.get(work.connection, period.message_id)
    return OfferInBrief.model_validate(period._asdict() | {"delivery": sent and sent.state})


def feed_health(connection: Connection, config: Config, now: datetime) -> list[FeedHealth]:
    """Tell how fresh each of Energinet's feeds is, judged by its own publication delay."""
    stored, health = feeds.read(connection), []
    for dataset in (*LIVE, *(each for each in ON_REQUEST if each.name in stored)):
        feed = stored.get(dataset.name, Feed(dataset.name))
        covers_until, age_minutes, stale = None, None, True
        if feed.newest_start is not None:
            quantity = next(iter(dataset.columns.values())) or "onshore_forecast"
            minutes = _newest_minutes(dataset, feed.newest_start, stored)
            covers_until = feed.newest_start + minutes * MINUTE
            published, next_due = (
                config.publication.usual_time(quantity, start, minutes)
                for start in (feed.newest_start, covers_until)
            )
            age_minutes = max((now - published) / MINUTE, 0.0)
            stale = now > next_due + config.schedule.interval + FEED_GRACE
        health.append(
            FeedHealth(
                dataset=dataset.name,
                covers_until=covers_until,
                age_minutes=age_minutes,
                stale=stale,
                read_at=feed.succeeded_at,
                error=feed.error,
            )
        )
    return health


def _newest_minutes(dataset: Dataset, newest_start: datetime, stored: dict[str, Feed]) -> int:
    """Return the minutes that a feed's newest value covers. A mirror may serve a discontinued dataset late."""
    old = dataset.predecessor
    if old is None or old.discontinued is None:
        return dataset.minutes
    was_read_from_old = stored.get(old.name, Feed(old.name)).newest_start == newest_start
    return old.minutes if was_read_from_old or newest_start < old.discontinued else dataset.minutes
