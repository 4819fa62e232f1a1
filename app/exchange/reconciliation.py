"""Comparing the ledger with the exchange's trades: each day, on demand, and after a restore."""

from datetime import datetime
from functools import partial
from http import HTTPStatus
from typing import NamedTuple

from sqlalchemy import Connection

from app.assets import fleet
from app.exchange import curve_rows
from app.exchange.booking import book_result
from app.exchange.curve_rows import CurveRow
from app.exchange.fills import difference_from, own_fills
from app.exchange.member import KEEPS_RESULTS_FOR, NOT_GIVEN, CurveTurn, ExchangeMember, own_order
from app.ledger import restores
from windbid.errors import ConflictError
from windbid.history import coordination
from windbid.market.periods import DAY, MINUTE
from windbid.sources.nordpool import Auction, ExchangeError, ListedOrder

RETRY_AFTER = 10 * MINUTE
BUSY = "another process is at work on an auction; try again in a minute"


class Comparison(NamedTuple):
    """The auctions that were compared, and why any other was not."""

    rows: list[CurveRow]
    fault: str | None


def reconcile_if_due(member: ExchangeMember, *, only_after_restore: bool = False) -> None:
    """Reconcile once a day, and at once after a restore, which may have wiped out orders and trades."""
    database, now = member.service.database, member.service.clock()
    with database.read() as connection:
        since = _due_since(connection, now, only_after_restore=only_after_restore)
    if since is None or member.is_told_to_wait():
        return
    with database.write() as connection:  # so that two replicas do not stand in each other's way
        coordination.lock(connection)
        if _due_since(connection, now, only_after_restore=only_after_restore) is None:
            return
        curve_rows.change_state(connection, reconcile_tried_at=now)
    if reconcile(member, since).fault is not None and only_after_restore:
        with (
            database.write() as connection
        ):  # the cycle may have cut it short, so the next caller need not rest
            curve_rows.change_state(connection, reconcile_tried_at=None)


def _due_since(connection: Connection, now: datetime, *, only_after_restore: bool) -> datetime | None:
    """Return from when to look into auctions with no order on record, or None if no reconciling is due."""
    state, restored = curve_rows.read_state(connection), restores.read(connection)
    last, tried = state.reconciled_at, state.reconcile_tried_at
    if restored and (last is None or last < restored[-1].restored_at):
        since, tried = now - KEEPS_RESULTS_FOR, tried if tried and tried >= restored[-1].restored_at else None
    elif only_after_restore or (last is not None and abs(now - last) < DAY):
        return None
    else:
        since = now if last is None else max(last - DAY, now - KEEPS_RESULTS_FOR)
    is_resting = tried is not None and abs(now - tried) < RETRY_AFTER
    return since if not is_resting and fleet.exchange_configs(connection) else None


def reconcile(member: ExchangeMember, unrecorded_since: datetime | None = None) -> Comparison:
    """Compare the last week's auctions with the ledger, and book the trades and prices that it lacks.

    Auctions with no order on record are looked into from `unrecorded_since`, or else for the whole week.
    """
    now, compared, is_whole = member.service.clock(), [], True
    with member.service.database.read() as connection:
        rows = curve_rows.closing_between(connection, now - KEEPS_RESULTS_FOR, now)
        rows += curve_rows.with_differences(connection)  # however old, so that a mended one clears
    keys = {row.key for row in rows if row.environment == member.environment and row.written_at}
    keys.update(member.curve_keys(unrecorded_since or now - KEEPS_RESULTS_FOR, now))
    faults: list[ExchangeError | ConflictError] = []
    for key in sorted(keys, key=lambda key: key[::-1]):
        if (row := member.in_turn(key, partial(_reconcile, faults))) is None:
            is_whole = False
        elif row.written_at is not None:
            compared.append(row)
        if faults and isinstance(faults[-1], ExchangeError) and faults[-1].status not in NOT_GIVEN:
            break  # the other auctions would fare no better
    fault = next((each.message for each in faults), None)
    with member.service.database.write() as connection:
        done = {"reconciled_at": now} if is_whole and fault is None else {}
        curve_rows.change_state(connection, reconcile_tried_at=now, reconcile_fault=fault, **done)
    return Comparison(compared, fault or (None if is_whole else BUSY))


def _compare(turn: CurveTurn, auction: Auction, listed: list[ListedOrder]) -> None:
    fills = turn.member.client.fills(auction.id) if auction.state == "ResultsPublished" else []
    if fills is None:
        raise ExchangeError(f"Nord Pool no longer gives the trades of {auction.id}", HTTPStatus.NOT_FOUND)
    turn.note(difference=difference_from(turn, own_fills(turn.row.key, listed, fills)))


def _reconcile(faults: list[ExchangeError | ConflictError], turn: CurveTurn) -> None:
    try:
        auction = turn.auction()
        listed = turn.orders(auction)
        if turn.row.written_at is None and own_order(listed) is not None:
            turn.note(written_at=turn.member.service.clock())
        if turn.row.closed_at is not None:
            _compare(turn, auction, listed)
        elif turn.row.written_at is not None or auction.state in {"ResultsPublished", "Cancelled"}:
            book_result(turn)
    except (ConflictError, ExchangeError) as error:
        turn.member.heed(error)
        is_old = turn.row.gate_closes < turn.member.service.clock() - KEEPS_RESULTS_FOR
        if is_old and isinstance(error, ExchangeError) and error.status in NOT_GIVEN:
            turn.note(difference=None)  # nothing could ever show it mended
        elif isinstance(error, ExchangeError) or turn.row.written_at is not None:
            faults.append(error)
