"""Taking the future out of the shared tables, after a clock that ran ahead has been put right."""

from datetime import datetime

from sqlalchemy import Connection, delete, exists, update

from app.tables import alerts, assets, farm_values, outbox, periods, uploads
from windbid.history import market_values
from windbid.history.tables import feeds
from windbid.history.tables import market_values as values
from windbid.market.periods import epoch_s


def rewind(connection: Connection, now: datetime) -> None:
    """Bring later times back to `now`. The caller holds the `coordination` lock."""
    for column in (*feeds.c["attempted_at", "succeeded_at", "blocked_until"], alerts.c.started_at):
        connection.execute(update(column.table).where(column > now).values({column: now}))
    for column in (farm_values.c.received_at_s, uploads.c.received_at_s):
        connection.execute(update(column.table).where(column > epoch_s(now)).values({column: epoch_s(now)}))
    _forget_market_values(connection, now)
    _revive_messages(connection, now)


def _forget_market_values(connection: Connection, now: datetime) -> None:
    """Remove the values whose time of becoming known is wrong. The next pull reads them again."""
    if connection.execute(delete(values).where(values.c.known_at_s > epoch_s(now))).rowcount:
        market_values.start_epoch(connection)
        last_id = market_values.version(connection).last_id  # SQLite gives the ids after it out again
        connection.execute(
            update(assets).where(assets.c.market_seen_id > last_id).values(market_seen_id=last_id)
        )


def _revive_messages(connection: Connection, now: datetime) -> None:
    c = outbox.c
    is_wanted = exists().where(
        periods.c.asset == c.asset,
        periods.c.delivery_start > now,
        periods.c.message_id == c.id,
        periods.c.settled_at.is_(None),
    )
    expired_early = (c.state == "expired") & (c.deadline > now) & ((c.kind != "offer") | is_wanted)
    connection.execute(update(outbox).where(expired_early).values(state="pending"))
    connection.execute(
        update(outbox).where(c.state == "pending", c.next_attempt_at > now).values(next_attempt_at=now)
    )
