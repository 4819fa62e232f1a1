"""Connections and transactions. The code that opens a transaction owns it; queries never commit."""

import math
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url
from sqlalchemy.pool import ConnectionPoolEntry

from windbid.errors import InvalidInputError, NotFoundError, UnavailableError

LOCK_WAIT_S = 5
POSTGRES_SESSION = (
    "SET TIME ZONE 'UTC'",
    f"SET lock_timeout = '{2 * LOCK_WAIT_S}s'",
    "SET idle_in_transaction_session_timeout = '120s'",  # frees the locks of a replica that hangs
)
READ_ONLY = "25006"  # after a failover, the server that a connection leads to may have become a standby
LOCK_TIMEOUT = "55P03"
# Postgres's codes for faults of set-up, not of a query: a standby, a missing privilege, another program's table.
UNUSABLE = {READ_ONLY, "42501", "42P07"}

_is_patient = ContextVar("is_patient", default=False)


@contextmanager
def patiently() -> Iterator[None]:
    """Let Postgres take as long as it needs over a query, in work that grows with the whole database."""
    before = _is_patient.set(True)
    try:
        yield
    finally:
        _is_patient.reset(before)


class Database:
    """A SQLite or Postgres database. An outage inside any of its blocks is raised as `UnavailableError`."""

    def __init__(self, url: str, *, scratch: bool = False) -> None:
        """With `scratch`, SQLite does not wait for the disk: for a file that is thrown away afterwards."""
        self.url = _checked_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.engine = (
            _sqlite_engine(self.url, scratch=scratch) if self.is_sqlite else _postgres_engine(self.url)
        )
        self._sqlite_writer = threading.Lock()

    @property
    def file(self) -> Path | None:
        return Path(self.url.database or "").absolute() if self.is_sqlite else None

    def check_file(self, *, create: bool) -> None:
        """Refuse a SQLite file whose folder is missing, or, without `create`, one that is missing itself."""
        if (file := self.file) is None:
            return
        if not file.parent.is_dir():
            raise NotFoundError(f"The database's folder {file.parent} does not exist")
        if not create and not file.exists():
            raise NotFoundError(f"There is no database at {file}; is WINDBID_DATABASE_URL set?")

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Lend a connection on which each query sees all that is committed."""
        try:
            with self.engine.connect() as connection:
                if not self.is_sqlite and connection.info["is_pooled"]:
                    connection.exec_driver_sql("; ".join(POSTGRES_SESSION).replace("SET ", "SET LOCAL "))
                yield connection
        except exc.TimeoutError as error:
            raise UnavailableError("The database is busy: no connection came free") from error
        except exc.DBAPIError as error:
            if not _is_outage(error):
                raise
            if _sqlstate(error) == READ_ONLY:
                self.engine.dispose()
            cause = str(error.orig).strip().partition("\n")[0]
            raise UnavailableError(f"The database cannot be used: {cause}") from error

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """Lend a connection on which every query sees the same moment, while others write."""
        with self.read() as connection:
            begin = "BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY"
            connection.exec_driver_sql(begin)
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """Lend a transaction that commits durably if the block ends well.

        SQLite ignores FOR UPDATE, so there the transaction takes the write lock before it reads.
        """
        if not self.is_sqlite:
            with self.read() as connection, connection.get_transaction() or connection.begin():
                yield connection
            return
        # SQLite makes waiters poll. Queuing this process's writers here is quicker and fairer.
        if not self._sqlite_writer.acquire(timeout=2 * LOCK_WAIT_S):
            raise UnavailableError("The database is busy: other writes hold its lock")
        try:
            with self.read() as connection, connection.begin():
                connection.exec_driver_sql("BEGIN IMMEDIATE")
                yield connection
        finally:
            self._sqlite_writer.release()

    def close(self) -> None:
        self.engine.dispose()


def is_locked_out(error: UnavailableError) -> bool:
    """Tell whether a transaction gave up because another process held its lock."""
    cause = error.__cause__
    return isinstance(cause, exc.DBAPIError) and (
        _sqlstate(cause) == LOCK_TIMEOUT
        or getattr(cause.orig, "sqlite_errorname", "").startswith("SQLITE_BUSY")
    )


def _is_outage(error: exc.DBAPIError) -> bool:
    """Tell a database that cannot be used from a query that is wrong."""
    is_damaged_file = type(error.orig) is sqlite3.DatabaseError
    return (
        isinstance(error, exc.OperationalError | exc.InterfaceError)
        or error.connection_invalidated
        or is_damaged_file
        or _sqlstate(error) in UNUSABLE
    )


def _sqlstate(error: exc.DBAPIError) -> str | None:
    return getattr(error.orig, "sqlstate", None)


def _checked_url(text: str) -> URL:
    advice = "use sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME"
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        raise InvalidInputError(f"The database URL cannot be read; {advice}") from None
    if url.get_backend_name() in {"postgres", "postgresql"}:
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite":
        raise InvalidInputError(f"The database must be SQLite or Postgres; {advice}")
    if url.database in {None, "", ":memory:"}:
        raise InvalidInputError(f"A database in memory would lose the ledger; {advice}")
    return url.set(drivername="sqlite")


def _sqlite_engine(url: URL, *, scratch: bool) -> Engine:
    options = {"timeout": LOCK_WAIT_S, "isolation_level": None, "check_same_thread": False}
    # The connection that wrote last is the only one whose cached pages are still good.
    engine = create_engine(
        url, connect_args=options, max_overflow=-1, pool_use_lifo=True, hide_parameters=True
    )

    @event.listens_for(engine, "connect")
    def make_durable(connection: sqlite3.Connection, _: object) -> None:
        _use_write_ahead_log(connection)
        connection.execute(f"PRAGMA synchronous = {'OFF' if scratch else 'FULL'}")

    return engine


def _use_write_ahead_log(connection: sqlite3.Connection) -> None:
    """Switch a new file to WAL. SQLite does not wait for this lock, so a racing process is waited for here."""
    give_up = time.monotonic() + LOCK_WAIT_S
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL").fetchall()
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > give_up:
                raise
            time.sleep(0.02)
        else:
            return


def _postgres_engine(url: URL) -> Engine:
    from windbid.history.postgres_connection import QuickCursor, TimedConnection  # noqa: PLC0415 - slow to import

    engine = create_engine(
        url,
        connect_args={
            "connect_timeout": LOCK_WAIT_S,
            "tcp_user_timeout": 6_000 * LOCK_WAIT_S,
            "keepalives_idle": LOCK_WAIT_S,  # or a server that vanishes in mid-query is awaited for hours
            "keepalives_interval": LOCK_WAIT_S,
        },
        pool_size=16,
        max_overflow=0,
        pool_timeout=2 * LOCK_WAIT_S,
        pool_use_lifo=True,
        hide_parameters=True,
    )

    @event.listens_for(engine, "do_connect")
    def connect(
        _: object, entry: ConnectionPoolEntry, args: list[Any], options: dict[str, Any]
    ) -> TimedConnection:
        connection = TimedConnection.connect(*args, **options, cursor_factory=QuickCursor)
        # Longer than the wait for a lock, which has its own message.
        connection.patience_s = lambda: math.inf if _is_patient.get() else 3 * LOCK_WAIT_S
        # A pooler may give each transaction another session, so there nothing is kept in one.
        entry.info["is_pooled"] = connection.is_pooled()
        if entry.info["is_pooled"]:
            connection.prepare_threshold = None
        else:
            connection.execute("; ".join(POSTGRES_SESSION))
        connection.commit()
        return connection

    return engine
