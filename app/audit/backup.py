"""Backing up a whole installation, and restoring it into either kind of database.

Tables are read from the database itself, not from `tables.py`, so that an older schema is handled alike.
"""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, date, datetime
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection, Date, DateTime, MetaData, Table, exc, func, insert, inspect, select, text

from app import tables
from app.audit import backup_file
from app.audit.backup_file import ROWS_IN_A_CHUNK, BackupHeader, Chunk
from app.controls import actions
from app.controls.actions import Action
from app.delivery import outbox
from app.ledger import period_rows, restores
from windbid.errors import ConflictError, InvalidInputError, NotFoundError
from windbid.history import coordination, market_values, migrations
from windbid.history.database import Database, patiently
from windbid.history.tables import service
from windbid.market.periods import iso


class Backup(NamedTuple):
    header: BackupHeader
    rows: int


@patiently()
def back_up(database: Database, path: Path, now: datetime, *, overwrite: bool = False) -> Backup:
    """Back up a snapshot of the database to a file. It is not migrated, so this can precede an upgrade."""
    own = database.file and database.file.resolve()
    if own is not None and path.resolve() in {Path(f"{own}{suffix}") for suffix in ("", "-wal", "-shm")}:
        raise InvalidInputError(f"{path}: is the database itself")
    with database.snapshot() as connection:
        if (schema_version := migrations.stored_version(connection)) is None:
            raise NotFoundError("The database is empty; is WINDBID_DATABASE_URL set?")
        header = BackupHeader(schema_version=schema_version, release=version("windbid"), made_at=now)
        rows = backup_file.write(path, header, _chunks(connection, schema_version), overwrite=overwrite)
    return Backup(header, rows)


@patiently()
def restore(
    database: Database, path: Path, now: datetime, actor: str, *, replace: bool = False, paused: bool = False
) -> Backup:
    """Make the database what the backup holds, in one transaction. Until that ends, readers see the old data.

    With `paused`, the same transaction sets the general pause, so that no offer goes out before it is checked.
    """
    with _refusing_damage(path):
        header = backup_file.checked_header(path)
    if header.schema_version not in migrations.known_versions():
        raise ConflictError(
            f"{path}: the backup has schema version {header.schema_version}, from a newer Windbid "
            f"({header.release}). Upgrade Windbid. Nothing was changed."
        )
    with _refusing_damage(path), _up_to_date(path, header) as chunks, database.write() as connection:
        if not migrations.is_migrated(connection):
            migrations.upgrade(connection, migrations.known_versions()[-1])
        _shut_out_writers(connection)
        if not replace and _holds_data(connection):
            raise ConflictError("The database holds data. To lose it and restore the backup, pass --replace.")
        last_cycle = connection.scalar(select(service.c.cycle_number)) or 0
        first_offer_number = restores.outranking_number(connection, now)
        overrides = _overrides(connection, now)
        rows = load(connection, migrations.known_versions()[-1], chunks)
        first_offer_number = max(first_offer_number, restores.outranking_number(connection, now))
        # A cycle that is under way marks assets with its number, and later cycles must count on from there.
        last_cycle = max(last_cycle, coordination.read(connection).cycle_number)
        if replace and outbox.has_open_offers(connection, now):
            last_cycle += 1  # makes every asset due, so that a running service sends them again at once
        coordination.change(connection, cycle_number=last_cycle, pulling_until=None)
        market_values.start_epoch(connection)
        details = {"file": path.name, "made_at": header.made_at, "release": header.release}
        details["first_offer_number"] = first_offer_number
        if lost := sorted(overrides - _overrides(connection, now)):
            details["lost_until"] = max(override.delivery_start for override in lost)
        actions.add(connection, Action(now, actor, restores.KIND, None, None, details))
        for asset, start, offer_mwh in lost:
            was = {"delivery_start": iso(start), "offer_mwh": offer_mwh}
            actions.add(connection, Action(now, actor, restores.LOST_OVERRIDE, asset, None, was))
        if paused:
            coordination.change(connection, paused=True)
            actions.add(connection, Action(now, actor, "pause", None, "Restored from a backup", {}))
    return Backup(header, rows)


def _overrides(connection: Connection, now: datetime) -> set[restores.LostOverride]:
    return {
        restores.LostOverride(offer.asset, offer.delivery_start, offer.offer_mwh)
        for offer in period_rows.manual_offers(connection, ["override"], now)
    }


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (exc.StatementError, exc.NoResultFound, LookupError, TypeError, ValueError) as error:
        cause = str(getattr(error, "orig", error)).partition("\n")[0]
        raise backup_file.damaged(path, f"it does not fit its schema: {cause}") from error


@contextmanager
def _up_to_date(path: Path, header: BackupHeader) -> Iterator[Iterator[Chunk]]:
    """Yield the backup's rows in this release's schema. An older backup is migrated in a scratch file."""
    newest = migrations.known_versions()[-1]
    if header.schema_version == newest:
        yield backup_file.chunks(path)
        return
    with _scratch(header.schema_version) as staged:
        load(staged, header.schema_version, backup_file.chunks(path))
        migrations.upgrade(staged, newest)
        yield _chunks(staged, newest)


@contextmanager
def _scratch(schema_version: str) -> Iterator[Connection]:
    with (
        tempfile.TemporaryDirectory(prefix="windbid-") as folder,
        closing(Database(f"sqlite:///{folder}/scratch.db", scratch=True)) as database,
        database.write() as connection,
    ):
        migrations.upgrade(connection, schema_version)
        yield connection


def _tables(connection: Connection, schema_version: str) -> dict[str, Table]:
    """Return the tables that this version of the schema has. Others that share the database are left alone."""
    names = set(tables.metadata.tables)
    if schema_version != migrations.known_versions()[-1]:
        with _scratch(schema_version) as empty:
            names = set(inspect(empty).get_table_names()) - {"alembic_version"}
    found = MetaData()
    found.reflect(connection, only=sorted(names))
    return dict(sorted(found.tables.items()))


def _chunks(connection: Connection, schema_version: str) -> Iterator[Chunk]:
    for name, table in _tables(connection, schema_version).items():
        query = select(table).order_by(*table.primary_key).execution_options(yield_per=ROWS_IN_A_CHUNK)
        for rows in connection.execute(query).partitions():
            yield Chunk(str(name), [str(column.name) for column in table.columns], list(map(tuple, rows)))


def _shut_out_writers(connection: Connection) -> None:
    """Lock Postgres's tables for a restore, in the service's own order. SQLite has one writer anyway."""
    if connection.dialect.name == "postgresql":
        names = dict.fromkeys([service.name, tables.assets.name, *tables.metadata.tables])
        connection.execute(text(f"LOCK TABLE {', '.join(names)} IN EXCLUSIVE MODE"))


def _holds_data(connection: Connection) -> bool:
    return any(
        connection.scalar(select(1).select_from(table).limit(1))
        for table in tables.metadata.tables.values()
        if table.name != service.name
    )


def load(connection: Connection, schema_version: str, chunks: Iterable[Chunk]) -> int:
    """Replace all rows in the database with a backup's, and count them."""
    found, count = _tables(connection, schema_version), 0
    for table in found.values():
        connection.execute(table.delete())
    for name, columns, rows in chunks:
        values = [dict(zip(columns, row, strict=True)) for row in rows]
        for column in columns:
            if (parse := _parser(found[name].c[column].type)) is not None:
                for row in values:
                    row[column] = parse(row[column]) if isinstance(row[column], str) else row[column]
        connection.execute(insert(found[name]), values)
        count += len(values)
    if connection.dialect.name == "postgresql":
        _continue_sequences(connection, found.values())
    return count


def _parser(column_type: object) -> Callable[[str], date] | None:
    if isinstance(column_type, DateTime):
        return lambda written: datetime.fromisoformat(written).astimezone(UTC)
    return date.fromisoformat if isinstance(column_type, Date) else None


def _continue_sequences(connection: Connection, loaded: Iterable[Table]) -> None:
    """Make new ids follow the restored ones. Unlike `setval`, this is undone with the transaction."""
    for table in loaded:
        if (column := table.autoincrement_column) is None:
            continue
        if sequence := connection.scalar(select(func.pg_get_serial_sequence(table.name, column.name))):
            last_id = connection.scalar(select(func.max(column))) or 0
            connection.execute(text(f"ALTER SEQUENCE {sequence} RESTART WITH {last_id + 1}"))
