"""What would be offered now, and why. It holds no lock, and writes nothing."""

from datetime import datetime
from typing import NamedTuple

from app.assets import asset_rows
from app.ledger.asset_ledger import AssetLedger
from app.ledger.offers import check_may_replace, check_request, draw_up, first_open
from app.ledger.order_rows import Order
from app.ledger.orders import check_market_open, choose, draw_up_order
from app.ledger.period import CallerInputs, Origin, Period
from app.ledger.service import Service, UnitOfWork
from windbid.errors import ConflictError
from windbid.history import coordination
from windbid.market.markets import MarketName


class Preview(NamedTuple):
    period: Period
    standing_mwh: float | None  # the offer that the ledger has for the period
    obstacle: str | None  # why this one could not be made now


def preview(service: Service, asset_id: str, start: datetime | None, request: CallerInputs) -> Preview:
    return preview_with_order(service, asset_id, start, request)[0]


def preview_with_order(
    service: Service,
    asset_id: str,
    start: datetime | None,
    request: CallerInputs,
    market: MarketName | None = None,
) -> tuple[Preview, Order | None]:
    """Work out an offer, and for an asset with `markets` the order that goes with it."""
    with service.database.snapshot() as connection:
        work = UnitOfWork(service, connection)
        asset = asset_rows.get(connection, asset_id)
        ledger = AssetLedger(asset, all_paused=coordination.read(connection).paused)
        if ledger.config.markets or market is not None:
            start, market = choose(work, ledger, start, market)
        start = start or first_open(ledger.asset, ledger.config, work.now)
        check_request(ledger.config, start, request)
        earlier, obstacle = work.period(ledger, start), None
        try:
            if market is None:
                check_may_replace(work, ledger, start)
            else:
                check_market_open(work, ledger, start, market)
        except ConflictError as conflict:
            obstacle = conflict.message
        origin: Origin = "scheduler" if ledger.config.autonomous and not request else "caller"
        if market is None:
            period, order = draw_up(work, ledger, start, origin, request, work.now), None
        else:
            period, order, _ = draw_up_order(work, ledger, start, market, origin, request)
    return Preview(period, earlier and earlier.offer_mwh, obstacle), order
