"""A farm's stored forecasts and readings, uploaded to a replay when each would have come."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection

from app.assets.asset_config import AssetConfig
from app.assets.config import Config
from app.ledger import period_rows
from app.ledger.sales import OPEN_SPAN
from app.uploads import farm_values
from app.uploads.farm_values import QUANTITIES
from windbid.backtesting.engine.options import ForecastIssued
from windbid.files import FarmRow
from windbid.history import energinet_pull
from windbid.market.periods import HOUR, MINUTE, from_epoch_s
from windbid.market.values import FORECAST


class Upload(NamedTuple):
    at: datetime
    asset: str
    rows: list[FarmRow]


def read_uploads(
    connection: Connection, config: Config, asset_id: str, slots: list[datetime], issued: ForecastIssued
) -> list[Upload]:
    """Return the asset's uploads in order. All that was known by the first cycle comes just before it."""
    asset, span = config.assets[asset_id], (slots[0] - energinet_pull.BACKFILL, slots[-1] + OPEN_SPAN)
    stored = farm_values.between(connection, [asset_id], *span).get(asset_id, {})
    forecasts, uploaded = (stored[each].tolist() if stored else [] for each in QUANTITIES)
    arrivals = list(_forecasts(config, asset, forecasts, issued))
    if not asset.on_paper:
        readings = {from_epoch_s(start_s): energy_mwh for start_s, energy_mwh, _ in uploaded}
        for period in period_rows.reported(connection, [asset_id], *span)[asset_id]:  # what `/settle` brought
            if period.production_mwh is not None and period.production_at is not None:
                readings[period.delivery_start] = period.production_mwh
        delay = asset.period_minutes * MINUTE + asset.meter_delay_hours * HOUR
        arrivals += [(start + delay, FarmRow(start, None, mwh)) for start, mwh in readings.items()]

    by_time: dict[datetime, dict[datetime, FarmRow]] = defaultdict(dict)
    for at, row in sorted(arrivals, key=lambda arrival: arrival[0]):
        if at <= slots[-1]:
            rows = by_time[max(at, slots[0])]
            if row.forecast_mwh is None and row.start in rows:
                rows[row.start] = rows[row.start]._replace(production_mwh=row.production_mwh)
            else:
                rows[row.start] = row
    return [Upload(at, asset_id, list(rows.values())) for at, rows in by_time.items()]


def _forecasts(
    config: Config, asset: AssetConfig, stored: list[list[float]], issued: ForecastIssued
) -> Iterator[tuple[datetime, FarmRow]]:
    """Yield each forecast that was received before its gate, at that time. For other periods, assume a time."""
    gate = asset.gate_rule
    if gate is None:
        return
    versions = defaultdict(list)
    for start_s, energy_mwh, received_at_s in stored:
        versions[from_epoch_s(start_s)].append((from_epoch_s(received_at_s), energy_mwh))
    for start, values in versions.items():
        timely = [
            (at, FarmRow(start, energy_mwh, None)) for at, energy_mwh in values if at < gate.closes(start)
        ]
        yield from timely
        if not timely:
            at = config.schedule.offering_slot(gate, start)
            if issued == "day_before":
                at = min(
                    at, config.publication.usual_time(FORECAST[asset.technology], start, asset.period_minutes)
                )
            yield at, FarmRow(start, values[-1][1], None)
