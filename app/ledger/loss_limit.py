"""The daily loss limit: past it, the asset offers the forecast until the next Danish day."""

from datetime import date, datetime

from app.assets.asset_config import AssetConfig
from app.ledger import period_rows
from app.ledger.asset_ledger import AssetLedger
from app.ledger.period import Period
from app.ledger.service import UnitOfWork
from windbid.market.periods import DAY, HOUR, danish_day

REMEMBERED_STOPS = 30
PROMPT = 3 * HOUR  # from a period's end to its settlement, unless its data is late
LATEST_DATA = 30 * DAY  # from a period to its settlement
FURTHEST_STOP = 2 * DAY  # the day that the next auction sells


def judge_losses(desk: UnitOfWork, book: AssetLedger) -> bool:
    """Hold each newly settled day against the loss limit. Tell whether that adds a stop."""
    stops = book.asset.loss_stops
    for _, period in sorted(book.unjudged.items()):
        watch_loss(desk, book, period)
    book.unjudged.clear()
    return book.asset.loss_stops != stops


def watch_loss(desk: UnitOfWork, book: AssetLedger, period: Period) -> None:
    """Record a stop if the period's day has now lost more than the daily limit."""
    _stop_if_lost(desk, book, period, desk.now)


def _stop_if_lost(work: UnitOfWork, ledger: AssetLedger, period: Period, settled_at: datetime) -> None:
    limit_eur, stops = ledger.config.daily_loss_limit_eur, ledger.asset.loss_stops or {}
    day = danish_day(period.delivery_start)
    if limit_eur is None or day.isoformat() in stops:
        return
    if -work.gain_on_eur(ledger, day) > limit_eur:
        stopped_day = _day_to_stop(ledger.config, period, settled_at)
        kept = list(stops.items())[1 - REMEMBERED_STOPS :]
        ledger.change(loss_stops=dict([*kept, (day.isoformat(), stopped_day.isoformat())]))


def lift_paper_stops(work: UnitOfWork, ledger: AssetLedger, before: AssetConfig) -> None:
    """Give an asset that has left paper just the stops that real money calls for, also if settled meanwhile."""
    if ledger.config.on_paper or not before.on_paper:
        return
    limit_eur, stops = ledger.config.daily_loss_limit_eur or 0.0, ledger.asset.loss_stops or {}
    real = {
        day: stop
        for day, stop in stops.items()
        if -work.gain_on_eur(ledger, date.fromisoformat(day)) > limit_eur
    }
    ledger.change(loss_stops=real or None)
    recent = period_rows.in_brief(work.connection, [ledger.asset.id], work.now - LATEST_DATA, work.now)
    for period in sorted(recent, key=lambda each: each.delivery_start, reverse=True):
        if (settled_at := period.settled_at) is None or period.on_paper:
            continue
        if _day_to_stop(ledger.config, period, settled_at) >= danish_day(work.now):
            _stop_if_lost(work, ledger, period, settled_at)


def is_stopped(book: AssetLedger, start: datetime) -> bool:
    """Tell whether the loss limit has stopped the Danish day of this delivery start."""
    stopped_days = (book.asset.loss_stops or {}).values()
    return book.config.daily_loss_limit_eur is not None and danish_day(start).isoformat() in stopped_days


def running_stop(loss_stops: dict[str, str] | None, now: datetime) -> date | None:
    """Return the latest day that the loss limit has stopped, if it is today or about to come."""
    today, days = danish_day(now), map(date.fromisoformat, (loss_stops or {}).values())
    return max((day for day in days if today <= day <= today + FURTHEST_STOP), default=None)


def _day_to_stop(config: AssetConfig, period: Period, now: datetime) -> date:
    """Return the day that a loss stops: its own, or the next gate's if it was sold at auction or settled late."""
    gate, is_late = config.gate_rule, now - period.delivery_end > PROMPT
    if gate is not None and (is_late or gate.is_auction):
        return danish_day(gate.first_open(now, config.period_minutes))
    return danish_day(period.delivery_start)
