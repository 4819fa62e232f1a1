"""Alerts on offers that a change or a restore has left for a person to correct, as a message by asset."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime

from sqlalchemy import Connection

from app.assets import asset_rows, fleet
from app.assets.asset_config import AssetConfig, stored_config
from app.assets.offer_limits import available_mwh
from app.controls.outages import ROUNDING_MWH
from app.ledger import manual_offers, restores
from app.ledger.restores import Restore
from app.ledger.sales import OPEN_SPAN
from app.meters import point_claims
from windbid.market.markets import MarketGates, gate_of
from windbid.market.periods import MINUTE, Gate, from_epoch_s, iso
from windbid.market.schedule import Schedule

MOST_NAMED = 6

Starts = dict[datetime, datetime]  # the start of each period, to when its offer can no longer change


def offers_too_high(connection: Connection, now: datetime) -> dict[str, str]:
    """Find overrides and callers' offers above what the farm can make. A reported sale counts in their place."""
    offers = manual_offers.undelivered(connection, ["override", "caller"], now)
    configs = _configs(connection, sorted({offer.asset for offer in offers}))
    too_high = defaultdict(list)
    for offer in offers:
        offer_mwh = offer.offer_mwh if offer.given_sold_mwh is None else offer.given_sold_mwh
        if (config := configs.get(offer.asset)) is None:
            continue
        if offer_mwh > (most_mwh := available_mwh(config, offer.delivery_start)) + ROUNDING_MWH:
            too_high[offer.asset].append(f"{iso(offer.delivery_start)} ({offer_mwh:g} MWh of {most_mwh:g})")
    return {
        asset: f"More is offered than the farm can make for {_listed(periods)}. "
        "Override the offer, or after its gate trade the rest back and report sold_mwh."
        for asset, periods in too_high.items()
    }


def shared_points(connection: Connection) -> dict[str, str]:
    return {
        asset: f"Its metering point {point} is also that of {_listed([each for each in owners if each != asset])}, "
        "so the money is counted twice. Take the point from one asset, or archive it."
        for point, owners in point_claims.assets_by_point(connection).items()
        if len(owners) > 1
        for asset in owners
    }


def restored_offers(connection: Connection, schedule: Schedule, now: datetime) -> dict[str, str]:
    """Find the open periods whose offer may have been changed after a backup, and is not overridden since."""
    found = {}
    for restore in restores.read(connection):
        if now >= max(restore.restored_at + OPEN_SPAN, restore.lost_until or now):
            continue
        overrides = manual_offers.undelivered(connection, ["override"], now)
        decided = {
            (each.asset, each.delivery_start) for each in overrides if each.offered_at >= restore.restored_at
        }
        for asset, config, starts in _open_at(connection, restore, schedule):
            doubted = [
                start for start in sorted(starts) if now < starts[start] and (asset, start) not in decided
            ]
            if doubted:
                found[asset] = (
                    f"A backup of {iso(restore.made_at)} was restored. Offers may go out again for "
                    f"{_listed(_spans(doubted, config.period_minutes))}, also if they were withdrawn or changed "
                    "after the backup. Override again what should not be sold."
                )
    return found


def _open_at(
    connection: Connection, restore: Restore, schedule: Schedule
) -> Iterator[tuple[str, AssetConfig, Starts]]:
    """Yield each asset's periods that the backup had offered, a cycle had in reach, or that lost an override."""
    moment = restore.restored_at
    known: dict[str, Starts] = defaultdict(dict)
    for asset, start_s, deadline in restores.offers_left_open(connection, restore):
        known[asset][from_epoch_s(start_s)] = deadline
    for lost in restores.lost_overrides(connection, restore):
        known[lost.asset][lost.delivery_start] = lost.delivery_start
    senders = [member.id for member in fleet.members(connection) if member.config["send_offers"]]
    for asset, config in _configs(connection, sorted({*senders, *known})).items():
        starts, gate = known[asset], config.gate_rule
        if gate is not None:
            starts = {start: gate.closes(start) for start in starts}
            if config.autonomous:
                in_reach = _in_reach(gate, config.period_minutes, schedule, moment)
                starts |= {start: gate.closes(start) for start in in_reach}
        yield asset, config, starts


def _in_reach(gate: Gate, minutes: int, schedule: Schedule, moment: datetime) -> Iterator[datetime]:
    """Yield the open periods that a cycle at `moment` offers for, or orders for in any market."""
    if isinstance(gate, MarketGates):
        for market in gate.markets:
            start, last_gate = (
                gate.first_open_in(market, moment, minutes),
                moment + schedule.reach(MarketGates((market,))),
            )
            while gate_of(market, start, gate.gate_minutes) <= last_gate:
                yield start
                start += minutes * MINUTE
        return
    start = gate.first_open(moment, minutes)
    while gate.closes(start) <= moment + schedule.reach(gate):
        yield start
        start += minutes * MINUTE


def _configs(connection: Connection, asset_ids: Sequence[str]) -> dict[str, AssetConfig]:
    return {
        asset.id: stored_config(asset.config)
        for ids in fleet.chunks(asset_ids)
        for asset in asset_rows.page(connection, only=ids, archived=False)
    }


def _spans(starts: Sequence[datetime], minutes: int) -> list[str]:
    """Join consecutive delivery periods into spans, so that a whole auction day is one."""
    spans: list[list[datetime]] = []
    for start in starts:
        if not spans or spans[-1][1] != start:
            spans.append([start, start])
        spans[-1][1] = start + minutes * MINUTE
    return [f"{iso(first)} to {iso(end)}" for first, end in spans]


def _listed(items: Sequence[str]) -> str:
    more = f" and {len(items) - MOST_NAMED} more" if len(items) > MOST_NAMED else ""
    return ", ".join(items[:MOST_NAMED]) + more
