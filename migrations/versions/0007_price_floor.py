"""The price floor: limit prices, stopped periods and the advice."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    for name in ("limit_price", "auction_price"):
        op.add_column("periods", sa.Column(name, sa.Double()))
    op.add_column("periods", sa.Column("stopped", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("assets", sa.Column("advised", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.create_table(
        "advice",
        sa.Column("asset", sa.Text(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("given_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("advice_number", sa.Integer(), nullable=False),
        sa.Column("price", sa.Double()),
        sa.Column("warning", sa.Text()),
        sa.Column("sent_action", sa.Text()),
        sa.Column("message_id", sa.Text()),
        sa.PrimaryKeyConstraint("asset", "start_s"),
    )
