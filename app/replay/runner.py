"""The real cycle under a set clock, over stored history, in a scratch database."""

import csv
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel
from sqlalchemy import URL, Connection

from app.assets import asset_rows
from app.assets.asset_config import AssetConfig
from app.controls.asset_changes import apply_declared
from app.cycle.runner import run_cycle
from app.ledger import streams
from app.ledger.service import Service
from app.replay.plan import ReplayPlan
from app.reports.scoreboard import Scoreboard, scoreboard
from app.uploads.farm_data import take_rows
from windbid.clock import SetClock
from windbid.history.database import Database
from windbid.history.migrations import migrate
from windbid.market.periods import iso
from windbid.market.settlement import Rule
from windbid.market.values import CREDIT
from windbid.progress import Progress, silent

OFFER_COLUMNS = (
    *("asset", "delivery_start", "offered_at", "status", "offer_mwh", "forecast_mwh", "model_version"),
    *("production_mwh", "deviation_cost_eur", "forecast_cost_eur", "revenue_eur", "sold_mwh"),
)


class AssetResult(Scoreboard):
    capacity_mw: float
    period_minutes: int
    gate: str
    settlement: Rule
    imbalance_fee_eur_per_mwh: float
    periods: dict[str, int]  # by status
    unsettled_periods: int
    notes: list[str]


class ReplayResult(BaseModel):
    first_cycle: datetime
    last_cycle: datetime
    cycles: int
    assets: dict[str, AssetResult]
    credit: str = CREDIT


@contextmanager
def replayed(script: ReplayPlan, path: Path, progress: Progress = silent) -> Iterator[Service]:
    """Run every cycle of a replay in a new SQLite file, and yield the service as the last one left it."""
    clock, uploads = SetClock(script.slots[0]), deque(script.uploads)
    url = URL.create("sqlite", database=str(path)).render_as_string()
    with closing(Database(url, scratch=True)) as database:
        migrate(database)
        service = Service(database, script.config, clock)
        apply_declared(service, only_if_empty=False)
        for cycle, slot in enumerate(progress(script.slots, "Replaying")):
            while uploads and uploads[0].at <= slot:
                clock.now, asset_id, rows = uploads.popleft()
                with service.desk() as work:
                    take_rows(work, asset_id, rows, correction=True)
            clock.now = slot
            script.market.play(database, cycle)
            run_cycle(service, pull=lambda: None)
        yield service


def result_of(service: Service, script: ReplayPlan) -> ReplayResult:
    with service.database.read() as connection:
        results = {asset_id: _asset_result(connection, script, asset_id) for asset_id in script.config.assets}
    slots = script.slots
    return ReplayResult(first_cycle=slots[0], last_cycle=slots[-1], cycles=len(slots), assets=results)


def write_offers(service: Service, script: ReplayPlan, path: Path) -> None:
    with service.database.read() as connection, path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(OFFER_COLUMNS)
        for asset_id in script.config.assets:
            for period in streams.by_delivery(connection, asset_id):
                cells = (getattr(period, column) for column in OFFER_COLUMNS)
                writer.writerow(iso(cell) if isinstance(cell, datetime) else cell for cell in cells)


def _asset_result(connection: Connection, script: ReplayPlan, asset_id: str) -> AssetResult:
    asset, notes = script.config.assets[asset_id], list(script.notes[asset_id])
    board = scoreboard(connection, asset_id, None, None)
    counts = Counter(
        (period.status, period.settled_at is None) for period in streams.by_delivery(connection, asset_id)
    )
    if (error := asset_rows.get(connection, asset_id).cycle_error) is not None:
        notes.append(f"The asset's last cycle failed: {error}.")
    return AssetResult(
        **dict(board) | {"valued_at": _valued_at(asset)},
        capacity_mw=asset.capacity_mw,
        period_minutes=asset.period_minutes,
        gate=_gate(asset),
        settlement=asset.settlement,
        imbalance_fee_eur_per_mwh=asset.imbalance_fee_eur_per_mwh,
        periods={status: counts[status, True] + counts[status, False] for status, _ in counts},
        unsettled_periods=sum(count for (_, is_open), count in counts.items() if is_open),
        notes=[*notes, *filter(None, [board.stand_in_note])],
    )


def _valued_at(asset: AssetConfig) -> str:
    if asset.last_market == "day_ahead":
        return "the day-ahead price"
    if asset.markets:
        return "each market's imported price; where it has none, the day-ahead price stands in"
    return "the day-ahead price, which stands in for a traded price"


def _gate(asset: AssetConfig) -> str:
    rolling = f"{asset.gate_minutes} minutes before delivery"
    if asset.markets:
        return ", ".join(asset.markets) + f" until {rolling}" * ("continuous" in asset.markets)
    return "day-ahead, 12:00 Danish time the day before" if asset.gate == "day_ahead" else rolling
