"""Creating and changing assets. A change keeps the ledger, and all learning that still applies."""

import logging
from collections.abc import Collection, Mapping
from datetime import datetime
from typing import Any

from sqlalchemy import Connection

from app.assets import asset_rows, fleet
from app.assets.asset_config import AssetConfig, Outage, check_new_plugins, label_of, stored_config
from app.assets.asset_rows import Asset
from app.assets.config import Config
from app.assets.model import AssetModel
from app.assets.outage_list import content_of, in_words, only_in
from app.assets.table_edits import as_written, edited
from app.controls import actions
from app.controls.actor import CONFIGURATION, Actor, record
from app.cycle.runner import batches
from app.delivery import outbox
from app.ledger import period_rows, streams
from app.ledger.advice import give_advice
from app.ledger.asset_ledger import AssetLedger
from app.ledger.autonomous_offers import book_closed_periods, offer_open_periods
from app.ledger.loss_limit import lift_paper_stops
from app.ledger.offers import can_send_again, first_open, send_again
from app.ledger.service import Service, UnitOfWork
from app.meters import point_claims
from windbid.errors import ConflictError, InvalidInputError, NotFoundError
from windbid.history import coordination
from windbid.market.curves import MAX_POINTS, points_needed
from windbid.market.periods import HOUR, floor_to

log = logging.getLogger("app.operating.configuring")  # its released name

NAMED_OUTAGES = 3
FLOOR, SPREAD = "price_floor_eur_per_mwh", "max_intraday_spread_eur_per_mwh"


def hold_name(desk: UnitOfWork, asset_id: str) -> AssetLedger | None:
    """Lock and return an asset's ledger. If there is none, reserve its id until the transaction ends."""
    coordination.lock(desk.connection)  # a new asset has no row of its own to lock yet
    desk.lock([asset_id])
    return desk.books.get(asset_id)


def put_asset(desk: UnitOfWork, asset_id: str, config: AssetConfig, by: Actor) -> AssetLedger:
    if (ledger := hold_name(desk, asset_id)) is not None:
        ledger.check_not_archived()
        reconfigure(desk, ledger, config, by)
        return ledger
    check_new_plugins(config.strategies.values())
    _claim_new_points(desk, asset_id, config.metering_points, by)
    check_curve_has_room(desk, asset_id, config)
    model = AssetModel(config)
    asset_rows.add(desk.connection, Asset(asset_id, config.model_dump_json(), model.dump()))
    ledger = desk.book(asset_id)
    ledger.revise("created", model, desk.now)
    cold = list(config.strategies) if config.autonomous else None
    ledger.change(scheduled=config.follows_market, cold=cold)
    record(desk, by, "create", asset_id)
    _advise_anew(desk, ledger)
    return ledger


def changes_between(old: AssetConfig, new: AssetConfig) -> dict[str, dict[str, Any]]:
    """Return each changed field's `from` and `to`. Of the outages, list only the removed and the added."""
    before, after = old.model_dump(mode="json"), new.model_dump(mode="json")
    changes = {name: {"from": before[name], "to": to} for name, to in after.items() if before[name] != to}
    if "outages" in changes:
        changes["outages"] = {
            "from": [each.model_dump(mode="json") for each in only_in(old.outages, new.outages)],
            "to": [each.model_dump(mode="json") for each in only_in(new.outages, old.outages)],
        }
    return changes


def reconfigure(
    desk: UnitOfWork, book: AssetLedger, config: AssetConfig, by: Actor, kind: str = "change"
) -> None:
    old = book.config
    changes = changes_between(old, config)
    if not changes:
        return
    book.check_not_archived()
    check_new_plugins(config.strategies.values(), old.strategies.values())
    asset_id = book.asset.id
    _claim_new_points(desk, asset_id, [p for p in config.metering_points if p not in old.metering_points], by)
    check_curve_has_room(desk, asset_id, config)
    if "period_minutes" in changes:
        if book.asset.has_uploads or period_rows.page(desk.connection, asset_id, limit=1):
            raise ConflictError(
                "The asset has history in its present periods; make a new asset", "period_minutes"
            )
        book.change(booked_until=None)
    is_new_gate = config.gate_rule != old.gate_rule
    # The auctions' gates are the market's own, so a new choice among them reopens nothing.
    keeps_markets = old.markets and config.markets and config.gate_rule is not None
    moves_continuous = "continuous" in old.markets and old.gate_minutes != config.gate_minutes
    if is_new_gate and (moves_continuous or not keeps_markets):
        _keep_gates_closed(desk, book)
    has_learned = book.asset.model_version > 0
    warm = set(book.model.shared_labels(config)) - set(book.asset.cold or []) if has_learned else set()
    cold = [label for label in config.strategies if label not in warm] if config.autonomous else []
    book.revise("changed", book.model.carried_to(config), desk.now)
    book.change(scheduled=book.asset.scheduled or config.follows_market, cold=cold or None)
    if cold or changes.keys() & {"autonomous", "gate", "gate_minutes", "period_minutes", "markets"}:
        book.change(cycle_number=0)  # the running cycle takes it up again
    if not (old.autonomous and config.autonomous):
        book.change(booked_until=None)
    elif is_new_gate and book.asset.booked_from == first_open(book.asset, old, desk.now):
        book.change(booked_from=None, booked_until=None)  # its first gate had yet to come
        if config.gate_rule is not None:
            book_closed_periods(desk, book, config.gate_rule)
    lift_paper_stops(desk, book, old)
    record(desk, by, kind, asset_id, **changes)
    offer_open_periods(desk, book, again=True)
    if is_new_gate:
        _move_deadlines(desk, book)
    _advise_anew(desk, book)


def _claim_new_points(work: UnitOfWork, asset_id: str, points: list[str], by: Actor) -> None:
    """Claim an asset's new metering points. The configuration file is exempt: a refusal would stop every asset."""
    if by.actor != CONFIGURATION:
        claim_points(work, asset_id, points)


def _advise_anew(work: UnitOfWork, ledger: AssetLedger) -> None:
    if ledger.asset.advised or ledger.config.price_floor_eur_per_mwh is not None:
        ledger.change(advised=True)
        give_advice(work, [ledger])


def _keep_gates_closed(work: UnitOfWork, ledger: AssetLedger) -> None:
    """Record which periods are past gate closure before the gate is changed, so that none reopens."""
    if ledger.config.gate_rule is not None:
        work.save([ledger])
        made_at = min(revision.at for revision in streams.checkpoints(work.connection, ledger.asset.id))
        ledger.change(
            closed_from=floor_to(made_at, 60), closed_until=first_open(ledger.asset, ledger.config, work.now)
        )


def _move_deadlines(work: UnitOfWork, ledger: AssetLedger) -> None:
    """Send each open offer again with its new gate, and stop sending those whose new gate has closed."""
    queued = {message.id for message in ledger.messages}
    for stored in period_rows.page(work.connection, ledger.asset.id, work.now - HOUR):
        period = ledger.periods.setdefault(stored.delivery_start, stored)
        if period.message_id is None or period.message_id in queued:
            continue
        if can_send_again(work, ledger, period):
            send_again(work, ledger, period)
        elif ledger.has_closed(period.delivery_start, work.now):
            outbox.end_by(work.connection, period.message_id, work.now)


def edit(book: AssetLedger, **fields: object) -> AssetConfig:
    """Return the asset's configuration with some fields changed."""
    return AssetConfig.model_validate(book.config.model_dump() | fields)


def with_entered_outages(work: UnitOfWork, ledger: AssetLedger, config: AssetConfig) -> AssetConfig:
    """Add the outages that were entered on their own, of which a caller who sends a whole asset may not know."""
    if not ledger.config.outages:
        return config
    entered = set()
    for details in actions.details_of(work.connection, ledger.asset.id, ["add_outage", "change_outage"]):
        change = details.get("outages", {})
        before, after = (list(map(Outage.model_validate, change.get(side, []))) for side in ("from", "to"))
        entered |= set(map(content_of, only_in(after, before)))
    kept = [outage for outage in ledger.config.outages if content_of(outage) in entered]
    return config.model_copy(update={"outages": kept})


def dropped_outages_warning(before: AssetConfig, after: AssetConfig, now: datetime) -> str | None:
    """Name the outages that a change removes before they are over."""
    kept = set(map(content_of, after.outages))
    dropped = [each for each in before.outages if each.end > now and content_of(each) not in kept]
    if not dropped:
        return None
    more = f" and {len(dropped) - NAMED_OUTAGES} more" if len(dropped) > NAMED_OUTAGES else ""
    named = ", ".join(map(in_words, dropped[:NAMED_OUTAGES]))
    return f"This removes outages that are not over: {named}{more}."


def promote(desk: UnitOfWork, asset_id: str, label: str, by: Actor) -> AssetLedger:
    """Swap a shadow with the asset's strategy. Both keep what they have learned."""
    ledger = desk.book(asset_id)
    config = ledger.config
    if label not in config.strategies:
        known = ", ".join(map(label_of, config.shadows)) or "none"
        raise NotFoundError(f"The asset has no shadow {label!r}; it has {known}", "strategy")
    shadows = [settings for other, settings in config.strategies.items() if other != label]
    reconfigure(desk, ledger, edit(ledger, strategy=config.strategies[label], shadows=shadows), by, "promote")
    return ledger


def apply_declared(service: Service, *, only_if_empty: bool) -> None:
    """Apply each `[assets.ID]` table that is new or changed. Only what was edited in it changes."""
    with service.database.read() as connection:
        applied, is_archived = asset_rows.declared(connection), fleet.archived_by_id(connection)
    if applied and only_if_empty:
        return
    declared = _to_apply(service.config, applied, is_archived)
    for asset_id in [each for each in declared if is_archived.get(each)]:
        log.warning("The asset is archived, so its table is not applied", extra={"asset": asset_id})
        del declared[asset_id]
    for ids in batches(list(declared)):
        with service.desk() as work:
            coordination.lock(work.connection)
            work.lock(ids)
            for asset_id in ids:
                _declare(work, asset_id, declared[asset_id])
    for asset_id in sorted(applied.keys() - service.config.assets.keys()):
        if applied[asset_id] is not None and is_archived.get(asset_id) is False:
            log.warning(
                "The asset is not in the configuration file, and runs on as it was", extra={"asset": asset_id}
            )


def apply_one_declared(desk: UnitOfWork, *, asset_id: str, only_if_empty: bool) -> None:
    """Apply one `[assets.ID]` table, in a transaction that the caller may roll back."""
    applied = asset_rows.declared(desk.connection)
    config = _to_apply(desk.service.config, applied, fleet.archived_by_id(desk.connection)).get(asset_id)
    if config is not None and not (applied and only_if_empty):
        coordination.lock(desk.connection)
        desk.lock([asset_id])
        _declare(desk, asset_id, config)


def _declare(work: UnitOfWork, asset_id: str, table: AssetConfig) -> None:
    try:
        held, config, warnings = work.books.get(asset_id), table, list[str]()
        if held is not None:
            config, warnings = edited(held.config, held.asset.declared, table)
        ledger = put_asset(work, asset_id, config, Actor(CONFIGURATION))
    except (ConflictError, InvalidInputError) as fault:
        raise type(fault)(f"[assets.{asset_id}] {fault.field}: {fault.message}") from None
    for warning in warnings:
        log.warning(
            "The table's edit meets a change made elsewhere", extra={"asset": asset_id, "cause": warning}
        )
    ledger.change(declared=as_written(table))
    work.save()
    work.books.pop(asset_id)


def unapplied(config: Config, applied: Mapping[str, str | None]) -> dict[str, AssetConfig]:
    """Return the declared assets whose tables differ from those last applied."""
    return {
        asset_id: asset
        for asset_id, asset in config.assets.items()
        if applied.get(asset_id) != as_written(asset)
    }


def _to_apply(
    config: Config, applied: Mapping[str, str | None], is_archived: Mapping[str, bool]
) -> dict[str, AssetConfig]:
    """Return the `[assets.ID]` tables to apply. Mere rewording brings back no deleted or archived asset."""
    return {
        asset_id: table
        for asset_id, table in unapplied(config, applied).items()
        if is_archived.get(asset_id) is False
        or (former := applied.get(asset_id)) is None
        or stored_config(former) != table
    }


def once_applied(connection: Connection, config: Config) -> dict[str, AssetConfig]:
    """Return the assets that the next start will make or change, as they will be then."""
    is_archived = fleet.archived_by_id(connection)
    tables = _to_apply(config, asset_rows.declared(connection), is_archived)
    coming = {asset_id: table for asset_id, table in tables.items() if not is_archived.get(asset_id)}
    for ids in batches(list(coming)):
        for asset in asset_rows.page(connection, only=ids):
            coming[asset.id] = edited(stored_config(asset.config), asset.declared, tables[asset.id]).config
    return coming


def claim_points(work: UnitOfWork, asset_id: str, points: Collection[str]) -> None:
    """Refuse metering points that another unarchived asset has. Other claims wait for this transaction."""
    if not points:
        return
    point_claims.lock(work.connection)
    owners = point_claims.assets_by_point(work.connection)
    for point in points:
        if others := [other for other in owners.get(point, []) if other != asset_id]:
            raise ConflictError(
                f"The asset {others[0]!r} has the metering point {point}, whose money would be counted twice. "
                "First take the point from that asset, or archive it",
                "metering_points",
            )


def check_curve_has_room(work: UnitOfWork, asset_id: str, config: AssetConfig) -> None:
    """Refuse an asset whose limit prices would take its portfolio's curve past the exchange's most points."""
    own = config.model_dump(include={FLOOR, SPREAD, "period_minutes"})
    if config.nordpool_portfolio is None or config.on_paper or (own[FLOOR] is None and own[SPREAD] is None):
        return
    place = config.nordpool_portfolio, config.area, "metered"
    configs = [own] + [
        other
        for other_id, other in fleet.exchange_configs(work.connection).items()
        if other_id != asset_id and (other["nordpool_portfolio"], other["area"], other["production"]) == place
    ]
    floors = (each[FLOOR] for each in configs if each[FLOOR] is not None)
    # A spread is taken from the period's mean price, which differs with its length.
    spreads = ((each[SPREAD], each["period_minutes"]) for each in configs if each[SPREAD] is not None)
    if (points := points_needed(floors, spreads)) > MAX_POINTS:
        raise ConflictError(
            f"With this asset's limits, the curve of the portfolio {place[0]!r} would need {points} points, and Nord "
            f"Pool takes {MAX_POINTS}. Give it a floor and a spread that another asset there has",
            FLOOR if own[FLOOR] is not None else SPREAD,
        )
