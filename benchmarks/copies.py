"""Large databases, made by copying what one simulated asset really traded."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Connection, Table, text

from app import tables
from tests.support.postgres import fresh_database, postgres_server
from tests.support.rig import HOUR, METERED, NOON, ON_PAPER, Rig, ok
from windbid.history.database import patiently

OF_AN_ASSET = (tables.periods, tables.orders, tables.totals, tables.farm_values, tables.revisions)
KINDS = {
    "paper": ON_PAPER,
    "metered": METERED | {"meter_delay_hours": 0},
    "shadowed": ON_PAPER | {"shadows": [{"name": "forecast"}, {"name": "mean"}, {"name": "quantile"}]},
}


@contextmanager
def empty_database(kind: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        if kind == "sqlite":
            yield f"sqlite:///{folder}/windbid.db"
            return
        with postgres_server(Path(folder, "pg")) as server, fresh_database(server) as url:
            yield url


def report_hour(rig: Rig, asset: str) -> None:
    """Send what a metered farm has by the next cycle: the last whole hour's reading, and a forecast."""
    hour = rig.clock.now.replace(minute=0)
    rig.clock.now = hour + 1.1 * HOUR
    rows = [
        {"delivery_start": hour, "production_mwh": 5 + hour.hour % 7},
        {"delivery_start": hour + 3 * HOUR, "forecast_mwh": 6 + hour.hour % 5},
    ]
    ok(rig.post(f"/assets/{asset}/data", rows=rows))
    rig.clock.now = hour + 50 / 60 * HOUR


def trade(rig: Rig, kind: str, hours: int) -> None:
    """Run the asset `farm`, and stop just before its next cycle."""
    rig.put_asset("farm", KINDS[kind])
    rig.tick()
    for hour in range(hours + 1):
        if kind == "metered":
            report_hour(rig, "farm")
        if hour < hours:
            rig.run(hours=1)
    if not rig.line("farm", NOON)["learned"]:
        raise RuntimeError("The asset to copy has learned nothing")


def copy_rows(connection: Connection, table: Table, copies: int, where: str, **changed: str) -> None:
    """Insert each chosen row `copies` times. In `changed`, `n` counts the copies from 1."""
    names = [column.name for column in table.c if column.name != "id" or "id" in changed]
    values = ", ".join(changed.get(name, name) for name in names)
    numbers = (
        f"WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {copies})"
    )
    rows = f"SELECT {values} FROM {table.name}, numbers WHERE {where}"
    connection.execute(text(f"INSERT INTO {table.name} ({', '.join(names)}) {numbers} {rows}"))


@patiently()
def make_fleet(rig: Rig, size: int) -> None:
    """Copy `farm` with its history. Each copy's configuration differs, so that no cache flatters the result."""
    with rig.database.write() as connection:
        config = """replace(config, '"daily_loss_limit_eur"\\:null', '"daily_loss_limit_eur"\\:' || (1000000 + n))"""
        copy_rows(connection, tables.assets, size - 1, "id = 'farm'", id="'farm-' || n", config=config)
        for table in OF_AN_ASSET:
            copy_rows(connection, table, size - 1, "asset = 'farm'", asset="'farm-' || n")
    settle_down(rig)


@patiently()
def settle_down(rig: Rig) -> None:
    """Do the housekeeping that Postgres would long since have done by itself."""
    if not rig.database.is_sqlite:
        with rig.database.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            connection.execute(text("VACUUM ANALYZE"))
            connection.execute(text("CHECKPOINT"))
