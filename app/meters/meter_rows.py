"""How far each asset's meter has been read, and how the calls to Eloverblik have gone. No token is among it."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any, Literal, NamedTuple

import orjson
from sqlalchemy import BigInteger, Connection, bindparam, cast, delete, exists, extract, func, insert, select

from app.tables import assets, meter_service, meters, periods
from windbid.market.periods import DAY

REREAD = 28 * DAY  # DataHub tells of no correction, so this much is read again each day


class Meter(NamedTuple):
    """How far an asset's meter has been read, in Danish days. Whoever changes it holds the asset's lock."""

    asset: str
    points: list[str]
    capacity_mw: float  # against which the readings were judged
    next_day: date  # reading goes on from here
    history_from: date  # and back from here
    kept_until: date  # a period before this day that has its reading keeps it
    first_day: date | None = None  # one of the points refuses earlier days
    reread_on: date | None = None
    asked_at: datetime | None = None  # for new days
    history_failed_at: datetime | None = None
    failing_since: datetime | None = None
    fault: str | None = None  # why its points cannot be read
    left_out: str | None = None  # why some recent readings were not taken


class MeterService(NamedTuple):
    """The state of the calls to Eloverblik. Whoever changes it holds the `coordination` lock."""

    calls_s: Sequence[int] = ()  # the times of the last minute's calls
    token_calls_s: Sequence[int] = ()
    paused_at: datetime | None = None
    role: Literal["owner", "third_party"] = "owner"
    token_expires_at: datetime | None = None
    token_fault: str | None = None
    failing_since: datetime | None = None
    error: str | None = None


class MeteredAsset(NamedTuple):
    """An asset with metering points. `config` is as stored."""

    id: str
    config: dict[str, Any]
    archived: bool


class BookedPeriod(NamedTuple):
    """The part of a ledger's period that a meter reading is checked against."""

    production_mwh: float | None
    capacity_mwh: float
    on_paper: bool


_p = periods.c
_METERS = select(*meters.c[Meter._fields])
_SERVICE = select(*meter_service.c[MeterService._fields])
_BOOKED = select(
    _p.delivery_start, _p.production_mwh, _p.capacity_mwh, _p.paper_technology.is_not(None)
).where(
    _p.asset == bindparam("asset"),
    _p.delivery_start >= bindparam("first"),
    _p.delivery_start < bindparam("end"),
)


def metered(connection: Connection, now: datetime) -> list[MeteredAsset]:
    """Return the assets with metering points, but not archived ones whose last period is no longer recent."""
    a = assets.c
    query = select(a.id, a.config, a.archived).where(
        a.config.contains('"metering_points":["', autoescape=True),
        ~a.archived | exists().where(_p.asset == a.id, _p.delivery_start >= now - REREAD),
    )
    found = (
        MeteredAsset(row.id, orjson.loads(row.config), row.archived) for row in connection.execute(query)
    )
    return [each for each in found if each.config.get("metering_points")]


def read(connection: Connection, only: Sequence[str] | None = None) -> dict[str, Meter]:
    rows = connection.execute(_METERS if only is None else _METERS.where(meters.c.asset.in_(only)))
    return {row.asset: Meter(*row) for row in rows}


def save(connection: Connection, meter: Meter) -> None:
    connection.execute(delete(meters).where(meters.c.asset == meter.asset))
    connection.execute(insert(meters), meter._asdict())


def read_service(connection: Connection) -> MeterService:
    return MeterService(*(connection.execute(_SERVICE).first() or ()))


def save_service(connection: Connection, state: MeterService) -> None:
    connection.execute(delete(meter_service))
    connection.execute(insert(meter_service), {"id": 1, **state._asdict()})


def booked(connection: Connection, asset: str, first: datetime, end: datetime) -> dict[float, BookedPeriod]:
    """Return the ledger's periods that start in [first, end), by their start in seconds."""
    rows = connection.execute(_BOOKED, {"asset": asset, "first": first, "end": end}).all()
    return {row[0].timestamp(): BookedPeriod._make(row[1:]) for row in rows}


def booked_readings_mwh(
    connection: Connection, asset: str, first: datetime, end: datetime
) -> dict[int, float | None]:
    """Return the reading, or None, of each period in the ledger that is not on paper, by its start in seconds."""
    if connection.dialect.name == "sqlite":
        start_s = cast(func.strftime("%s", _p.delivery_start), BigInteger)
    else:
        start_s = cast(extract("epoch", _p.delivery_start), BigInteger)
    query = _BOOKED.with_only_columns(start_s, _p.production_mwh).where(_p.paper_technology.is_(None))
    return dict(connection.execute(query, {"asset": asset, "first": first, "end": end}).all())
