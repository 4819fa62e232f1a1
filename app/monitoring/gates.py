"""The gates that close next, over a whole portfolio. Assets that share a gate share a line."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.assets import asset_rows, fleet
from app.assets.asset_config import stored_config
from app.assets.fleet import FleetAsset
from app.ledger.offers import first_open
from app.ledger.service import Service
from app.ledger.standing_offers import ids_closed_ahead, offered_mwh
from windbid.history import coordination
from windbid.market.periods import (
    DAY,
    MINUTE,
    DayAheadGate,
    Gate,
    GateName,
    RollingGate,
    danish_day,
    danish_time,
)
from windbid.market.schedule import Schedule

NAMED_ASSETS = 4


class NextGate(BaseModel):
    gate: GateName
    closes_at: datetime
    delivery_start: datetime
    delivery_end: datetime
    paper: bool
    autonomous: bool
    assets: int
    first_assets: list[str] = Field(
        description=f"Up to {NAMED_ASSETS} of them, those without an offer first."
    )
    paused: int
    offered: int = Field(description="Of those that are not paused.")
    offer_mwh: float = Field(description="Of the same.")
    offers_due_at: datetime | None = Field(description="The next cycle that can offer before it closes.")


class NextGates(BaseModel):
    items: list[NextGate]


class _Terms(NamedTuple):
    rule: Gate
    first_open: datetime
    period_minutes: int
    paper: bool
    autonomous: bool


def next_gates(service: Service, only: Sequence[str] | None) -> NextGates:
    """List each next gate, soonest first. An asset whose caller owns the clock has none."""
    now, by_terms = service.clock(), defaultdict(list)
    with service.database.snapshot() as connection:
        all_paused = coordination.read(connection).paused
        changed = set(ids_closed_ahead(connection, now))
        for member in fleet.members(connection, only):
            if (terms := _terms_of(member, now)) is not None:
                if member.id in changed:  # what a former gate has closed stays closed
                    asset = asset_rows.get(connection, member.id)
                    terms = terms._replace(first_open=first_open(asset, stored_config(asset.config), now))
                by_terms[terms].append(member._replace(paused=member.paused or all_paused))
        gates = [_next_gate(connection, service.config.schedule, now, *group) for group in by_terms.items()]
    return NextGates(items=sorted(gates, key=lambda gate: (gate.closes_at, gate.paper, gate.first_assets)))


def _terms_of(member: FleetAsset, now: datetime) -> _Terms | None:
    config = member.config
    if config["gate"] == "rolling" and config["gate_minutes"] is None:
        return None
    rule = DayAheadGate() if config["gate"] == "day_ahead" else RollingGate(config["gate_minutes"])
    minutes = config["period_minutes"]
    return _Terms(
        rule, rule.first_open(now, minutes), minutes, config["production"] == "area", config["autonomous"]
    )


def _next_gate(
    connection: Connection, schedule: Schedule, now: datetime, terms: _Terms, members: list[FleetAsset]
) -> NextGate:
    rule, start, is_auction = terms.rule, terms.first_open, isinstance(terms.rule, DayAheadGate)
    end = danish_time(danish_day(start) + DAY) if is_auction else start + terms.period_minutes * MINUTE
    running = [member.id for member in members if not member.paused]
    offers_mwh = offered_mwh(connection, running, start, end)
    due_at = schedule.next_offering_slot(rule, start, now)
    ids = sorted((member.id for member in members), key=lambda asset_id: (asset_id in offers_mwh, asset_id))
    return NextGate(
        gate="day_ahead" if is_auction else "rolling",
        closes_at=rule.closes(start),
        delivery_start=start,
        delivery_end=end,
        paper=terms.paper,
        autonomous=terms.autonomous,
        assets=len(members),
        first_assets=ids[:NAMED_ASSETS],
        paused=len(members) - len(running),
        offered=len(offers_mwh),
        offer_mwh=sum(offers_mwh.values()),
        offers_due_at=due_at if terms.autonomous and due_at < rule.closes(start) else None,
    )
