import sys
from types import SimpleNamespace

import pytest

from app.cli.main import main
from tests.support.tables import simulated_table, write_csv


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
