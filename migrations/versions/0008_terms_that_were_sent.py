"""A period stands on the terms of the offer that the receiver holds, and advice is followed to its receiver."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("periods", sa.Column("offered_terms", sa.Text()))
    # These were settled on their newest offer's terms, whatever the receiver held.
    op.execute("UPDATE periods SET offered_terms = '{}' WHERE settled_at IS NOT NULL AND offer_number > 1")
    is_advice = sa.text("kind = 'advice'")
    op.create_index(
        "outbox_advice", "outbox", ["asset", "deadline"], sqlite_where=is_advice, postgresql_where=is_advice
    )
