"""Each farm's forecast model, and how its last fit went. Whoever writes holds the asset's lock."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, delete, insert, select, update

from app.tables import forecast_models


class Fit(NamedTuple):
    """The last attempt to fit a farm's model. After a failure, `fitted_at` and `learned_hours` are the old model's."""

    asset: str
    place: str
    capacity_mw: float
    tried_at: datetime
    first_reading_s: int | None
    last_reading_s: int | None
    runs: int
    lacks_runs: bool
    fitted_at: datetime | None = None  # None while the generic curve stands in
    learned_hours: int = 0
    error: str | None = None


_c = forecast_models.c
_FITS = select(*_c[Fit._fields])


def fits(connection: Connection, only: Sequence[str] | None = None) -> dict[str, Fit]:
    rows = connection.execute(_FITS if only is None else _FITS.where(_c.asset.in_(only)))
    return {row.asset: Fit(*row) for row in rows}


def errors(connection: Connection) -> dict[str, str]:
    return {
        row[0]: row[1] for row in connection.execute(select(_c.asset, _c.error).where(_c.error.is_not(None)))
    }


def texts(connection: Connection, asset_ids: Sequence[str]) -> dict[tuple[str, str], str]:
    """Return the saved forecast models, by asset and by the place whose weather they were fitted to."""
    query = select(_c.asset, _c.place, _c.model).where(_c.asset.in_(asset_ids), _c.fitted_at.is_not(None))
    return {(asset, place): text for asset, place, text in connection.execute(query)}


def save(connection: Connection, fit: Fit, text: str | None) -> None:
    """Store a fit and its model. Without `text`, the stored model stays, if `fit` says that there is one."""
    if text is None and fit.fitted_at is not None:
        connection.execute(update(forecast_models).where(_c.asset == fit.asset), fit._asdict())
        return
    connection.execute(delete(forecast_models).where(_c.asset == fit.asset))
    connection.execute(insert(forecast_models), fit._asdict() | {"model": text})


def forget_readings(connection: Connection, asset: str) -> None:
    """Count all the asset's readings as new, which calls for a fit. The model serves until then."""
    unread = {"first_reading_s": None, "last_reading_s": None}
    connection.execute(update(forecast_models).where(_c.asset == asset), unread)
