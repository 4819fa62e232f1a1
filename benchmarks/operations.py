"""Webhooks, alerts, metrics and exports for a fleet, on a simulated market.

Run `python -m benchmarks.operations [--database sqlite|postgres]`, with the `dev` extra.
Times are seconds on the wall, with this process's CPU seconds beside them. The receiver shares the process.
"""

import argparse
import logging
import time
import tracemalloc
from collections.abc import Callable

from prometheus_client import generate_latest
from sqlalchemy import Table, insert, literal, select, text

from app import tables
from app.delivery.webhooks import senders
from app.monitoring.alerts import AlertWatcher
from app.monitoring.metrics import Metrics
from app.monitoring.status import status
from app.reports.exports import LEDGER, csv_text
from benchmarks.copies import empty_database
from tests.support.receiver import Receiver, webhook_settings
from tests.support.rig import HOUR, METERED, NOON, Rig, ok
from windbid.market.periods import MINUTE

HOURS_RUN = 36
TEN_YEARS_HOURS = 87_600
ANSWER_S = 0.1


def timed(name: str, work: Callable[[], object]) -> None:
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    work()
    print(
        f"{name:58}{time.perf_counter() - wall_s:8.3f} s{time.process_time() - cpu_s:8.3f} s CPU", flush=True
    )


def run_one_farm(rig: Rig) -> None:
    rig.put_asset("farm", METERED)
    rig.tick()
    rig.run(HOURS_RUN)
    readings = [{"delivery_start": NOON + hours * HOUR, "production_mwh": 7.0} for hours in range(12)]
    ok(rig.post("/assets/farm/data", rows=readings))
    rig.service.has_webhook = True
    rig.run(1)


def copy_to_fleet(rig: Rig, count: int) -> None:
    def copy(table: Table) -> None:
        others = tables.assets.alias("others")
        new = {"asset": others.c.id, "id": literal("msg_").concat(others.c.id)}
        rows = select(*(new.get(column.name, column) for column in table.c))
        rows = rows.join_from(table, others, others.c.id != "farm").where(table.c.asset == "farm")
        connection.execute(insert(table).from_select(table.c.keys(), rows))

    with rig.database.write() as connection:
        farm = connection.execute(select(tables.assets)).one()._asdict()
        connection.execute(insert(tables.assets), [farm | {"id": f"farm-{n}"} for n in range(1, count)])
        for table in (tables.periods, tables.totals, tables.outbox):
            copy(table)


def add_ten_years(rig: Rig) -> None:
    """Give the first farm a past, in which every offer was delivered and an alert came each hour."""
    with rig.database.write() as connection:
        is_first = (tables.periods.c.asset == "farm") & (tables.periods.c.delivery_start == NOON)
        period = connection.execute(select(tables.periods).where(is_first)).one()._asdict()
        message = connection.execute(select(tables.outbox).limit(1)).one()._asdict()
        for first in range(1, TEN_YEARS_HOURS, 8760):
            past = {f"old_{n}": NOON - n * HOUR for n in range(first, first + 8760)}
            alert = {"kind": "missed_gate", "subject": "farm", "asset": "farm", "message": "Simulated."}
            for table, rows in {
                tables.periods: [
                    period | {"delivery_start": at, "message_id": key} for key, at in past.items()
                ],
                tables.outbox: [
                    message | {"id": key, "deadline": at, "state": "delivered"} for key, at in past.items()
                ],
                tables.alerts: [alert | {"started_at": at, "cleared_at": at} for at in past.values()],
            }.items():
                connection.execute(insert(table), rows)


def time_polls(rig: Rig, when: str) -> None:
    if not rig.database.is_sqlite:
        with rig.database.write() as connection:
            connection.execute(text("ANALYZE"))  # as autovacuum would
    watch = AlertWatcher(rig.service)
    watch.check_all()
    timed(f"All alerts checked, {when}", watch.check_all)
    timed(f"Deliveries checked, {when}", watch.check_deliveries)
    timed(f"/metrics, {when}", lambda: generate_latest(Metrics(rig.service)))
    timed(f"/status, {when}", lambda: status(rig.service))


def time_sending(rig: Rig, count: int) -> None:
    with Receiver() as receiver:
        (sender,), watch = senders(rig.service, webhook_settings(receiver)), AlertWatcher(rig.service)
        receiver.status = 503
        timed(f"{count:,} offers refused", lambda: sender.send(once=True))
        rig.clock.now += MINUTE
        timed(f"{count:,} alerts started", watch.check_deliveries)
        timed("Deliveries checked while they are active", watch.check_deliveries)
        receiver.status, receiver.before_answer = 204, lambda _: time.sleep(ANSWER_S)
        timed(f"{count:,} offers delivered, each answered in {ANSWER_S} s", sender.send)
        timed(f"{count:,} alerts cleared", watch.check_deliveries)
        print(
            f"{len(receiver.accepted):,} arrived, with {len({call.id for call in receiver.accepted}):,} ids"
        )


def time_export(rig: Rig) -> None:
    def export(hours: int) -> int:
        return sum(map(len, csv_text(rig.service, LEDGER, "farm", NOON - hours * HOUR, None, "point")))

    timed("ledger.csv of ten years", lambda: export(TEN_YEARS_HOURS))
    for name, hours in {"three months": 2190, "three years": 26_280}.items():
        tracemalloc.start()
        size = export(hours)
        print(
            f"ledger.csv of {name}: {size / 1e6:.1f} MB, peak {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB"
        )
        tracemalloc.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=10_000)
    parser.add_argument("--database", choices=("sqlite", "postgres"), default="sqlite")
    options = parser.parse_args()
    logging.disable()  # a line for each alert
    with empty_database(options.database) as url, Rig(url) as rig:
        run_one_farm(rig)
        copy_to_fleet(rig, options.assets)
        time_polls(rig, "36 hours of ledger")
        add_ten_years(rig)
        time_polls(rig, "one farm with ten years")
        time_sending(rig, options.assets)
        time_export(rig)


if __name__ == "__main__":
    main()
