"""Asking the exchange for the results of closed auctions, no more often than they can have changed."""

from datetime import datetime
from functools import partial

from app.exchange import curve_rows
from app.exchange.booking import book_result
from app.exchange.curve_rows import DELIVERED_WITHIN, CurveRow
from app.exchange.member import LONGEST_REST, NOT_GIVEN, CurveTurn, ExchangeMember, gates_between, retry_time
from app.exchange.portfolio_curves import delivery_of
from app.exchange.prices import results_due_at
from windbid.errors import ConflictError
from windbid.market.markets import AUCTION_GATES
from windbid.market.periods import DAY, MINUTE
from windbid.sources.nordpool import NO_ANSWER, ExchangeError


def collect_results(member: ExchangeMember, *, thorough: bool = False) -> None:
    """Ask for the results that are awaited. Without `thorough`, ask slowly, and not long before they are due."""
    now = member.service.clock()
    with member.service.database.read() as connection:
        awaited = curve_rows.awaiting_results(connection, now)
    for row in reversed(awaited):  # the newest matter most to the next order
        if _is_due(member, row, thorough=thorough):
            done = member.in_turn(row.key, book_result)
            if done is not None and done.closed_at is None and (done.fault or "").startswith(NO_ANSWER):
                return  # more silence would only keep the orders waiting
    failures: list[ExchangeError] = []
    for row in _unplaced(member, now):
        if not failures and _is_due(member, row, thorough=thorough):
            member.in_turn(row.key, partial(_look_for_others, failures))


def _is_due(member: ExchangeMember, row: CurveRow, *, thorough: bool) -> bool:
    now = member.service.clock()
    is_resting = row.retry_at is not None and row.retry_at - LONGEST_REST <= now < row.retry_at
    is_near = now >= results_due_at(row.market, row.gate_closes) - 10 * MINUTE
    is_due = thorough or (is_near and not is_resting)
    return row.environment == member.environment and is_due and not member.is_told_to_wait()


def _unplaced(member: ExchangeMember, now: datetime) -> list[CurveRow]:
    """Return the closed auctions without an order of ours that have yet to deliver. A person may have bid in them."""
    rows = {key: CurveRow(*key) for key in member.curve_keys(now - DELIVERED_WITHIN, now)}
    with member.service.database.read() as connection:  # also those of a portfolio that the assets have left
        rows |= {row.key: row for row in curve_rows.closing_between(connection, now - DELIVERED_WITHIN, now)}
    unplaced = (row for row in rows.values() if row.written_at is None and row.closed_at is None)
    to_deliver = (row for row in unplaced if now < delivery_of(row.key)[1])
    return sorted(to_deliver, key=lambda row: row.key[::-1], reverse=True)


def _look_for_others(failures: list[ExchangeError], turn: CurveTurn) -> None:
    """Book an auction in which we placed nothing. A failure must not replace the reason for that."""
    try:
        book_result(turn)
    except (ConflictError, ExchangeError) as error:
        turn.member.heed(error)
        now = turn.member.service.clock()
        next_gate = min(gate for market in AUCTION_GATES for gate in gates_between(market, now, now + DAY))
        turn.note(retry_at=retry_time(now, next_gate))  # whose order rests on this result
        if isinstance(error, ExchangeError) and error.status not in NOT_GIVEN:
            failures.append(error)  # the other auctions would fare no better
