"""Real databases, and the optional folder of recordings."""

import gc
import os
import shutil
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace

import psycopg
import pytest
from sqlalchemy import make_url

from app.cli.main import main
from tests.support.mail import MailServer
from tests.support.postgres import fresh_database, postgres_server
from tests.support.receiver import Receiver
from tests.support.rig import Rig
from tests.support.statements import SharedStatements
from tests.support.tables import simulated_table, write_csv
from windbid.history.database import Database
from windbid.history.migrations import migrate


def pytest_collection_finish():
    """Keep the collector from walking every imported module again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def shared():
    folder = os.environ.get("WINDBID_TEST_SHARED")
    if not folder or not Path(folder, "data").is_dir():
        pytest.skip("needs the recorded data: set WINDBID_TEST_SHARED to its folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def postgres():
    folder = Path(tempfile.mkdtemp(prefix="windbid-pg-"))  # a socket's path must be short
    with postgres_server(folder) as server:
        with psycopg.connect(server.get_uri(), autocommit=True) as admin:  # no test cuts the power
            for setting in ("fsync", "full_page_writes", "autovacuum"):
                admin.execute(f"ALTER SYSTEM SET {setting} = off")
            admin.execute("SELECT pg_reload_conf()")
        yield server
    shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path}/windbid.db"


@pytest.fixture(scope="session")
def migrated_postgres(postgres):
    """Run the real migrations once, in a database that the rigs' are copied from."""
    with fresh_database(postgres) as url:
        with closing(Database(url)) as database:
            migrate(database)
        yield make_url(url).database


@pytest.fixture
def postgres_url(request, postgres):
    """An empty database, or a migrated one for a test whose `rig` would migrate it first."""
    has_rig = not {"rig", "trading_on_both"}.isdisjoint(request.fixturenames)
    with fresh_database(
        postgres, request.getfixturevalue("migrated_postgres") if has_rig else "template1"
    ) as url:
        yield url


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    return request.getfixturevalue(f"{request.param}_url")


@pytest.fixture(scope="session")
def statements():
    return SharedStatements()


@pytest.fixture
def open_rig(statements):
    """Open more services, such as a second replica or the same one after a restart."""

    def open_one(url, **options):
        rig = opened.enter_context(Rig(url, **options))
        rig.database.engine.update_execution_options(compiled_cache=statements)
        return rig

    with ExitStack() as opened:
        yield open_one


@pytest.fixture
def rig(open_rig, database_url):
    """The service in this process, on each database in turn."""
    return open_rig(database_url)


@pytest.fixture
def quick_rig(open_rig, sqlite_url):
    """The same on SQLite alone, for behaviour that no query decides."""
    return open_rig(sqlite_url)


@pytest.fixture
def mail():
    with MailServer() as running:
        yield running


@pytest.fixture
def receiver():
    with Receiver() as running:
        yield running


@pytest.fixture
def windbid(monkeypatch, capsys):
    """Run the command in this process. Any exception but its own exit fails the test."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["windbid", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stopped.value.code, out=out, err=err)

    return run


@pytest.fixture
def table_csv(tmp_path):
    return write_csv(tmp_path / "farm.csv", simulated_table())
