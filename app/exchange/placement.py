"""Keeping each curve order at the exchange what its assets ask for, until the gate: list, write, read back."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import partial
from uuid import uuid4

import orjson
from sqlalchemy import Connection

from app.exchange import curve_rows
from app.exchange.curve_rows import CurveKey, CurveRow, CurveShares, ExchangeRequest
from app.exchange.member import LONGEST_REST, MARK, CurveTurn, ExchangeMember, own_order
from app.exchange.portfolio_curves import QUARTER, PortfolioCurves, no_shares, wanted_curves
from windbid.errors import ConflictError
from windbid.history import coordination
from windbid.market.curves import CurveLimits, CurvePoint
from windbid.market.periods import HOUR, MINUTE, iso
from windbid.sources.nordpool import (
    Auction,
    Curves,
    ExchangeError,
    ListedOrder,
    cause_in,
    curves_as_sent,
    order_path,
)

MOST_WRITES = 3  # in one turn
CHECK_EVERY = 5 * MINUTE  # also when nothing has changed, since a person can edit the order
URGENT_BEFORE_GATE = 5 * MINUTE
OTHER_ORDER = (
    "The portfolio has an order that is not Windbid's. It is left alone, and its trades are not booked."
)
EDITED = (
    "Someone changed Windbid's order, and Windbid has put it back. To bid by hand, give the order a comment of your "
    "own. To sell nothing, run windbid withdraw."
)


def place_orders(member: ExchangeMember, *, thorough: bool = False) -> None:
    """Bring each open curve order up to date. Without `thorough`, leave those that were checked a moment ago."""
    now = member.service.clock()
    with member.service.database.read() as connection:
        counts, is_cycling = (
            curve_rows.order_counts(connection, now),
            not coordination.read(connection).is_finished,
        )
        rows = {
            row.key: row
            for row in curve_rows.closing_between(connection, now)
            if row.gate_closes > now and (row.written_at or row.key in counts)
        }
        keys = [key for key in {*rows, *counts} if key.environment == member.environment]
        versions = {key: _version(connection, counts.get(key, 0), rows.get(key)) for key in keys}
    for key in sorted(keys, key=lambda key: key[::-1]):
        is_due = thorough or _is_due(
            rows.get(key) or CurveRow(*key), versions[key], now, is_cycling=is_cycling
        )
        if is_due and not member.is_told_to_wait():
            member.in_turn(key, place)


def _version(connection: Connection, order_count: int, row: CurveRow | None) -> str:
    is_withdrawn = row is not None and row.withdrawn
    return repr(
        (
            order_count,
            is_withdrawn,
            coordination.read(connection).paused,
            curve_rows.version_of_assets(connection),
        )
    )


def _is_due(row: CurveRow, version: str, now: datetime, *, is_cycling: bool) -> bool:
    """Wait for a running cycle's last order, so that a fleet's curve is not written once for each batch."""
    if row.retry_at is not None and row.retry_at - LONGEST_REST <= now < row.retry_at:
        return False
    if is_cycling and not row.withdrawn and row.gate_closes - now > URGENT_BEFORE_GATE:
        return False
    return row.checked_for != version or row.checked_at is None or abs(now - row.checked_at) >= CHECK_EVERY


def place(turn: CurveTurn) -> None:
    """Make one curve order what it should be, or raise with the reason why it is not."""
    auction = turn.auction()
    if auction.state != "Open":
        raise ConflictError(f"the auction is {auction.state.lower()}, and takes no order")
    listed, cause = turn.orders(auction), "the exchange holds another curve than was sent"
    before = turn.row
    is_edited = EDITED in (before.caution or "")
    for writes in range(MOST_WRITES + 1):
        order = own_order(listed)
        standing = _note_what_stands(turn, order)
        is_edited |= writes == 0 and standing is not None and _has_moved_unasked(before, turn.row)
        others = [each for each in listed if not each.is_cancelled and each is not order]
        version, wanted = _wanted(turn, auction, order, standing)
        curves = by_contract(auction, turn.row.key, wanted.curves)
        if _holds(order, curves) and (standing or no_shares(turn.row.key)).numbers == wanted.shares.numbers:
            cautions = [*wanted.cautions, *[OTHER_ORDER] * bool(others and curves), *[EDITED] * is_edited]
            turn.note(
                fault=None,
                retry_at=None,
                caution=" ".join(cautions) or None,
                checked_for=version,
                checked_at=turn.member.service.clock(),
            )
            return
        if curves and any(each.curves is not None for each in others):
            raise ConflictError("the portfolio has a curve order that is not Windbid's, which is left alone")
        if writes == MOST_WRITES:
            break
        # A cancelled order may not come back to life, and then a new one must be placed.
        changed = None if order is None or (order.is_cancelled and writes > 0) else order
        listed, cause = _write(
            turn, auction, changed, _with_zeros(curves, changed, may_cancel=writes == 0), wanted.shares, cause
        )
    raise ConflictError(cause)


def _has_moved_unasked(before: CurveRow, after: CurveRow) -> bool:
    """Tell whether an order's volumes differ from those last read back, though we have not written since."""
    was_read_back = before.checked_at is not None and before.unconfirmed is None
    return was_read_back and (before.sold_mwh, before.bought_mwh) != (after.sold_mwh, after.bought_mwh)


def limits_of(auction: Auction, key: CurveKey) -> CurveLimits:
    """Return what the portfolio may order in the auction, or raise if it may not."""
    rights = auction.portfolios.get((key.portfolio, key.area))
    if rights is None or not rights.may_write:
        raise ConflictError(f"this sign-in may not write to the portfolio {key.portfolio!r} in {key.area}")
    if rights.currency != "EUR":
        raise ConflictError(
            f"the portfolio {key.portfolio!r} trades in {rights.currency}, and Windbid only in EUR"
        )
    return rights.limits


def by_contract(
    auction: Auction, key: CurveKey, curves: Mapping[datetime, list[CurvePoint]]
) -> dict[str, list[CurvePoint]]:
    contracts = auction.contracts.get(key.area, {})
    for start in curves:
        if (start, start + QUARTER) not in contracts:
            raise ConflictError(
                f"the auction has no contract for the quarter from {iso(start)} in {key.area}"
            )
    return {contracts[start, start + QUARTER]: curve for start, curve in curves.items()}


def _note_what_stands(turn: CurveTurn, order: ListedOrder | None) -> CurveShares | None:
    """Record what was read, and return whose shares the order sums. None: its request is not on record."""
    key, request = turn.row.key, turn.request_behind(order)
    curves = list((order.curves or {}).values()) if order is not None else []
    shares = no_shares(key) if not curves else request and CurveShares(*request.shares)
    found: dict[str, object] = {
        "order_id": order and order.id,
        "sold_mwh": sum(max(curve[-1].volume_mw, 0.0) for curve in curves) * (QUARTER / HOUR),
        "bought_mwh": sum(max(-curve[0].volume_mw, 0.0) for curve in curves) * (QUARTER / HOUR),
        "written_at": turn.row.written_at or (turn.member.service.clock() if curves else None),
    }
    turn.note(None, **found, **({} if shares is None else {"standing": list(shares), "unconfirmed": None}))
    return shares


def _wanted(
    turn: CurveTurn, auction: Auction, order: ListedOrder | None, standing: CurveShares | None
) -> tuple[str, PortfolioCurves]:
    """Work out the curves from the ledger as it is now, just before they are sent."""
    service, key = turn.member.service, turn.row.key
    with service.database.snapshot() as connection:
        row, all_paused = curve_rows.get(connection, key) or turn.row, coordination.read(connection).paused
        count = curve_rows.order_counts(connection, key.gate_closes - MINUTE).get(key, 0)
        version = _version(connection, count, row)
        if row.withdrawn and all_paused:
            return version, PortfolioCurves(no_shares(key), {}, [])
        if standing is None and order is not None and (all_paused or not count):
            raise ConflictError(
                "the order is from before a restore, and stands until Windbid orders anew or withdraws it"
            )
        kept = standing or (
            CurveShares(*row.standing) if row.standing else None
        )  # the backup's, after a restore
        wanted = wanted_curves(connection, key, limits_of(auction, key), kept, all_paused=all_paused)
    if row.withdrawn:
        turn.note(withdrawn=False)
    return version, wanted


def _holds(order: ListedOrder | None, curves: Curves) -> bool:
    """Tell whether an order is these curves. A curve of no volume equals none, unless orders cross in it."""
    held = {} if order is None else order.curves or {}
    has_more = any(point.volume_mw for contract in held.keys() - curves.keys() for point in held[contract])
    return not has_more and all(
        _rounded(held.get(contract, ())) == _rounded(curves[contract]) for contract in curves
    )


def _rounded(curve: Sequence[CurvePoint]) -> list[tuple[float, float]]:
    return [(round(price, 6), round(volume_mw, 6)) for price, volume_mw in curve]


def _with_zeros(curves: Curves, order: ListedOrder | None, *, may_cancel: bool) -> Curves:
    """Withdraw what the order has beyond these curves by a volume of zero, as a change may merge with the old."""
    if order is None or (may_cancel and not curves):
        return curves
    zeros = {
        contract: [CurvePoint(curve[0].price, 0.0), CurvePoint(curve[-1].price, 0.0)]
        for contract, curve in (order.curves or {}).items()
    }
    return {**zeros, **curves}


def _write(
    turn: CurveTurn,
    auction: Auction,
    order: ListedOrder | None,
    curves: Curves,
    shares: CurveShares,
    cause: str,
) -> tuple[list[ListedOrder], str]:
    """Record a request, send it, and read the portfolio's orders back. Also return what went wrong, if anything."""
    member, key, mark = turn.member, turn.row.key, uuid4().hex
    if (now := member.service.clock()) >= min(key.gate_closes, auction.gate):
        raise ConflictError("the gate closed before the order could be sent")
    terms = {} if order else {"auctionId": auction.id, "portfolio": key.portfolio, "areaCode": key.area}
    body = orjson.dumps(terms | {"comment": MARK + mark, "curves": curves_as_sent(curves)}).decode()
    method, path = "PATCH" if order else "POST", order_path(order.id if order else None)
    request = ExchangeRequest(mark, *key, now, method, path, body, list(shares))
    turn.note(request, unconfirmed=request.shares, written_at=turn.row.written_at or now)
    note_answer = partial(_note_answer, member, mark)
    try:
        status, text = member.client.write(method, path, body)
    except ExchangeError as error:
        note_answer(error.status, error.message)
        if error.status is not None:
            raise
        return turn.orders(auction), error.message  # it may have taken effect all the same
    note_answer(status, text)
    listed = turn.orders(auction)
    if status < 300:
        return listed, cause
    cause = f"the exchange rejected the order: HTTP {status} {cause_in(text)}".strip()
    held = own_order(listed)
    has_other_way = status < 500 and order is not None and (order.is_cancelled or not curves)
    if not has_other_way and (held is None or mark not in held.comment):
        _note_what_stands(turn, held)
        raise ConflictError(cause)  # the same again, at once, would fare no better
    return listed, cause


def _note_answer(member: ExchangeMember, mark: str, status: int | None, answer: str) -> None:
    with member.service.database.write() as connection:
        curve_rows.note_answer(connection, mark, status, answer)
