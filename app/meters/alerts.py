"""What keeps meters from being read, in words that say what to do."""

from datetime import datetime

from sqlalchemy import Connection

from app.meters import meter_rows
from windbid.market.periods import HOUR, iso
from windbid.sources.eloverblik.faults import expiry_warning

PATIENCE = 3 * HOUR  # readings are a day old anyway, and the service is often busy for a while


def token_troubles(connection: Connection, now: datetime) -> dict[str, str]:
    state = meter_rows.read_service(connection)
    if state.token_fault is not None:
        found = {"Eloverblik": state.token_fault}
    elif (warning := expiry_warning(state.token_expires_at, now)) is not None:
        found = {"Eloverblik, soon": warning}
    else:
        return {}
    return found if meter_rows.metered(connection, now) else {}


def service_troubles(connection: Connection, now: datetime) -> dict[str, str]:
    state = meter_rows.read_service(connection)
    if (
        state.failing_since is None
        or now - state.failing_since < PATIENCE
        or not meter_rows.metered(connection, now)
    ):
        return {}
    return {
        "Eloverblik": f"No meter could be read since {iso(state.failing_since)}: {state.error}. Bidding goes on, "
        "and the missing days are read when it answers. To try it now, run windbid check."
    }


def point_troubles(connection: Connection, now: datetime) -> dict[str, str]:
    stored = meter_rows.read(connection)
    if not any(meter.fault or meter.left_out for meter in stored.values()):
        return {}
    state, found = meter_rows.read_service(connection), {}
    for farm in meter_rows.metered(connection, now):
        meter = stored.get(farm.id)
        if meter is None or meter.points != sorted(farm.config["metering_points"]):
            continue
        is_its_own = state.failing_since is None and state.token_fault is None
        is_told = meter.failing_since is None or (is_its_own and now - meter.failing_since >= PATIENCE)
        if words := (meter.fault if is_told else None) or meter.left_out:
            found[farm.id] = words
    return found
