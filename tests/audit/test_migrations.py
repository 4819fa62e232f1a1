from contextlib import closing

import pytest
from sqlalchemy import inspect, text

from app.audit.backup import back_up, restore
from app.tables import metadata
from tests.support.rig import START, refused
from windbid.errors import ConflictError, UnavailableError
from windbid.history.database import Database
from windbid.history.migrations import migrate


def schema(connection):
    """Describe the tables as the database itself reports them."""
    found = inspect(connection)

    def plain(described):
        options = described.pop("dialect_options", {})
        return {name: str(value) for name, value in (described | options).items()}

    return {
        table: {
            "columns": {column["name"]: plain(column) for column in found.get_columns(table)},
            "key": found.get_pk_constraint(table)["constrained_columns"],
            "indexes": {index["name"]: plain(index) for index in found.get_indexes(table)},
            "unique": found.get_unique_constraints(table),
            "checks": found.get_check_constraints(table),
            "references": found.get_foreign_keys(table),
        }
        for table in found.get_table_names()
        if table != "alembic_version"
    }


def test_the_migrations_give_exactly_the_declared_tables(database_url):
    with closing(Database(database_url)) as database:
        with database.write() as connection:
            metadata.create_all(connection)
            declared = schema(connection)
            metadata.drop_all(connection)
        migrate(database)
        with database.read() as connection:
            assert schema(connection) == declared
    assert "awaits_market" in str(declared["periods"]["indexes"]["periods_awaiting_market"].values())


def test_another_program_s_table_is_named_and_nothing_is_made(database_url):
    with closing(Database(database_url)) as database:
        with database.write() as connection:
            connection.execute(text("CREATE TABLE totals (number integer)"))
        with pytest.raises(UnavailableError, match=r"totals.* already exists"):
            migrate(database)
        with database.read() as connection:
            assert inspect(connection).get_table_names() == ["totals"]


def test_a_role_that_may_not_make_tables_is_told_so(postgres_url):
    as_a_reader = f"{postgres_url}&options=-crole%3Dpg_read_all_data"
    with (
        closing(Database(as_a_reader)) as database,
        pytest.raises(UnavailableError, match="permission denied"),
    ):
        migrate(database)


def test_a_newer_database_is_refused_and_left_alone(rig, backup, tmp_path):
    rig.put_asset()
    with rig.database.write() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9000'"))
    before = rig.dump()
    for attempt in (
        lambda: migrate(rig.database),
        lambda: back_up(rig.database, tmp_path / "backup", START),
        lambda: restore(rig.database, backup, START, "command", replace=True),
    ):
        with pytest.raises(ConflictError, match=r"version 9000, from a newer Windbid.*Upgrade Windbid"):
            attempt()
    refused(rig.http.get("/ready"), 503)
    assert rig.dump() == before
