"""Alerts on offers that a change or a restore has left for a person to correct, as a message by asset."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import product

from sqlalchemy import Connection

from app.assets import asset_rows, fleet, revisions
from app.assets.asset_config import AssetConfig, stored_config
from app.assets.fleet import FleetAsset
from app.assets.offer_limits import available_mwh
from app.controls.outages import ROUNDING_MWH
from app.ledger import order_rows, period_rows, restores
from app.ledger.asset_ledger import AssetLedger
from app.ledger.period import Period
from app.ledger.positions import with_sales
from app.ledger.restores import Restore
from app.ledger.sales import OPEN_SPAN, Deliveries, Sale, SentOffer
from app.meters import point_claims
from app.meters.meter_rows import REREAD
from app.meters.point_claims import RealPeriod
from windbid.history import coordination
from windbid.history.market import Market
from windbid.market.markets import MarketGates, gate_of
from windbid.market.periods import HOUR, MINUTE, Gate, from_epoch_s, iso
from windbid.market.schedule import Schedule

MOST_NAMED = 6
ASSETS_AT_A_TIME = 50
LATEST = from_epoch_s(2**33)

Starts = dict[datetime, datetime]  # the start of each period, to when its offer can no longer change


def offers_too_high(connection: Connection, market: Market, members: Sequence[FleetAsset]) -> dict[str, str]:
    """Find the periods in which more is sold or offered than the farm can make, and no order will correct it."""
    now, too_high = market.now, defaultdict(list)
    all_paused = coordination.read(connection).paused
    for ids in fleet.chunks(_may_be_oversold(connection, members, now), ASSETS_AT_A_TIME):
        assets = asset_rows.page(connection, only=ids, archived=False)
        ledgers = {asset.id: AssetLedger(asset, all_paused=all_paused) for asset in assets}
        periods = [
            period
            for period in period_rows.in_brief(connection, list(ledgers), now - HOUR, LATEST)
            if period.settled_at is None and period.delivery_end > now
        ]
        periods.sort(key=lambda period: period.delivery_start)
        deliveries = Deliveries(connection, periods)
        for period, sale in with_sales(connection, periods, now, market):
            if period.on_paper and period.origin == "scheduler":
                continue
            ledger, start = ledgers[period.asset], period.delivery_start
            if period.markets is None:
                due_mwh = _due_by_offer_mwh(ledger, period, sale, deliveries.offers(period), now)
            else:
                due_mwh = _due_by_orders_mwh(ledger, period, sale, now)
            if due_mwh > (most_mwh := available_mwh(ledger.config, start)) + ROUNDING_MWH:
                too_high[period.asset].append(f"{iso(start)} ({due_mwh:g} MWh of {most_mwh:g})")
    return {
        asset: f"More is sold or offered than the farm can make for {_listed(periods)}. Get a lower offer to the "
        "receiver, or after the gate trade the rest back and report the trade or sold_mwh."
        for asset, periods in too_high.items()
    }


def _may_be_oversold(connection: Connection, members: Sequence[FleetAsset], now: datetime) -> list[str]:
    """Rule out the assets whose open offers the scheduler has all made, with nothing changed or out since."""
    by_hand = {offer.asset for offer in period_rows.manual_offers(connection, ["override", "caller"], now)}
    out = {
        member.id
        for member in members
        if any(datetime.fromisoformat(outage["end"]) > now - HOUR for outage in member.config["outages"])
    }
    return sorted({*by_hand, *out, *revisions.changed_since(connection, now - OPEN_SPAN)})


def _due_by_offer_mwh(
    ledger: AssetLedger, period: Period, sale: Sale, offers: Sequence[SentOffer], now: datetime
) -> float:
    """Return what the farm must deliver. An offer on its way replaces the held one, unless it is held up."""
    if period.given_sold_mwh is not None or period.reported or not (offers and offers[-1].is_on_its_way(now)):
        return sale.sold_mwh
    is_held_up = ledger.paused or offers[-1].message.error is not None
    return max(offers[-1].offer_mwh, sale.sold_mwh if is_held_up else 0.0)


def _due_by_orders_mwh(ledger: AssetLedger, period: Period, sale: Sale, now: datetime) -> float:
    """Return the position, unless the asset will still trade to a target. Only an override's can be too high."""
    start, config = period.delivery_start, ledger.config
    is_open = bool(config.markets_of(start)) and not (period.has_outcome or ledger.has_closed(start, now))
    override_mwh = period.offer_mwh if is_open and period.origin == "override" else 0.0
    will_trade = is_open and ledger.bids and not ledger.paused and config.on_paper == period.on_paper
    return override_mwh if will_trade else max(override_mwh, sale.sold_mwh)


def shared_points(connection: Connection, now: datetime) -> dict[str, str]:
    in_use, found = point_claims.assets_by_point(connection), {}
    for point, archived in point_claims.assets_by_point(connection, archived=True).items():
        for asset, former in product(in_use.get(point, []), archived):
            if shared := _shared_periods(connection, former, asset, now):
                spans = _spans([period.delivery_start for period in shared], shared[0].minutes)
                found[asset] = (
                    f"The archived asset {former} has its metering point {point}, and both have booked "
                    f"{_listed(spans)}. Those readings go to {asset}. Check that the energy is not sold twice, and "
                    f"settle those periods of {former} with a production_mwh of 0, or of its other points."
                )
    return found | {
        asset: f"Its metering point {point} is also that of {_listed([each for each in owners if each != asset])}, "
        "so the money is counted twice. Take the point from one asset, or archive it."
        for point, owners in in_use.items()
        if len(owners) > 1
        for asset in owners
    }


def _shared_periods(connection: Connection, former: str, asset: str, now: datetime) -> list[RealPeriod]:
    """Return an archived asset's periods that its successor has too, and that lack a reading or have the same."""
    if not (own := point_claims.real_periods(connection, [former], now - REREAD)):
        return []
    others = point_claims.real_periods(connection, [asset], own[0].delivery_start - HOUR)
    readings_mwh = {slot_s: period.production_mwh for period in others for slot_s in period.slots_s}
    return [
        period
        for period in own
        if any(
            period.production_mwh is None or 0 < period.production_mwh == readings_mwh[slot_s]
            for slot_s in period.slots_s
            if slot_s in readings_mwh
        )
    ]


def restored_offers(connection: Connection, schedule: Schedule, now: datetime) -> dict[str, str]:
    """Find the open periods whose offer may have been changed after a backup, and is not overridden since."""
    found = {}
    for restore in restores.read(connection):
        if now >= max(restore.restored_at + OPEN_SPAN, restore.lost_until or now):
            continue
        overrides = period_rows.manual_offers(connection, ["override"], now)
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
    for asset, start in order_rows.left_open_at_exchange(connection, restore.made_at, moment):
        known[asset][start] = start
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
            start = gate.first_open_in(market, moment, minutes)
            last_gate = moment + schedule.reach(MarketGates((market,)))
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
