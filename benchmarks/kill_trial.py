"""Kill a real server with SIGKILL at random moments, while it offers, settles and cycles on simulated data.

Run `python -m benchmarks.kill_trial --rounds 200 --database sqlite`, or `postgres`, with the `dev` extra
installed. It makes its own database, and exits 1 if a write is lost or doubled or `verify` finds a difference.
"""

import argparse
import itertools
import random
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import httpx

from app.assets import asset_rows
from app.audit.verify import verify
from app.ledger import period_rows
from tests.faults.stage import Replica, Stage, autonomous, caller_driven
from tests.support.postgres import fresh_database, postgres_server
from tests.support.processes import wait_until
from tests.support.rig import NOON
from windbid.market.periods import HOUR, MINUTE, iso

DRIVEN, METERED, ON_PAPER = ("east", "west"), "farm", tuple(f"paper-{number}" for number in range(9))
ASSETS = caller_driven(*DRIVEN) + autonomous(*ON_PAPER) + autonomous(METERED, production="metered")
CALLERS_FOR_EACH = 2
LONGEST_LIFE_S = 1.2
KILLED_STARTING_SHARE = 0.1
VERIFY_EVERY = 20  # the ledger keeps every round's writes, so none escapes a later check
RESTART_TAKES = 2 * MINUTE  # on the service's clock: longer than the lease of a pull that was cut off
# What an answer promises, and the ledger's name for it.
PROMISES = {
    "/offer": {"offer_mwh": "offer_mwh", "offer_number": "offer_number"},
    "/settle": {
        "production_mwh": "production_mwh",
        "revenue_eur": "revenue_eur",
        "deviation_cost_eur": "deviation_cost_eur",
    },
}


class TrialError(Exception):
    pass


class Request(NamedTuple):
    path: str
    asset: str
    start: datetime
    body: dict[str, Any]


def trading(asset: str, lane: int, dice: random.Random) -> Iterator[Request]:
    """Offer and settle period after period, at times with a second offer, in two parts, or twice."""
    for number in itertools.count(lane, CALLERS_FOR_EACH):
        start = NOON + number * HOUR
        for _ in range(dice.choice((1, 1, 2))):
            yield Request("/offer", asset, start, {"forecast_mwh": dice.uniform(0, 100)})
        production = {"production_mwh": dice.uniform(0, 100)}
        prices = {"forward_price": dice.uniform(0, 150), "imbalance_price": dice.uniform(-50, 250)}
        whole = production | prices
        for body in dice.choice(([whole], [production, prices], [whole, whole])):
            yield Request("/settle", asset, start, body)


def metering(dice: random.Random) -> Iterator[Request]:
    """Report each hour's production of an asset that the cycles work on too."""
    for number in itertools.count():
        yield Request("/settle", METERED, NOON + number * HOUR, {"production_mwh": dice.uniform(0, 100)})


class Caller:
    """Sends a request until it is answered, as a careful client does, and remembers what it was promised."""

    def __init__(self, requests: Iterator[Request]) -> None:
        self._requests, self._waiting = requests, next(requests)
        self.promised: dict[tuple[str, datetime], dict[str, Any]] = {}
        self.unchecked: set[tuple[str, datetime]] = set()
        self.answers = 0

    def call_until_killed(self, server: Replica) -> bool:
        """Return whether the kill cut off a request that was under way."""
        try:
            while True:
                if not self.call(server):
                    time.sleep(0.1)
        except httpx.TransportError as error:
            return not isinstance(error, httpx.ConnectError)

    def call(self, server: Replica) -> bool:
        path, asset, start, body = self._waiting
        response = server.http.post(path, json={"asset": asset, "delivery_start": iso(start)} | body)
        is_refused = asset == METERED and response.status_code in {404, 409}
        if is_refused and response.json()["error"]["field"] == "delivery_start":
            return False  # its period has not ended, or is not booked yet
        if not response.is_success:
            raise TrialError(f"{self._waiting} was answered with {response.status_code} {response.text}")
        answer = response.json()
        promised = {field: answer[name] for name, field in PROMISES[path].items() if answer[name] is not None}
        self.promised.setdefault((asset, start), {}).update(promised)
        self.unchecked.add((asset, start))
        self.answers += 1
        self._waiting = next(self._requests)
        return True

    def check(self, stage: Stage, *, everything: bool = False) -> None:
        for asset, start in self.promised if everything else self.unchecked:
            period, promised = stage.period(asset, start), self.promised[asset, start]
            if period is None:
                raise TrialError(f"{asset} {iso(start)} was acknowledged, and is lost")
            found = {field: getattr(period, field) for field in promised}
            # The offer that the kill left unanswered may have replaced the acknowledged one.
            is_replaced = (
                self._waiting[:3] == ("/offer", asset, start) and period.request == self._waiting.body
            )
            if found != promised and not is_replaced:
                raise TrialError(f"{asset} {iso(start)} was acknowledged as {promised}, but is {found}")
        self.unchecked.clear()


class Trial:
    def __init__(self, stage: Stage, seed: int) -> None:
        self._stage, self._dice, self.counts = stage, random.Random(seed), Counter[str]()
        lanes = itertools.product(DRIVEN, range(CALLERS_FOR_EACH))
        self.callers = [Caller(trading(*lane, random.Random(self._dice.random()))) for lane in lanes]
        self.callers.append(Caller(metering(random.Random(self._dice.random()))))

    def run(self, rounds: int) -> Counter[str]:
        self._cycle_undisturbed(3)  # so that from the first round on each cycle has periods to settle
        for number in range(1, rounds + 1):
            self._round()
            if number % VERIFY_EVERY == 0 and number < rounds:
                verify(self._stage.database)
        self._cycle_undisturbed(1)
        self.check_all()
        return self.counts

    def check_all(self) -> None:
        stage = self._stage
        for caller in self.callers:
            caller.check(stage, everything=True)
        with stage.database.read() as connection:
            for asset in (*DRIVEN, *ON_PAPER):
                periods = period_rows.page(connection, asset)
                settled = sum(period.settled_at is not None for period in periods)
                if asset in ON_PAPER:
                    self.counts["periods settled by cycles"] += settled
                    if settled != (stage.clock.now() - NOON) // HOUR:
                        raise TrialError(f"{asset} has {settled} settled periods at {iso(stage.clock.now())}")
                elif (steps := asset_rows.get(connection, asset).model_version) != settled:
                    raise TrialError(f"{asset} has learned {steps} times from {settled} periods")
        self.counts["acknowledged writes"] = sum(caller.answers for caller in self.callers)
        self.counts["lessons verified"] = verify(stage.database).lessons

    def _restart(self) -> Replica:
        self._stage.clock.set(self._stage.clock.now() + RESTART_TAKES)
        return self._stage.start()

    def _cycle_undisturbed(self, cycles: int) -> None:
        server = self._restart().ready()
        wait_until(self._stage.has_cycled)
        for _ in range(cycles):
            self._stage.next_slot()
            wait_until(self._stage.has_cycled)
        server.close()

    def _round(self) -> None:
        stage, server = self._stage, self._restart()
        self.counts["kills"] += 1
        if self._dice.random() < KILLED_STARTING_SHARE:
            time.sleep(self._dice.uniform(0, LONGEST_LIFE_S / 4))
            server.close()
            self.counts["kills at start-up"] += 1
            return
        server.ready()
        for caller in self.callers:
            caller.check(stage)  # before a repeated request could mend a loss
        with ThreadPoolExecutor(len(self.callers)) as pool:
            calls = [pool.submit(caller.call_until_killed, server) for caller in self.callers]
            try:
                self._keep_cycling(self._dice.uniform(0, LONGEST_LIFE_S))
            finally:
                server.kill()
        self.counts["requests cut off"] += sum(call.result() for call in calls)
        state = stage.state()
        self.counts["kills in a pull"] += state.pulling_until is not None
        self.counts["kills in a cycle, after its pull"] += (
            state.pulling_until is None and not state.is_finished
        )
        if '"level": "error"' in server.log():
            raise TrialError(f"The server logged an error:\n{server.log()[-5000:]}")
        server.close()

    def _keep_cycling(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            if self._stage.has_cycled():
                self._stage.next_slot()
            time.sleep(max(min(0.03, end - time.monotonic()), 0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--database", choices=("sqlite", "postgres"), default="sqlite")
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options, began = parser.parse_args(), time.monotonic()
    with ExitStack() as opened:
        folder = Path(opened.enter_context(tempfile.TemporaryDirectory(prefix="windbid-kill-")))
        url = f"sqlite:///{folder}/windbid.db"
        if options.database == "postgres":
            url = opened.enter_context(fresh_database(opened.enter_context(postgres_server(folder / "pg"))))
        counts = Trial(opened.enter_context(Stage(url, folder, ASSETS)), options.seed).run(options.rounds)
    for name, count in sorted(counts.items()):
        print(f"{name:34}{count:>8,}")
    print(f"Nothing lost or doubled on {options.database}, in {time.monotonic() - began:.0f} s.")


if __name__ == "__main__":
    main()
