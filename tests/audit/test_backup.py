import gzip
import hashlib
import stat
from contextlib import closing

import pytest
from sqlalchemy import inspect, select, text

from app.audit import backup_file
from app.audit.backup import back_up, restore
from app.audit.verify import verify
from app.cycle.runner import run_cycle
from app.tables import metadata
from tests.audit.eventful import issue_a_key
from tests.audit.later_release import later_release
from tests.support.rig import HOUR, ON_PAPER, PENALTIES, START, ok
from windbid.errors import ConflictError, InvalidInputError, NotFoundError, UnavailableError
from windbid.history import migrations
from windbid.history.database import Database


def contents(database):
    """Return every row, but for what a restore itself writes."""
    with database.snapshot() as connection:
        found = {
            name: set(map(repr, connection.execute(select(table)))) for name, table in metadata.tables.items()
        }
        found["service"] = connection.execute(text("SELECT paused, cycle_number FROM service")).all()
    found["actions"] = {row for row in found["actions"] if "restore_backup" not in row}
    return found


def without_sending(lines):
    """Leave out what a restore changes: offers get higher numbers, and some may have been lost."""
    return [line | dict.fromkeys(("offer_number", "delivery", "confirmed")) for line in lines]


def resealed(packed, old, new):
    """Change a backup's text, and give it a checksum that fits."""
    lines = b"".join(gzip.decompress(packed).splitlines(keepends=True)[:-1])
    assert old in lines
    lines = lines.replace(old, new, 1)
    return gzip.compress(lines + b'{"sha256":"%s"}\n' % hashlib.sha256(lines).hexdigest().encode(), 1)


def flipped(packed, position):
    return packed[:position] + bytes([packed[position] ^ 1]) + packed[position + 1 :]


FAULTS = [
    (lambda packed: b"", "not a Windbid backup"),
    (lambda packed: b"SQLite format 3\0", "not a Windbid backup"),
    (lambda packed: gzip.compress(b"time,production_mwh\n"), "not a Windbid backup"),
    (lambda packed: packed[:20], "cut short"),
    (lambda packed: packed[: len(packed) // 2], "cut short"),
    (lambda packed: packed[:-1], "cut short"),
    (lambda packed: flipped(packed, len(packed) // 2), "damaged"),
    (lambda packed: packed + packed, "checksum"),
    (lambda packed: gzip.compress(gzip.decompress(packed).replace(b"47.5", b"48.5"), 1), "checksum"),
    (lambda packed: gzip.compress(gzip.decompress(packed).rpartition(b'{"table"')[0], 1), "checksum"),
    (lambda packed: resealed(packed, b'"format":1', b'"format":2'), "format 2, from a newer Windbid"),
    (lambda packed: resealed(packed, b'"schema_version":"0', b'"schema_version":"9'), "from a newer Windbid"),
    (lambda packed: resealed(packed, b'"made_at"', b'"made"'), "does not fit"),
    (lambda packed: resealed(packed, b'"table":"totals"', b'"table":"sums"'), "does not fit"),
    (lambda packed: resealed(packed, b'["paper","day",', b'[null,"day",'), "does not fit"),
]


def test_an_installation_moves_to_postgres_and_back_unchanged(
    ledger, postgres_url, sqlite_url, tmp_path, resume
):
    with resume(ledger.url) as rig:
        issue_a_key(rig)
    source = ledger
    for step, url in enumerate((postgres_url, sqlite_url)):
        with closing(Database(url)) as target:
            written = back_up(source, tmp_path / f"{step}.backup", START)
            assert restore(target, tmp_path / f"{step}.backup", START, "command") == written
            assert contents(target) == contents(ledger)
            assert verify(target) == verify(ledger)
        source.close()
        source = target


def test_a_restored_service_trades_on_as_the_original_does(ledger, backup, database_url, resume):
    with resume(ledger.url) as original, resume(database_url) as moved:
        restore(moved.database, backup, moved.clock.now, "command")
        for rig in (original, moved):  # each adds rows to the tables that number them
            ok(
                rig.post(
                    "/assets/farm/data",
                    rows=[
                        {"delivery_start": rig.clock.now.replace(minute=0) + 3 * HOUR, "forecast_mwh": 1.0}
                    ],
                )
            )
            rig.put_asset("paper", ON_PAPER, capacity_mw=90)
            rig.run(2)
        for asset in ("paper", "farm"):
            assert without_sending(moved.ledger(asset)) == without_sending(original.ledger(asset))
        assert verify(moved.database).lessons == verify(original.database).lessons
        assert "restore_backup" in [action.kind for action in moved.dump()["actions"]]


def test_a_backup_shows_one_moment_while_the_service_writes(rig, tmp_path, monkeypatch):
    rig.put_asset()
    ok(rig.offer(forecast_mwh=40.0))
    before, write = contents(rig.database), backup_file.write

    def settling_midway(chunks):
        for chunk in chunks:
            yield chunk
            if chunk.table == "assets":
                ok(rig.settle(production_mwh=45.0, **PENALTIES))

    monkeypatch.setattr(
        backup_file,
        "write",
        lambda path, header, chunks, **how: write(path, header, settling_midway(chunks), **how),
    )
    back_up(rig.database, tmp_path / "backup", START)
    assert rig.model()["model_version"] == 1
    restore(rig.database, tmp_path / "backup", START, "command", replace=True)
    assert contents(rig.database) == before


def test_a_backup_is_private_and_overwrites_only_when_told(ledger, tmp_path):
    path = tmp_path / "backups" / "mine"
    path.parent.mkdir()
    path.write_text("precious")
    with pytest.raises(ConflictError, match="--overwrite"):
        back_up(ledger, path, START)
    assert path.read_text() == "precious"
    back_up(ledger, path, START, overwrite=True)
    back_up(ledger, path.with_name("new"), START)
    modes = {each.name: stat.S_IMODE(each.stat().st_mode) for each in path.parent.iterdir()}
    assert modes == {"mine": 0o600, "new": 0o600}
    assert backup_file.checked_header(path).made_at == START


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("eventful.db", "the database itself"),
        ("eventful.db-wal", "itself"),
        ("", "ordinary"),
        ("no/such", "written"),
    ],
)
def test_a_backup_is_refused_a_wrong_place(ledger, tmp_path, name, cause):
    with pytest.raises(InvalidInputError, match=cause):
        back_up(ledger, tmp_path / name, START, overwrite=True)
    assert verify(ledger, "default").assets == 1


def test_a_backup_that_fails_or_loses_a_race_leaves_what_was_there(backup, tmp_path):
    header, path = backup_file.checked_header(backup), tmp_path / "backup"

    def overtaken():
        yield from backup_file.chunks(backup)
        path.write_text("the other's")

    def failing():
        yield from backup_file.chunks(backup)
        raise UnavailableError("The database went away")

    with pytest.raises(ConflictError, match="exists"):
        backup_file.write(path, header, overtaken(), overwrite=False)
    with pytest.raises(UnavailableError):
        backup_file.write(path, header, failing(), overwrite=True)
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == {"backup": "the other's"}


def test_an_empty_database_is_not_backed_up(sqlite_url, tmp_path):
    with closing(Database(sqlite_url)) as database, pytest.raises(NotFoundError, match="empty"):
        back_up(database, tmp_path / "backup", START)


def test_an_unsound_backup_is_refused_with_nothing_changed(rig, backup, tmp_path):
    rig.put_asset()
    before, path = rig.dump(), tmp_path / "unsound"
    for spoil, cause in FAULTS:
        path.write_bytes(spoil(backup.read_bytes()))
        with pytest.raises((InvalidInputError, ConflictError), match=f"{cause}.*Nothing was changed"):
            restore(rig.database, path, START, "command", replace=True)
        assert rig.dump() == before
    rig.put_asset("other")
    assert [action.id for action in rig.dump()["actions"]] == [1, 2]


def test_a_failed_restore_leaves_an_empty_database_empty(database_url, backup, tmp_path):
    (tmp_path / "unsound").write_bytes(FAULTS[-1][0](backup.read_bytes()))
    with closing(Database(database_url)) as database:
        with pytest.raises(InvalidInputError):
            restore(database, tmp_path / "unsound", START, "command")
        with database.read() as connection:
            assert inspect(connection).get_table_names() == []


def test_data_is_replaced_only_when_told_and_other_tables_stay(rig, backup):
    rig.put_asset("mine")
    with rig.database.write() as connection:
        connection.execute(text("CREATE TABLE neighbour AS SELECT 7 AS number"))
    before = rig.dump()
    with pytest.raises(ConflictError, match="--replace"):
        restore(rig.database, backup, START, "command")
    assert rig.dump() == before
    restore(rig.database, backup, START, "command", replace=True)
    assert [asset.id for asset in rig.dump()["assets"]] == ["default", "farm", "paper"]
    with rig.database.read() as connection:
        assert connection.scalar(text("SELECT number FROM neighbour")) == 7


def test_a_running_service_drops_the_market_it_held_and_cycles_on(rig, tmp_path):
    rig.put_asset("paper", ON_PAPER)
    rig.tick()
    back_up(rig.database, tmp_path / "backup", START)

    def restore_it():
        with closing(Database(rig.url)) as other_process:
            restore(other_process, tmp_path / "backup", START, "command", replace=True)

    rig.run(4)
    true_ledger = rig.ledger("paper")
    restore_it()
    rig.market.edit = lambda value: value._replace(value=value.value * 0.5) if value.start > START else value
    rig.run(1)
    assert rig.ledger("paper")[0]["production_mwh"] == pytest.approx(true_ledger[0]["production_mwh"] / 2)

    rig.clock.now += HOUR
    run_cycle(rig.service, pull=restore_it)  # the restore lands in a cycle that has a higher number
    periods = len(rig.ledger("paper"))
    rig.run(1)
    assert len(rig.ledger("paper")) == periods + 1
    assert verify(rig.database).lessons > 0


def test_a_later_release_restores_this_one_s_backup_through_its_migrations(
    database_url, backup, ledger, tmp_path
):
    with closing(Database(database_url)) as database, later_release(tmp_path):
        back_up(ledger, tmp_path / "before-upgrade", START)
        assert list(backup_file.chunks(tmp_path / "before-upgrade")) == list(backup_file.chunks(backup))
        restore(database, backup, START, "command")
        with database.read() as connection, ledger.read() as original:
            assert migrations.stored_version(connection) == "9000" != migrations.stored_version(original)
            assert connection.scalar(text("SELECT min(note) FROM periods")) == "migrated default"
            count = "SELECT count(*) FROM {}"
            own_values = connection.scalar(text(count.format("own_values")))
            assert own_values == original.scalar(text(count.format("farm_values"))) > 0
        assert verify(database).assets == 3
