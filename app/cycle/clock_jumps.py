"""A clock that goes back. If that undoes a leap ahead, what the leap booked is undone too.

Otherwise it is today's clock that is in doubt, and bidding by it could reopen gates that have closed.
"""

import logging
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, delete, exists, update

from app.assets import asset_rows, past_models
from app.assets.asset_config import stored_config
from app.assets.revisions import Revision
from app.ledger import period_rows, streams
from app.ledger.asset_ledger import AssetLedger
from app.ledger.offers import next_open
from app.ledger.period import Period
from app.ledger.period_rows import Superseded
from app.ledger.service import Service, UnitOfWork
from app.tables import alerts, assets, farm_values, orders, outbox, periods, uploads
from windbid.history import coordination, market_values
from windbid.history.coordination import ServiceState
from windbid.history.tables import feeds
from windbid.history.tables import market_values as values
from windbid.market.periods import DAY, MINUTE, danish_day, epoch_s, iso
from windbid.market.schedule import Schedule

log = logging.getLogger("app.autonomy.clock_jumps")  # its released name

CLOCK_SKEW = 2 * MINUTE  # between replicas, or from a time server's correction
LEAP_MARGIN = 5 * MINUTE  # beyond the time between cycles
LEAP_REMEMBERED = 7 * DAY
_SETTLEMENT_FIELDS = (
    *Period._fields[Period._fields.index("settled_at") : Period._fields.index("given_sold_mwh")],
    "production_mwh",
    "in_outage",
    "auction_price",
    "corrections_eur",
    "assumed_trades",
    "market_prices",
)


def has_gone_back(state: ServiceState, now: datetime) -> bool:
    return state.latest_at is not None and state.latest_at > now + CLOCK_SKEW


def leap_to(now: datetime, state: ServiceState, schedule: Schedule) -> dict[str, Any]:
    """Return what to record if the clock has leapt since the last cycle, or this is the first."""
    has_leapt = state.latest_at is None or now - state.latest_at > schedule.interval + LEAP_MARGIN
    return {"jumped_from": state.latest_at, "jumped_to": now} if has_leapt else {}


def undoes_a_leap(state: ServiceState, now: datetime, schedule: Schedule) -> bool:
    if state.latest_at is None or state.jumped_to is None:
        return False
    since_leap = state.latest_at - state.jumped_to
    if state.jumped_from is None:  # the very first cycle may have had the wrong time
        return since_leap < schedule.interval
    return since_leap < LEAP_REMEMBERED and now + CLOCK_SKEW >= state.jumped_from + since_leap


def set_back(service: Service) -> None:
    """Undo what was booked ahead of today's clock. The cycle's own times go last, so that a crash repeats it."""
    with service.database.read() as connection:
        asset_ids = asset_rows.scheduled_ids(connection)
    for asset_id in asset_ids:
        with service.desk() as work:
            work.lock([asset_id])
            for ledger in work.books.values():
                _set_asset_back(work, ledger)
    with service.database.write() as connection:
        state, now = coordination.lock(connection), service.clock()
        if state.latest_at is None or not has_gone_back(state, now):
            return
        rewind(connection, now)
        times = {"cycle_started_at": None, "cycle_finished_at": now, "pulling_until": None, "jumped_to": None}
        coordination.change(connection, set_back_from=state.latest_at, set_back_to=now, **times)
    log.warning("The clock was set back", extra={"from": iso(state.latest_at), "to": iso(now)})


def _set_asset_back(work: UnitOfWork, ledger: AssetLedger) -> None:
    asset, now = ledger.asset, work.now
    revisions = list(streams.checkpoints(work.connection, asset.id))
    open_from = next_open(ledger.config, now)
    closed_at_most = max(next_open(stored_config(revision.config), now) for revision in revisions)
    latest = {"cycled_at": now, "failed_at": now, "closed_until": closed_at_most, "behind_from": now}
    latest |= {"booked_from": open_from, "booked_until": open_from}
    ledger.change(
        **{name: getattr(asset, name) and min(getattr(asset, name), most) for name, most in latest.items()}
    )
    today, open_day = danish_day(now).isoformat(), danish_day(open_from).isoformat()
    stops = {day: min(stop, open_day) for day, stop in (asset.loss_stops or {}).items() if day <= today}
    ledger.change(loss_stops=stops or None)
    ahead = period_rows.page(work.connection, asset.id, now - ledger.config.period_minutes * MINUTE)
    ledger.periods |= {period.delivery_start: period for period in ahead}
    voided = [period for period in ahead if _was_settled_ahead(period, now)]
    if any(period.lesson for period in voided):
        _unlearn(work, ledger, revisions)
    for period in voided:
        _unsettle(work, ledger, period)
    for period in list(ledger.periods.values()):
        if (
            period.offered_at > now + CLOCK_SKEW
            and not period.has_outcome
            and period.delivery_start >= open_from
        ):
            _reopen(work, ledger, period)


def _was_settled_ahead(period: Period, now: datetime) -> bool:
    """Tell whether a period on paper, with no word from a caller, was settled though it has yet to end."""
    is_untouched = (
        not period._replace(production_mwh=None).has_outcome and period.paper_technology is not None
    )
    return (
        is_untouched and period.settled_at is not None and min(period.settled_at, period.delivery_end) > now
    )


def _unlearn(work: UnitOfWork, ledger: AssetLedger, revisions: list[Revision]) -> None:
    if revisions[0].at <= work.now:
        past = past_models.model_at(work.connection, revisions, work.now)
        ledger.revise("restored", past_models.restored(ledger.model, past), work.now, work.now)


def _unsettle(work: UnitOfWork, ledger: AssetLedger, period: Period) -> None:
    start = period.delivery_start
    period_rows.forget_superseded(work.connection, period.asset, start, "corrected")
    ledger.superseded.append(Superseded(period.asset, start, work.now, "voided", period._asdict()))
    ledger.put(
        period._replace(
            awaits_market=True, **{name: Period._field_defaults[name] for name in _SETTLEMENT_FIELDS}
        )
    )


def _reopen(work: UnitOfWork, ledger: AssetLedger, period: Period) -> None:
    """Keep an offer, which may have been sent, as one made today: it is made again when its gate is in reach."""
    if period.status == "offered":
        ledger.put(period._replace(offered_at=work.now))
    else:
        period_rows.forget_superseded(work.connection, period.asset, period.delivery_start, "replaced")
        if period.markets is None and not period.reported_trades:
            ledger.remove(period.delivery_start)
        else:  # its orders and trades stay
            ledger.put(
                period._replace(
                    status="offered", offered_at=work.now, offer_number=0, basis=None, warnings=[]
                )
            )


def rewind(connection: Connection, now: datetime) -> None:
    """Set the shared tables' future times back to `now`. The caller holds the `coordination` lock."""
    for column in (*feeds.c["attempted_at", "succeeded_at", "blocked_until"], alerts.c.started_at):
        connection.execute(update(column.table).where(column > now).values({column: now}))
    for column in (farm_values.c.received_at_s, uploads.c.received_at_s):
        connection.execute(update(column.table).where(column > epoch_s(now)).values({column: epoch_s(now)}))
    _forget_market_values(connection, now)
    _revive_messages(connection, now)


def _forget_market_values(connection: Connection, now: datetime) -> None:
    """Remove the values whose time of becoming known is wrong. The next pull reads them again."""
    if connection.execute(delete(values).where(values.c.known_at_s > epoch_s(now))).rowcount:
        market_values.start_epoch(connection)
        last_id = market_values.version(connection).last_id  # SQLite gives the ids after it out again
        connection.execute(
            update(assets).where(assets.c.market_seen_id > last_id).values(market_seen_id=last_id)
        )


def _revive_messages(connection: Connection, now: datetime) -> None:
    c = outbox.c
    is_wanted = exists().where(
        periods.c.asset == c.asset,
        periods.c.delivery_start > now,
        periods.c.message_id == c.id,
        periods.c.settled_at.is_(None),
    )
    is_wanted_order = exists().where(
        orders.c.asset == c.asset,
        orders.c.delivery_start > now,
        orders.c.message_id == c.id,
        orders.c.made_at <= now,
    )
    expired_early = (
        (c.state == "expired") & (c.deadline > now) & ((c.kind != "offer") | is_wanted | is_wanted_order)
    )
    connection.execute(update(outbox).where(expired_early).values(state="pending"))
    connection.execute(
        update(outbox).where(c.state == "pending", c.next_attempt_at > now).values(next_attempt_at=now)
    )
