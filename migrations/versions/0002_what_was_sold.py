"""What was sold apart from what was offered, gates that stay closed, catching up, and the clock's jumps."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

TIME = sa.DateTime(timezone=True)
START_S = {
    "sqlite": "CAST(strftime('%s', json_extract(body, '$.data.delivery_start')) AS INTEGER)",
    "postgresql": "extract(epoch FROM CAST(CAST(body AS json) -> 'data' ->> 'delivery_start' AS timestamptz))",
}


def upgrade() -> None:
    for name in ("sold_mwh", "given_sold_mwh", "traded_price"):
        op.add_column("periods", sa.Column(name, sa.Double()))
    for name in ("closed_from", "closed_until", "behind_from"):
        op.add_column("assets", sa.Column(name, TIME))
    for name in ("jumped_from", "jumped_to", "set_back_from", "set_back_to"):
        op.add_column("service", sa.Column(name, TIME))
    op.add_column("outbox", sa.Column("start_s", sa.BigInteger()))
    op.add_column("outbox", sa.Column("attempted_at", TIME))
    op.add_column("outbox", sa.Column("unanswered", sa.Boolean(), nullable=False, server_default=sa.false()))
    # Only a message's last error was kept, so that tells whether it may have arrived.
    op.execute(
        f"UPDATE outbox SET start_s = {START_S[op.get_bind().dialect.name]}, "  # noqa: S608 - no user's text
        "unanswered = attempts > 0 AND coalesce(error, '') NOT LIKE 'HTTP %' "
        "AND coalesce(error, '') NOT IN ('no connection (ConnectError)', 'the deadline had passed') "
        "WHERE kind = 'offer'"
    )
    op.create_index("outbox_by_period", "outbox", ["asset", "start_s"])
