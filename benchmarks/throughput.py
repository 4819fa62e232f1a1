"""`/offer` and `/settle` against a bare FastAPI route that commits one row, on each database.

Run `python -m benchmarks.throughput`, with the `dev` extra. The inputs are made up. It exits 1 on a missed target.
For a short run, add `--requests 200 --rounds 3`.
"""

import argparse
import itertools
import multiprocessing
import statistics
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import uvicorn
from fastapi import FastAPI
from pydantic import AwareDatetime, BaseModel
from sqlalchemy import Column, DateTime, Double, MetaData, Table, Text, insert

from benchmarks.copies import empty_database
from benchmarks.load import Connection
from tests.support.processes import Server, free_port, wait_until
from tests.support.rig import CALLER_DRIVEN, HOUR, NOON
from windbid.history.database import Database
from windbid.market.periods import iso

DATABASES = ("sqlite", "postgres")
CALLERS = (1, 8)  # each on its own connection and asset
REQUESTS = 800
ROUNDS = 7
TARGET_SHARES = {"/offer": 0.5, "/settle": 0.55}
BODIES = {
    "/bare": {"forecast_mwh": 42.0},
    "/offer": {"forecast_mwh": 42.0},
    "/settle": {"production_mwh": 45.5, "forward_price": 80.0, "up_price": 80.0, "down_price": 62.0},
}


class Row(BaseModel):
    asset: str
    delivery_start: AwareDatetime
    forecast_mwh: float


def serve_bare(url: str, port: int) -> None:
    """Serve one route, through the service's own `Database`, so that a commit is just as durable."""
    api, database = FastAPI(), Database(url)
    key = [
        Column("asset", Text, primary_key=True),
        Column("delivery_start", DateTime(timezone=True), primary_key=True),
    ]
    table = Table("bare", MetaData(), *key, Column("forecast_mwh", Double))
    table.create(database.engine)
    statement = insert(table)

    @api.post("/bare")
    def bare(row: Row) -> Row:
        with database.write() as connection:
            connection.execute(statement, row.model_dump())
        return row

    uvicorn.run(api, port=port, log_level="error", access_log=False)


@contextmanager
def bare_server(url: str) -> Iterator[int]:
    port = free_port()
    process = multiprocessing.get_context("spawn").Process(target=serve_bare, args=[url, port])
    process.start()
    try:
        wait_until(lambda: Connection.if_open(port))
        yield port
    finally:
        process.kill()


def burst(port: int, path: str, callers: int, first_hour: int, requests: int) -> tuple[float, list[float]]:
    """Return the requests per second, and each one's time."""

    def call(caller: int) -> list[float]:
        connection, body = Connection(port), BODIES[path] | {"asset": f"farm-{caller}"}
        starts = (NOON + (first_hour + hour) * HOUR for hour in range(requests // callers))
        return [connection.post_ms(path, body | {"delivery_start": iso(start)}) for start in starts]

    began = time.perf_counter()
    with ThreadPoolExecutor(callers) as pool:
        times_ms = list(itertools.chain.from_iterable(pool.map(call, range(callers))))
    return len(times_ms) / (time.perf_counter() - began), times_ms


def measure(kind: str, requests: int, round_count: int) -> Iterator[str]:
    """Print each route's figures on one kind of database, and yield the targets that are missed."""
    with empty_database(kind) as url, Server(url, scheduler="false") as server, bare_server(url) as bare_port:
        for caller in range(max(CALLERS)):
            server.http.put(f"/assets/farm-{caller}", json=CALLER_DRIVEN).raise_for_status()
        ports, hours = (
            dict.fromkeys(BODIES, server.http.base_url.port) | {"/bare": bare_port},
            itertools.count(0, requests),
        )
        for callers in CALLERS:
            first_hours = itertools.islice(hours, round_count)
            rounds = [
                {path: burst(ports[path], path, callers, hour, requests) for path in BODIES}
                for hour in first_hours
            ]
            for path in BODIES:
                per_s = statistics.median(each[path][0] for each in rounds)
                share = statistics.median(each[path][0] / each["/bare"][0] for each in rounds)
                p99_ms = np.percentile([each[path][1] for each in rounds], 99)
                print(f"{kind:9}{callers:8}  {path:8}{per_s:9.0f}{share:9.2f}{p99_ms:9.1f}")
                if share < TARGET_SHARES.get(path, 0):
                    yield f"{path} on {kind} with {callers} at a time, {share:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=REQUESTS, help="to each route in a round")
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    parser.add_argument("--database", choices=DATABASES, help="only this one")
    options = parser.parse_args()
    kinds = [options.database] if options.database else DATABASES
    print(f"{'database':9}{'callers':>8}  {'route':8}{'per s':>9}{'of bare':>9}{'p99 ms':>9}")
    missed = [each for kind in kinds for each in measure(kind, options.requests, options.rounds)]
    sys.exit(f"Missed: {'; '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
