import shutil
from contextlib import closing

import pytest

from app.audit.backup import back_up
from tests.audit.eventful import live, open_eventful, revised
from windbid.history.database import Database


@pytest.fixture(scope="session")
def lived(tmp_path_factory):
    """A folder with the eventful ledger as `windbid.db` and as `backup`, and the time at which it ends."""
    folder = tmp_path_factory.mktemp("eventful")
    with open_eventful(f"sqlite:///{folder}/windbid.db") as rig:
        live(rig)
        back_up(rig.database, folder / "backup", rig.clock.now)
    return folder, rig.clock.now


@pytest.fixture
def backup(lived):
    return lived[0] / "backup"


@pytest.fixture
def ledger(lived, tmp_path):
    """A copy of the eventful ledger, on SQLite."""
    copy = shutil.copy(lived[0] / "windbid.db", tmp_path / "eventful.db")
    with closing(Database(f"sqlite:///{copy}", scratch=True)) as database:
        yield database


@pytest.fixture
def resume(lived):
    """Open a service whose clock and market go on from where the eventful ledger ends."""

    def opened(url):
        rig = open_eventful(str(url), lived[1])
        rig.market.edit = revised
        return rig

    return opened
