"""The older days that each feed has yet to read."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    for name in ("owed_from", "owed_until", "owed_since"):
        op.add_column("feeds", sa.Column(name, sa.DateTime(timezone=True)))
