"""What an operator can do at the exchange: see what stands, try a curve without sending it, and withdraw all."""

import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.assets import asset_rows, fleet
from app.controls.actor import Actor, record
from app.controls.interventions import set_all_paused
from app.delivery import outbox
from app.exchange import curve_rows
from app.exchange.curve_rows import DELIVERED_WITHIN, CurveKey, CurveRow, CurveShares
from app.exchange.member import LEASE, LOGIN_SETTINGS, CurveTurn, ExchangeMember
from app.exchange.placement import by_contract, limits_of, place
from app.exchange.portfolio_curves import delivery_of, wanted_curves
from app.ledger.asset_ledger import AssetLedger
from app.ledger.order_rows import Order
from app.ledger.orders import check_market_open, draw_up_order, newest_orders
from app.ledger.service import Service, UnitOfWork
from windbid.errors import ConflictError, InvalidInputError
from windbid.history import coordination
from windbid.market.markets import MarketName
from windbid.market.periods import DAY, HOUR, MINUTE, period_starts
from windbid.market.values import Area
from windbid.sources.nordpool import Environment, curves_as_sent

TURN_AWAITED_S = LEASE.total_seconds() + 5

CurveState = Literal[
    "waiting",
    "placed",
    "unconfirmed",
    "failing",
    "withdrawn",
    "awaiting_result",
    "traded",
    "cancelled",
    "not_placed",
]


class CurveOrder(BaseModel):
    """One portfolio's order in one auction, as it was last read from the exchange."""

    environment: Environment
    portfolio: str
    area: Area
    market: MarketName
    gate_closes: datetime
    state: CurveState
    order_id: str | None
    sells_mwh: float | None = Field(description="At the highest price.")
    buys_mwh: float | None = Field(description="At the lowest price.")
    assets: list[str] = Field(description="Those with a share in it. A paused asset keeps its last.")
    checked_at: datetime | None
    fault: str | None
    caution: str | None
    difference: str | None = Field(description="Between the ledger and the exchange's trades.")


class Withdrawal(BaseModel):
    confirmed: bool = Field(description="Every open auction was read back, and has no order of Windbid's.")
    orders: list[CurveOrder]
    warnings: list[str]


class CurvePreview(BaseModel):
    environment: Environment
    market: MarketName
    gate_closes: datetime
    warnings: list[str]
    order: dict[str, Any] = Field(description="As it would be sent: volumes are MW, and selling is negative.")


def curve_order(row: CurveRow, now: datetime) -> CurveOrder:
    assets = sorted(CurveShares(*row.standing).numbers) if row.standing else []
    states: dict[CurveState, bool] = {
        row.result or "not_placed": row.result is not None
        or (row.gate_closes <= now and row.written_at is None),
        "awaiting_result": row.gate_closes <= now,
        "unconfirmed": row.unconfirmed is not None,
        "failing": row.fault is not None,
        "placed": bool(assets),
        "withdrawn": row.withdrawn,
    }
    return CurveOrder.model_validate(
        row._asdict()
        | {
            "state": next((state for state, holds in states.items() if holds), "waiting"),
            "sells_mwh": row.sold_mwh,
            "buys_mwh": row.bought_mwh,
            "assets": assets,
        }
    )


def standing_orders(
    connection: Connection, now: datetime, only: Sequence[str] | None = None
) -> list[CurveOrder]:
    """List the open and recent curve orders. With `only`, list those that hold none but these assets."""
    rows = {key: CurveRow(*key) for key in curve_rows.order_counts(connection, now)}
    for row in curve_rows.closing_between(connection, now - DELIVERED_WITHIN):
        if row.written_at is not None or row.fault is not None or row.caution or row.key in rows:
            rows[row.key] = row
    found = [curve_order(rows[key], now) for key in sorted(rows, key=lambda key: key[::-1])]
    return (
        found if only is None else [each for each in found if each.assets and set(each.assets) <= set(only)]
    )


def withdraw_all(service: Service, member: ExchangeMember | None, by: Actor) -> Withdrawal:
    """Pause the service, take every open order off the exchange, and read back that none stands."""
    set_all_paused(service, by, paused=True)
    now = service.clock()
    keys = set() if member is None else set(member.curve_keys(now + MINUTE / 60, now + DAY))
    with service.desk() as work:
        keys |= {
            row.key
            for row in curve_rows.closing_between(work.connection, now)
            if row.gate_closes > now
            and (member is None or row.environment == member.environment or row.written_at)
        }
        for key in keys:
            curve_rows.get_or_add(work.connection, key)
            curve_rows.change(work.connection, key, withdrawn=True, retry_at=None)
        record(work, by, "withdraw", None)
        is_blind = member is None and not keys and bool(fleet.exchange_configs(work.connection))
        has_webhook_orders = outbox.has_open_offers(work.connection, now)
    orders, is_confirmed = [], not is_blind
    warnings = [f"No order is on record, but nothing could be read back. Set {LOGIN_SETTINGS}."] * is_blind
    is_real = member is not None and member.environment == "production"
    for key in sorted(keys, key=lambda key: key[::-1]):
        row = None if member is None or key.environment != member.environment else _withdraw(member, key)
        name = f"{key.portfolio}{' (test)' * (key.environment == 'test')} in {key.area} {key.market}"
        if row is None or row.fault is not None:
            cause = "this process has no sign-in for it, or another held it" if row is None else row.fault
            warnings.append(
                f"The order of {name} may still stand: {cause}. Cancel it in Nord Pool's own system."
            )
            is_confirmed &= is_real and key.environment == "test"  # which sells nothing
        orders += [curve_order(row, now)] if row is not None and (row.written_at or row.fault) else []
    if has_webhook_orders:
        warnings.append(
            "Open orders and offers that went by webhook stand at their receiver. Withdraw them there."
        )
    return Withdrawal(confirmed=is_confirmed, orders=orders, warnings=warnings)


def _withdraw(member: ExchangeMember, key: CurveKey) -> CurveRow | None:
    give_up = time.monotonic() + TURN_AWAITED_S
    while (row := member.in_turn(key, _place_nothing)) is None and time.monotonic() < give_up:
        time.sleep(0.2)
    return row


def _place_nothing(turn: CurveTurn) -> None:
    try:
        place(turn)
    except ConflictError:
        if turn.row.written_at is not None:
            raise
        turn.note(fault=None)  # the auction is not listed or not open, and holds no order of ours


def preview_curves(member: ExchangeMember, market: MarketName | None = None) -> list[CurvePreview]:
    """Work out each portfolio's curve for its next auction, on what is known now. Nothing is stored or placed."""
    now, next_keys = member.service.clock(), dict[tuple[Area, str], CurveKey]()
    with member.service.database.read() as connection:
        ordered = curve_rows.order_counts(
            connection, now
        )  # also in an area or portfolio that an asset has left
    keys = {*member.curve_keys(now + MINUTE / 60, now + DAY + HOUR), *ordered}
    for key in sorted(keys, key=lambda key: key[::-1]):
        if market in {None, key.market} and key.environment == member.environment:
            next_keys.setdefault((key.area, key.portfolio), key)
    if not next_keys:
        raise InvalidInputError(
            "No metered asset has nordpool_portfolio and that auction among its markets. An asset in the "
            "configuration file counts once windbid serve or windbid tick has run",
            "market",
        )
    return [_preview(member, key) for key in next_keys.values()]


def _preview(member: ExchangeMember, key: CurveKey) -> CurvePreview:
    auction = member.auction_of(key)
    with member.service.database.snapshot() as connection:
        row, all_paused = curve_rows.get(connection, key), coordination.read(connection).paused
        standing = CurveShares(*row.standing) if row and row.standing and not row.withdrawn else None
        drafts = _drafts(member.service, connection, key, all_paused=all_paused)
        wanted = wanted_curves(
            connection, key, limits_of(auction, key), standing, all_paused=all_paused, drafts=drafts
        )
    paused = ["The service is paused, so no new order is made."] * all_paused
    warnings = dict.fromkeys(
        [
            *paused,
            *wanted.cautions,
            *(f"{each.asset}: {each.warnings[0]}" for each in drafts if each.warnings),
        ]
    )
    curves = curves_as_sent(by_contract(auction, key, wanted.curves))
    order = {"auctionId": auction.id, "portfolio": key.portfolio, "areaCode": key.area, "curves": curves}
    return CurvePreview.model_validate(key._asdict() | {"warnings": list(warnings)[:10], "order": order})


def _drafts(service: Service, connection: Connection, key: CurveKey, *, all_paused: bool) -> list[Order]:
    """Draw up the orders that the scheduler has yet to make for a curve."""
    drafts, (first, end) = [], delivery_of(key)
    for asset_id, config in fleet.exchange_configs(connection).items():
        if (
            config["autonomous"]
            and config["nordpool_portfolio"] == key.portfolio
            and key.market in config["markets"]
        ):
            work = UnitOfWork(service, connection)
            ledger = work.books[asset_id] = AssetLedger(
                asset_rows.get(connection, asset_id), all_paused=all_paused
            )
            work.load(first, end)
            work.load_orders(first, end)
            for start in period_starts(first, end, ledger.config.period_minutes):
                with suppress(ConflictError):  # it is paused, or closed to this asset
                    check_market_open(work, ledger, start, key.market)
                    if key.market not in newest_orders(work, ledger.periods.get(start)):
                        drafts.append(draw_up_order(work, ledger, start, key.market, "scheduler", {}).order)
    return drafts
