"""Bringing a database to this release's schema."""

from functools import cache

from sqlalchemy import Connection, inspect, text

from windbid.bundled import bundled
from windbid.errors import ConflictError
from windbid.history.database import Database, patiently

MIGRATION_LOCK = 0x57494E44  # any number that all replicas agree on


@cache
def known_versions() -> list[str]:
    """Return the schema versions, oldest first. A migration's file name starts with its version."""
    return sorted(
        path.name.partition("_")[0] for path in (bundled("migrations") / "versions").glob("[0-9]*.py")
    )


def stored_version(connection: Connection) -> str | None:
    """Return the database's schema version, or None if it is empty. Refuse one from a newer release."""
    if not inspect(connection).has_table("alembic_version"):
        return None
    version: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    if version is not None and version not in known_versions():
        raise ConflictError(
            f"The database has schema version {version}, from a newer Windbid; this one knows up to "
            f"{known_versions()[-1]}. Upgrade Windbid. The database was not changed."
        )
    return version


def is_migrated(connection: Connection) -> bool:
    return stored_version(connection) == known_versions()[-1]


def migrate(database: Database) -> None:
    """Apply the migrations that the database lacks, in one transaction."""
    with database.read() as connection:
        if is_migrated(connection):
            return
    with patiently(), database.write() as connection:
        upgrade(connection, known_versions()[-1])


def upgrade(connection: Connection, version: str) -> None:
    """Migrate to `version` within the caller's transaction. Processes that race take turns."""
    from alembic import command  # noqa: PLC0415 - slow to import, and seldom needed
    from alembic.config import Config  # noqa: PLC0415

    if connection.dialect.name == "postgresql":
        connection.execute(text("SET LOCAL lock_timeout = 0"))
        connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": MIGRATION_LOCK})
    stored_version(connection)
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(bundled("migrations")).replace("%", "%%"))
    command.upgrade(config, version)
