"""What a person must know of the exchange. Each finder maps its subjects to words that say what to do."""

from datetime import datetime

from sqlalchemy import Connection

from app.assets import fleet
from app.exchange import curve_rows
from app.exchange.curve_rows import DELIVERED_WITHIN, CurveKey, CurveRow
from app.exchange.member import KEEPS_RESULTS_FOR, LOGIN_SETTINGS
from app.exchange.prices import results_due_at
from windbid.market.periods import HOUR, MINUTE, iso

SHOWN_FOR = 3 * HOUR  # after the gate
LATE_AFTER = 15 * MINUTE
URGENT_BEFORE_GATE = 3 * MINUTE
MADE_GOOD = "The next market makes good what was not traded; after the last one, trade it by hand."
BY_HAND = "Report what you trade by hand before the next gate."


def _subject(key: CurveKey) -> str:
    return f"{key.portfolio} {key.area} {key.market} {iso(key.gate_closes)}" + " (test)" * (
        key.environment == "test"
    )


def failed_orders(connection: Connection, now: datetime) -> dict[str, str]:
    """Find the curves that were rejected, cut, or not confirmed by the time that their gate is near."""
    counted = curve_rows.order_counts(connection, now - SHOWN_FOR)
    rows = {key: CurveRow(*key) for key in counted} | {
        row.key: row
        for row in curve_rows.closing_between(connection, now - DELIVERED_WITHIN)
        if row.gate_closes >= now - SHOWN_FOR
        or (row.caution and row.closed_at and row.closed_at >= now - SHOWN_FOR)
    }
    found = {}
    for key, row in rows.items():
        is_unchecked = key in counted and (row.checked_at is None or row.unconfirmed is not None)
        fault = row.fault if row.checked_for is None else None  # or else it is the result's
        fault = fault or (
            "it has not been placed and read back"
            if is_unchecked and key.gate_closes - now <= URGENT_BEFORE_GATE
            else None
        )
        if fault is not None and row.result in {None, "not_placed"} and (key in counted or row.written_at):
            advice = (
                "Put it right before the gate, or bid in Nord Pool's own system."
                if now < key.gate_closes
                else MADE_GOOD
            )
            found[_subject(key)] = (
                f"The order at Nord Pool is not as it should be: {fault}. {advice} {BY_HAND}"
            )
        if row.caution is not None:  # apart, so that it cannot keep a later fault from being told
            found[f"{_subject(key)} caution"] = row.caution
    return found


def missing_results(connection: Connection, now: datetime) -> dict[str, str]:
    """Find the results that are late, and the auctions that were cancelled."""
    environment = curve_rows.read_state(connection).environment
    late = {
        _subject(row.key): f"Its results were due at {iso(due_at)}, and have not come"
        + (f" ({row.fault})" if row.fault else "")
        + ". Until they do, only what is surely sold is bought back. Check Nord Pool's operational messages."
        for row in curve_rows.awaiting_results(connection, now)
        if (due_at := results_due_at(row.market, row.gate_closes)) + LATE_AFTER <= now
        and row.environment in {"production", environment}
        and now < row.gate_closes + KEEPS_RESULTS_FOR
    }
    return late | {
        f"{_subject(row.key)} cancelled": f"Nord Pool cancelled the auction, so nothing was traded in it. {MADE_GOOD}"
        for row in curve_rows.closing_between(connection, now - 4 * SHOWN_FOR)
        if row.result == "cancelled" and row.written_at and now < (row.closed_at or now) + SHOWN_FOR
    }


def differences(connection: Connection) -> dict[str, str]:
    found = {
        _subject(
            row.key
        ): f"{row.difference} Add or cancel the assets' trades, and run windbid exchange reconcile."
        for row in curve_rows.with_differences(connection)
    }
    if (fault := curve_rows.read_state(connection).reconcile_fault) is not None:
        found["Nord Pool"] = (
            f"The ledger could not be reconciled with the exchange: {fault}. It is tried again."
        )
    return found


def unreal_sales(connection: Connection) -> dict[str, str]:
    """Find the metered assets whose auction orders cannot become real trades."""
    state = curve_rows.read_state(connection)
    if state.has_login and state.environment == "production":
        return {}
    cause = (
        "Its orders go to Nord Pool's test environment, so it sells nothing real. To trade, set "
        "WINDBID_NORDPOOL_ENVIRONMENT=production."
        if state.has_login
        else f"The service has no sign-in to Nord Pool, so it sells nothing real at auction. Set {LOGIN_SETTINGS}."
    )
    configs = fleet.exchange_configs(connection)
    return {asset_id: cause for asset_id, config in configs.items() if config["production"] == "metered"}
