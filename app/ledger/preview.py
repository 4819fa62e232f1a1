"""What would be offered now, and why. It holds no lock, and writes nothing."""

from datetime import datetime
from typing import NamedTuple

from app.assets import asset_rows
from app.ledger.asset_ledger import AssetLedger
from app.ledger.offers import check_may_replace, check_request, draw_up, first_open
from app.ledger.period import CallerInputs, Origin, Period
from app.ledger.service import Service, UnitOfWork
from windbid.errors import ConflictError
from windbid.history import coordination


class Preview(NamedTuple):
    period: Period
    standing_mwh: float | None  # the offer that the ledger has for the period
    obstacle: str | None  # why this one could not be made now


def preview(service: Service, asset_id: str, start: datetime | None, request: CallerInputs) -> Preview:
    with service.database.snapshot() as connection:
        work = UnitOfWork(service, connection)
        ledger = AssetLedger(
            asset_rows.get(connection, asset_id), all_paused=coordination.read(connection).paused
        )
        start = start or first_open(ledger.asset, ledger.config, work.now)
        check_request(ledger.config, start, request)
        earlier, obstacle = work.period(ledger, start), None
        try:
            check_may_replace(work, ledger, start)
        except ConflictError as conflict:
            obstacle = conflict.message
        origin: Origin = "scheduler" if ledger.config.autonomous and not request else "caller"
        period = draw_up(work, ledger, start, origin, request, work.now)
    return Preview(period, earlier and earlier.offer_mwh, obstacle)
