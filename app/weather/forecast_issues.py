"""The last days' forecasts from the weather. Offers keep what they used, so older ones can go."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, delete, insert, select

from app.tables import forecast_issues
from windbid.market.periods import epoch_s
from windbid.market.weather import ForecastIssue


class IssueOrigin(NamedTuple):
    known_at_s: int
    run_s: int
    place: str


_c = forecast_issues.c
_OF_ASSET = select(*_c[ForecastIssue._fields]).where(_c.asset == bindparam("asset"))


def of(connection: Connection, asset: str) -> list[ForecastIssue]:
    return list(map(ForecastIssue._make, connection.execute(_OF_ASSET, {"asset": asset})))


def newest_origins(connection: Connection, now: datetime) -> dict[str, IssueOrigin]:
    query = select(_c.asset, *_c[IssueOrigin._fields]).where(_c.known_at_s <= epoch_s(now))
    rows = connection.execute(query.order_by(_c.asset, _c.known_at_s)).all()
    return {asset: IssueOrigin(*origin) for asset, *origin in {row[0]: row for row in rows}.values()}


def add(connection: Connection, issues: Mapping[str, ForecastIssue], now: datetime) -> None:
    """Store a forecast for each asset, whose lock the caller holds, in place of any issued from `now` on."""
    if issues:
        connection.execute(delete(forecast_issues).where(_c.asset.in_(issues), _c.known_at_s >= epoch_s(now)))
        rows = [{"asset": asset, **issue._asdict()} for asset, issue in issues.items()]
        connection.execute(insert(forecast_issues), rows)


def forget_before(connection: Connection, asset_ids: Sequence[str], before: datetime) -> None:
    connection.execute(
        delete(forecast_issues).where(_c.asset.in_(asset_ids), _c.known_at_s < epoch_s(before))
    )
