import sys

import pytest
from sqlalchemy import text

from app.cli.main import main


@pytest.fixture
def command(monkeypatch, capsys):
    def run(url, *arguments):
        monkeypatch.setenv("WINDBID_DATABASE_URL", str(url))
        monkeypatch.setattr(sys, "argv", ["windbid", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, "".join(capsys.readouterr())

    return run


def test_verify_says_what_it_took_as_given_and_exits_1_at_a_difference(command, ledger):
    code, said = command(ledger.url, "verify")
    assert (code, said.startswith("No difference. Assets: 3;"), "taken as given" in said) == (0, True, True)
    with ledger.write() as connection:
        connection.execute(text("UPDATE assets SET model_version = 7 WHERE id = 'default'"))
    report = "First difference: default: model: model_version is 7, but must be 6\n"
    assert command(ledger.url, "verify") == (1, report)
    assert command(ledger.url, "verify", "farm")[0] == 0
    assert command(ledger.url, "verify", "nowhere") == (1, "Error: There is no asset 'nowhere'\n")


def test_backup_restore_prune_and_verify_in_turn(command, ledger, postgres_url, tmp_path):
    path = tmp_path / "windbid.backup"
    for url, arguments, code, words in (
        (ledger.url, ["backup", path], 0, "Backed up"),
        (ledger.url, ["backup", path], 1, "exists"),
        (ledger.url, ["backup", path, "--overwrite"], 0, "Backed up"),
        (postgres_url, ["restore", tmp_path / "missing"], 1, "cannot be read"),
        (postgres_url, ["restore", path], 0, "Restored"),
        (postgres_url, ["restore", path], 1, "holds data"),
        (postgres_url, ["restore", path, "--replace"], 0, "Restored"),
        (postgres_url, ["prune", "--keep-days", 30], 1, "at least 126"),
        (postgres_url, ["prune"], 0, "Removed 0 market values"),
        (postgres_url, ["verify"], 0, "No difference"),
    ):
        outcome = command(url, *arguments)
        assert (outcome[0], words in outcome[1]) == (code, True), (arguments, outcome)


@pytest.mark.parametrize("arguments", [["verify"], ["prune"], ["backup", "out"], ["restore", "missing"]])
def test_a_refused_command_makes_no_file(command, sqlite_url, tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    assert command(sqlite_url, *arguments)[0] == 1
    assert list(tmp_path.iterdir()) == []
