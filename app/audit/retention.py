"""How much market history the service needs."""

from datetime import datetime

from app.audit import pruning
from app.cycle import warm_up
from windbid.errors import InvalidInputError
from windbid.history.database import Database, patiently
from windbid.history.market import ENHANCEMENT_SPAN
from windbid.market.periods import DAY
from windbid.signals.known_series import LOOKBACK

BEFORE_AN_OFFER = ENHANCEMENT_SPAN + LOOKBACK + 2 * DAY  # a gate can close a day and a half ahead
MIN_KEEP_DAYS = (warm_up.SPAN + BEFORE_AN_OFFER).days


@patiently()
def prune_market(database: Database, now: datetime, keep_days: int) -> tuple[datetime, int]:
    """Remove market history beyond its retention. Return the cut-off time, and the number of values removed."""
    if keep_days < MIN_KEEP_DAYS:
        raise InvalidInputError(f"--keep-days must be at least {MIN_KEEP_DAYS}, which a warm-up reads")
    with database.read() as connection:
        end = pruning.safe_end(connection, now - keep_days * DAY, BEFORE_AN_OFFER)
    return end, pruning.prune(database, end)
