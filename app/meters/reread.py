"""Reading a meter again from further back than the last 28 days, when a person asks for it."""

from datetime import date

from app.controls.actor import Actor, record
from app.ledger.service import UnitOfWork
from app.meters import meter_rows
from app.meters.meter_rows import MeteredAsset
from app.meters.plan import meter_for
from windbid.errors import ConflictError, InvalidInputError
from windbid.market.periods import danish_day

YEARS_HELD = 5  # before this one


def read_again(desk: UnitOfWork, asset_id: str, first: date, by: Actor) -> None:
    """Have the next cycles read an asset's meter from `first` on, and replace the readings on record."""
    ledger, today = desk.book(asset_id), danish_day(desk.now)
    if not ledger.config.metering_points:
        raise ConflictError(f"The asset {asset_id!r} has no metering_points", "metering_points")
    if all(farm.id != asset_id for farm in meter_rows.metered(desk.connection, desk.now)):
        raise ConflictError(f"The asset {asset_id!r} is archived, and its meter is no longer read", "asset")
    if not (oldest := date(today.year - YEARS_HELD, 1, 1)) <= first < today:
        raise InvalidInputError(
            f"Eloverblik holds the days from {oldest} to yesterday, so not {first}", "from"
        )
    farm = MeteredAsset(asset_id, ledger.config.model_dump(), ledger.asset.archived)
    meter = meter_for(farm, meter_rows.read(desk.connection, [asset_id]).get(asset_id), today)
    meter = meter._replace(next_day=min(meter.next_day, first), kept_until=min(meter.kept_until, first))
    meter_rows.save(desk.connection, meter._replace(first_day=None, asked_at=None))
    record(desk, by, "reread_meter", asset_id, **{"from": first.isoformat()})
