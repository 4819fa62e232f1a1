"""The gates that close next, over a whole portfolio. Assets that share a gate share a line."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.assets import asset_rows, fleet
from app.assets.asset_config import AssetConfig, stored_config
from app.assets.fleet import FleetAsset
from app.ledger.offers import first_open
from app.ledger.service import Service
from app.ledger.standing_offers import ids_closed_ahead, offered_mwh, ordered_mwh
from windbid.history import coordination
from windbid.market.markets import IDA3_DELIVERS_FROM, MarketGates, MarketName, covers
from windbid.market.periods import DAY, MINUTE, Gate, GateName, danish_day, danish_time
from windbid.market.schedule import Schedule

NAMED_ASSETS = 4
GATE_TERMS = ("gate", "gate_minutes", "autonomous", "production")


class NextGate(BaseModel):
    gate: GateName = Field(description="`rolling` stands for any intraday market.")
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
    offer_mwh: float = Field(description="Of the same. In a `market`, their net order: buying is negative.")
    offers_due_at: datetime | None = Field(description="The next cycle that can offer before it closes.")
    market: MarketName | None = Field(None, description="Null for assets without `markets`.")


class NextGates(BaseModel):
    items: list[NextGate]


class GateAhead(NamedTuple):
    """One gate, and the first period that it closes. `market` is None for an asset without `markets`."""

    rule: Gate
    market: MarketName | None
    start: datetime
    period_minutes: int

    @property
    def closes_at(self) -> datetime:
        return self.rule.closes(self.start)

    @property
    def end(self) -> datetime:
        if self.rule.is_auction:
            return danish_time(danish_day(self.start) + DAY)
        return self.start + self.period_minutes * MINUTE


class _Terms(NamedTuple):
    gate: GateAhead
    paper: bool
    autonomous: bool


def gates_ahead(rule: Gate, minutes: int, now: datetime, first_open: datetime) -> list[GateAhead]:
    """Return the next gate of each market, soonest first, for the periods from `first_open` on."""
    if not isinstance(rule, MarketGates):
        return [GateAhead(rule, None, first_open, minutes)]
    gates = []
    for market in rule.markets:
        start = max(rule.first_open_in(market, now, minutes), first_open)
        if not covers(market, start):
            start = danish_time(danish_day(start), IDA3_DELIVERS_FROM)
        own_rule = MarketGates((market,), rule.gate_minutes * (market == "continuous"))
        gates.append(GateAhead(own_rule, market, start, minutes))
    return sorted(gates, key=lambda gate: gate.closes_at)


def next_gates(service: Service, only: Sequence[str] | None) -> NextGates:
    """List each next gate, soonest first. An asset whose caller owns the clock has none."""
    now, by_terms = service.clock(), defaultdict(list)
    with service.database.snapshot() as connection:
        all_paused = coordination.read(connection).paused
        changed = set(ids_closed_ahead(connection, now))
        for member in fleet.members(connection, only):
            config = member.config
            if (rule := gate_rule_of(member)) is None:
                continue
            start = rule.first_open(now, config["period_minutes"])
            if member.id in changed:  # what a former gate has closed stays closed
                asset = asset_rows.get(connection, member.id)
                start = first_open(asset, stored_config(asset.config), now)
            for gate in gates_ahead(rule, config["period_minutes"], now, start):
                terms = _Terms(gate, config["production"] == "area", config["autonomous"])
                by_terms[terms].append(member._replace(paused=member.paused or all_paused))
        gates = [_next_gate(connection, service.config.schedule, now, *group) for group in by_terms.items()]
    return NextGates(items=sorted(gates, key=lambda gate: (gate.closes_at, gate.paper, gate.first_assets)))


def gate_rule_of(member: FleetAsset) -> Gate | None:
    """Return an asset's gate rule, without the cost of checking a whole fleet's terms."""
    config = member.config
    return _rule_of(tuple(config.get("markets", ())), **{name: config[name] for name in GATE_TERMS})


@lru_cache(maxsize=256)
def _rule_of(markets: tuple[MarketName, ...], **terms: Any) -> Gate | None:  # noqa: ANN401 - as stored
    return AssetConfig.model_construct(markets=list(markets), **terms).gate_rule


def _next_gate(
    connection: Connection, schedule: Schedule, now: datetime, terms: _Terms, members: list[FleetAsset]
) -> NextGate:
    gate, running = terms.gate, [member.id for member in members if not member.paused]
    if gate.market is None:
        offers_mwh = offered_mwh(connection, running, gate.start, gate.end)
    else:
        offers_mwh = ordered_mwh(connection, running, gate.market, gate.start, gate.end)
    due_at = schedule.next_offering_slot(gate.rule, gate.start, now)
    ids = sorted((member.id for member in members), key=lambda asset_id: (asset_id in offers_mwh, asset_id))
    return NextGate(
        gate="day_ahead" if gate.rule.is_auction and gate.market in {None, "day_ahead"} else "rolling",
        market=gate.market,
        closes_at=gate.closes_at,
        delivery_start=gate.start,
        delivery_end=gate.end,
        paper=terms.paper,
        autonomous=terms.autonomous,
        assets=len(members),
        first_assets=ids[:NAMED_ASSETS],
        paused=len(members) - len(running),
        offered=len(offers_mwh),
        offer_mwh=sum(offers_mwh.values()),
        offers_due_at=due_at if terms.autonomous and due_at < gate.closes_at else None,
    )
