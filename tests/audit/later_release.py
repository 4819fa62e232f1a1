"""Standing in for a later release, whose schema has moved on."""

import shutil
from contextlib import contextmanager

import pytest
from sqlalchemy import Column, MetaData, Text

from app import tables
from windbid.bundled import bundled
from windbid.history import migrations as migrate

MIGRATION = """
import sqlalchemy as sa
from alembic import op

revision, down_revision = "9000", {newest!r}


def upgrade():
    op.add_column("periods", sa.Column("note", sa.Text()))
    op.execute("UPDATE periods SET note = 'migrated ' || asset")
    op.rename_table("farm_values", "own_values")
"""


@contextmanager
def later_release(folder):
    """Add a migration that fills a new column and renames a table."""
    migrations = shutil.copytree(bundled("migrations"), folder / "migrations", dirs_exist_ok=True)
    (migrations / "versions" / "9000_later.py").write_text(
        MIGRATION.format(newest=migrate.known_versions()[-1])
    )
    later = MetaData()
    for name, table in tables.metadata.tables.items():
        table.to_metadata(later, name={"farm_values": "own_values"}.get(name, name))
    later.tables["periods"].append_column(Column("note", Text))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(migrate, "bundled", lambda _: migrations)
        patch.setattr(tables, "metadata", later)
        migrate.known_versions.cache_clear()
        try:
            yield
        finally:
            migrate.known_versions.cache_clear()
