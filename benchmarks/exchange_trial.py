"""Two replicas on Postgres trade at the stand-in for Nord Pool, through all its faults, and are killed as they write.

Run `python -m benchmarks.exchange_trial [--days 31]`, with the `dev` extra and WINDBID_TEST_SHARED. The farms and the
intraday prices are simulated. It exits 1 if an order was doubled or stale, or the ledger differs from the book.
"""

import argparse
import itertools
import json
import multiprocessing
import os
import random
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from datetime import date, datetime
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from app.audit.verify import verify
from app.cycle.runner import run_cycle
from app.exchange import curve_rows
from app.exchange.curve_rows import CurveShares
from app.exchange.member import needed, signed_in
from app.exchange.placement import place_orders
from app.exchange.portfolio_curves import delivery_of
from app.exchange.reconciliation import reconcile_if_due
from app.exchange.results import collect_results
from app.ledger import order_rows
from benchmarks.copies import empty_database
from tests.support.exchange import PORTFOLIO, signed_in_at, stand_in_handler
from tests.support.loopback import LoopbackServer
from tests.support.rig import Rig, ok
from windbid.history.energinet_pull import Pull
from windbid.market.markets import AUCTION_GATES, MarketName, gate_of
from windbid.market.periods import DAY, HOUR, MINUTE, danish_time, floor_to, iso, period_starts

FIRST_DAY = date(2025, 10, 10)  # the month has the night on which the clocks go back
CAPACITY_MW = 20
TERMS = {
    "capacity_mw": CAPACITY_MW,
    "autonomous": True,
    "strategy": {"name": "forecast"},
    "markets": list(AUCTION_GATES),
    "nordpool_portfolio": PORTFOLIO,
}
FARMS: dict[str, dict[str, int]] = {
    "quarters": {"period_minutes": 15, "max_intraday_spread_eur_per_mwh": 15},
    "hours": {"period_minutes": 60, "price_floor_eur_per_mwh": 10},
}
OTHER_ANSWERS = {"second_post": "replace", "patch": "merge", "unsigned_trades": True, "prices_in_array": True}
# Eleven, so that each meets each of the four auctions in turn.
TROUBLES = (
    *(
        "kill at the first write",
        "lost answers",
        "late results",
        "kill at a change",
        "cancelled",
        "brief outage",
    ),
    *("kill at the last write", "outage past the gate", "very late results", "outage after the gate", "none"),
)
KILLED_AT_STEP = {"kill at the first write": 0, "kill at a change": 1, "kill at the last write": 2}
processes = multiprocessing.get_context("forkserver")


def be_replica(url: str, exchange_url: str, began: datetime, pipe: Connection) -> None:
    """Do the scheduler's jobs once for each time that comes down the pipe."""
    with Rig(url, now=began) as rig, signed_in(rig.service, signed_in_at(exchange_url)) as signed:
        service, member = rig.service, needed(signed)
        service.exchange_environment = "production"

        def read_news() -> None:
            Pull(service, rig.market, trial=True)()
            collect_results(member, thorough=True)

        while (step := pipe.recv()) is not None:
            rig.clock.now, slot = step
            if slot is not None:
                run_cycle(service, read_news, slot)
            place_orders(member)
            collect_results(member)
            reconcile_if_due(member)
            pipe.send(None)


class Replica:
    """A process with a door of its own to the exchange, which so knows whom to kill."""

    def __init__(self, trial: "Trial", handler: Any) -> None:  # noqa: ANN401 - the stand-in's
        self.trial, replica = trial, self

        class Door(handler):  # type: ignore[misc]
            def send_response(self, status: int) -> None:
                if status == 200 and "curveorders" in self.path and trial.kills_due:
                    trial.kills_due, trial.counts["kills"] = False, trial.counts["kills"] + 1
                    replica.process.kill()
                    replica.process.join()
                super().send_response(status)

            def handle(self) -> None:
                with suppress(ConnectionError):
                    super().handle()

        self.door = LoopbackServer(Door)
        self.start()

    def start(self) -> None:
        self.pipe, theirs = processes.Pipe()
        arguments = self.trial.rig.url, self.door.url, self.trial.began, theirs
        self.process = processes.Process(target=be_replica, args=arguments, daemon=True)
        self.process.start()
        theirs.close()

    def await_step(self) -> None:
        try:
            self.pipe.recv()
        except EOFError:
            self.trial.counts["deaths"] += 1
            self.start()

    def stop(self) -> None:
        self.pipe.send(None)
        self.process.join()


class Trial:
    def __init__(self, rig: Rig, shared: Path, stack: ExitStack) -> None:
        self.rig, self.began, self.dice = rig, rig.clock.now, random.Random(0)
        self.counts, self.kills_due = Counter[str](), False
        self.may_be_stale: set[datetime] = set()  # the gates before which no change could be sent
        handler = stand_in_handler(shared, self.began)
        self.exchange, place = handler.exchange, handler.exchange.place

        def counted(body: dict[str, Any]) -> Any:  # noqa: ANN401 - JSON
            orders = self.exchange.orders.values()
            self.counts["doubled"] += any(order["auctionId"] == body["auctionId"] for order in orders)
            return place(body)

        self.exchange.place = counted
        self.replicas = [Replica(self, handler) for _ in range(2)]
        for replica in self.replicas:
            stack.enter_context(replica.door)
            stack.callback(replica.stop)

    def step(self, now: datetime, slot: datetime | None, faults: dict[str, Any]) -> None:
        self.rig.clock.now = self.exchange.now = now
        self.exchange.control("/_faults", json.dumps(faults))
        for replica in self.replicas:
            replica.pipe.send((now, slot))
        for replica in self.replicas:
            replica.await_step()

    def upload(self, name: str, first: datetime, end: datetime) -> None:
        for farm, terms in FARMS.items():
            minutes = terms["period_minutes"]
            rows = [
                {"delivery_start": start, name: round(self.dice.uniform(0, CAPACITY_MW) * minutes / 60, 3)}
                for start in period_starts(first, end, minutes)
            ]
            ok(self.rig.post(f"/assets/{farm}/data", rows=rows))

    def trade(self, market: MarketName, noon: datetime, trouble: str) -> None:
        """Order ten minutes before the gate, change the forecast twice, and ask for the result."""
        gate, outage = gate_of(market, noon), {"status": 503}
        faults = {name: answer for name, answer in OTHER_ANSWERS.items() if self.dice.random() < 0.5}
        faults |= {
            "lost answers": {"lose_answers": 2},
            "late results": {"results_late_minutes": 90},
            "very late results": {"results_late_minutes": 800},
            "cancelled": {"cancelled": [market]},
        }.get(trouble, {})
        self.counts[trouble] += 1
        self.rig.clock.now = slot = gate - 10 * MINUTE
        first = noon if market == "ida3" else danish_time(noon.date())
        self.upload("forecast_mwh", first, danish_time(noon.date() + DAY))
        for number in range(3):
            self.rig.clock.now = now = slot + number * 3 * MINUTE
            if number:
                self.upload("forecast_mwh", noon + number * HOUR, noon + (number + 1) * HOUR)
            self.kills_due = KILLED_AT_STEP.get(trouble) == number
            is_down = (trouble == "outage past the gate" and number) or (trouble, number) == (
                "brief outage",
                0,
            )
            self.step(now, slot, faults | (outage if is_down else {}))
        if trouble == "outage past the gate":
            self.may_be_stale.add(gate)
        self.step(gate + 46 * MINUTE, None, faults | (outage if trouble == "outage after the gate" else {}))

    def run(self, days: int) -> None:
        troubles = itertools.cycle(TROUBLES)
        for number in range(days):
            day = FIRST_DAY + number * DAY
            for market in AUCTION_GATES:
                self.trade(market, danish_time(day + DAY) - 12 * HOUR, next(troubles))
            if number:
                self.upload("production_mwh", danish_time(day - DAY), danish_time(day))
        end = self.rig.clock.now + 14 * HOUR
        self.step(end, None, {})

    def failures(self) -> Iterator[str]:
        book, ledger, positions = (
            defaultdict[Any, complex](complex) for _ in range(3)
        )  # MWh, and EUR as imaginary
        for fill in self.exchange.book():
            hour = iso(floor_to(datetime.fromisoformat(fill["start"]), 60))
            book[fill["market"], hour] += fill["mwh"] * complex(1, fill["price"])
        for farm, trade in ((name, each) for name in FARMS for each in self._trades(name)):
            hour = iso(floor_to(datetime.fromisoformat(trade["delivery_start"]), 60))
            ledger[trade["market"], hour] += trade["volume_mwh"] * complex(1, trade["price"])
            positions[farm, trade["delivery_start"]] += (
                trade["volume_mwh"] * 60 / FARMS[farm]["period_minutes"]
            )
            self.counts["trades"] += 1
        self.counts["settled"] = verify(self.rig.database).settlements
        self.counts["orders"] = len(self.exchange.orders)
        self.counts["writes"] = sum(order["version"] for order in self.exchange.orders.values())
        yield from (
            f"The ledger differs in {key}" for key in {*book, *ledger} if abs(book[key] - ledger[key]) > 1e-6
        )
        yield from (
            f"Out of bounds: {key}"
            for key, mw in positions.items()
            if not -1e-6 < mw.real < CAPACITY_MW + 1e-6
        )
        yield from self._stale_curves()
        expected = {
            "no order is placed twice": not self.counts["doubled"],
            "replicas die when killed, and only then": 0 < self.counts["kills"] == self.counts["deaths"],
            "there are trades and settlements": self.counts["trades"] and self.counts["settled"],
        }
        yield from (f"It does not hold that {what}" for what, holds in expected.items() if not holds)

    def _trades(self, farm: str) -> Iterator[dict[str, Any]]:
        for first in period_starts(floor_to(self.began, 60), self.rig.clock.now + DAY, 24 * 60):
            yield from self.rig.get(
                f"/assets/{farm}/trades", limit=10_000, to=first + DAY, **{"from": first}
            )["items"]

    def _stale_curves(self) -> Iterator[str]:
        with self.rig.database.read() as connection:
            for row in curve_rows.closing_between(connection, self.began, self.rig.clock.now):
                name = f"{row.market} at {iso(row.gate_closes)}"
                made = order_rows.in_market(connection, list(FARMS), row.market, *delivery_of(row.key))
                newest = {(order.asset, order.delivery_start): order.order_number for order in made}
                if not made:
                    continue
                if row.closed_at is None or row.difference or row.standing is None:
                    yield f"{name} is not closed as it should be: {row.fault or row.difference}"
                elif row.gate_closes not in self.may_be_stale and any(
                    CurveShares(*row.standing).number_of(*key) != number for key, number in newest.items()
                ):
                    yield f"{name} closed on an order that was out of date"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=31)
    days, shared = parser.parse_args().days, Path(os.environ["WINDBID_TEST_SHARED"])
    processes.set_forkserver_preload(["benchmarks.copies"])  # so that a replica is back in a moment
    began = gate_of("day_ahead", danish_time(FIRST_DAY)) - 20 * MINUTE
    with empty_database("postgres") as url, Rig(url, now=began) as rig, ExitStack() as stack:
        rig.service.exchange_environment = "production"
        for farm, terms in FARMS.items():
            rig.put_asset(farm, TERMS | terms)
        trial = Trial(rig, shared, stack)
        trial.run(days)
        failures = list(trial.failures())
    print(", ".join(f"{name}: {count:,}" for name, count in trial.counts.items()))
    sys.exit("\n".join([f"{len(failures)} failures", *failures[:20]]) if failures else 0)


if __name__ == "__main__":
    main()
