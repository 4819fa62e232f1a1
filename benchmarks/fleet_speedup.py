"""A fleet's routine cycle in this tree against the same in an earlier commit. The market is simulated.

Run `python -m benchmarks.fleet_speedup [--assets N] [--database sqlite|postgres] [--own-forecasts]` in a git
checkout, with the `dev` extra. It exits 1 if the target is missed, or if any offer differs.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from sqlalchemy import MetaData, Table, select, text

# This file also runs inside the earlier commit, so it imports only what both trees have.
from app.api.worker import tune_interpreter
from benchmarks.copies import KINDS, empty_database, make_fleet, settle_down, trade
from tests.support.rig import HOUR, Rig, ok

HERE = Path(__file__).parents[1]
HISTORY_HOURS = 100  # more than the four days that an offer looks back
TARGET_RATIO = 2.0
TOLERANCE_MWH = 1e-9


def build_fleet(rig: Rig, size: int, *, own_forecasts: bool) -> None:
    """Make shadowed assets that differ in capacity, in what they have learned, and in any forecasts of their own."""
    if own_forecasts:
        rig.put_asset("farm", KINDS["shadowed"])
        hours = [rig.clock.now.replace(minute=0) + number * HOUR for number in range(HISTORY_HOURS + 24)]
        rows = [{"delivery_start": hour, "forecast_mwh": 6 + hour.hour % 5} for hour in hours]
        ok(rig.post("/assets/farm/data", rows=rows))
    trade(rig, "shadowed", HISTORY_HOURS)
    make_fleet(rig, size)
    with rig.database.write() as connection:
        assets = connection.execute(text("SELECT id, config, model FROM assets")).all()
        for number, (asset, config_json, model_json) in enumerate(sorted(assets)):
            factor, config = 1 + number / size, json.loads(config_json)
            config["capacity_mw"] *= factor
            model = json.loads(model_json, object_hook=lambda part, by=factor: with_scaled_weights(part, by))
            row = {"id": asset, "config": json.dumps(config), "model": json.dumps(model), "by": factor**0.5}
            connection.execute(text("UPDATE assets SET config = :config, model = :model WHERE id = :id"), row)
            connection.execute(
                text("UPDATE farm_values SET energy_mwh = energy_mwh * :by WHERE asset = :id"), row
            )
    settle_down(rig)


def with_scaled_weights(state: dict[str, Any], factor: float) -> dict[str, Any]:
    if "theta" in state:
        state["theta"] = [weight * factor for weight in state["theta"]]
    if "intercept" in state:
        state["intercept"][0] *= factor
    return state


def cycle_on_request(arguments: argparse.Namespace) -> None:
    """Build a fleet, and answer each line of input with one cycle's times and offers."""
    with empty_database(arguments.database) as url, Rig(url) as rig:
        build_fleet(rig, arguments.assets, own_forecasts=arguments.own_forecasts)
        periods = Table("periods", MetaData(), autoload_with=rig.database.engine)
        tune_interpreter()
        print("null", flush=True)
        for _ in sys.stdin:
            began_s, began_cpu_s = time.perf_counter(), time.process_time()
            rig.run(hours=1)
            times = {"wall_s": time.perf_counter() - began_s, "cpu_s": time.process_time() - began_cpu_s}
            c, now = periods.c, rig.clock.now
            with rig.database.read() as connection:
                learned = connection.scalars(
                    select(c.asset).where(c.settled_at == now, c.lesson.is_not(None))
                )
                count = len(set(learned))
                offers = connection.execute(select(c.asset, c.offer_mwh, c.basis).where(c.offered_at == now))
                offers_mwh = {
                    asset: [mwh, *json.loads(basis)["candidates_mwh"].values()]
                    for asset, mwh, basis in offers
                }
            if {count, len(offers_mwh)} != {arguments.assets}:
                sys.exit(f"The cycle learned for {count} assets and offered for {len(offers_mwh)}.")
            print(json.dumps(times | {"offers_mwh": offers_mwh}), flush=True)


def start_in(tree: Path) -> subprocess.Popen[str]:
    command = [sys.executable, "-P", __file__, *sys.argv[1:], "--worker"]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return subprocess.Popen(
        command, cwd=tree, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def answer_of(worker: subprocess.Popen[str]) -> Any:  # noqa: ANN401 - JSON
    line = worker.stdout and worker.stdout.readline()
    return json.loads(line) if line else sys.exit("A fleet's process has failed; its error is above.")


def cycle_in(worker: subprocess.Popen[str]) -> Any:  # noqa: ANN401 - JSON
    print(file=worker.stdin, flush=True)
    return answer_of(worker)


def compare(arguments: argparse.Namespace) -> None:
    """Let the two trees take turns, so that other load on the machine meets both alike."""
    with tempfile.TemporaryDirectory() as earlier, ExitStack() as stack:
        archive = subprocess.check_output(["git", "archive", arguments.against], cwd=HERE)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        workers = [stack.enter_context(start_in(tree)) for tree in (Path(earlier), HERE)]
        for worker in workers:
            answer_of(worker)
        turns = [[cycle_in(worker) for worker in workers] for _ in range(arguments.cycles)]
    ratios = {}
    for clock, name in (("wall_s", "Wall time"), ("cpu_s", "The worker's processor time")):
        then_s, now_s = (
            statistics.median(cycle[clock] for cycle in tree) for tree in zip(*turns, strict=True)
        )
        ratios[clock] = statistics.median(then[clock] / now[clock] for then, now in turns)
        print(
            f"{name}: {then_s:.2f} s at {arguments.against}, {now_s:.2f} s here; {ratios[clock]:.2f} times as fast"
        )
    gaps_mwh = [
        abs(then_mwh - now_mwh)
        for then, now in turns
        for asset, offers_mwh in then["offers_mwh"].items()
        for then_mwh, now_mwh in zip(offers_mwh, now["offers_mwh"][asset], strict=True)
    ]
    print(f"{len(gaps_mwh):,} offers, with the shadows', differ by at most {max(gaps_mwh):.1e} MWh.")
    missed = {"speed": ratios["wall_s"] < TARGET_RATIO, "offers": max(gaps_mwh) > TOLERANCE_MWH}
    sys.exit(f"Missed: {', '.join(name for name in missed if missed[name])}" if any(missed.values()) else 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=10_000)
    parser.add_argument("--database", choices=("sqlite", "postgres"), default="postgres")
    parser.add_argument("--own-forecasts", action="store_true", help="each asset uploads its forecasts")
    parser.add_argument("--cycles", type=int, default=3)
    parser.add_argument("--against", default="59cb712", help="the earlier commit; by default release 0.2.0")
    parser.add_argument("--worker", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    (cycle_on_request if arguments.worker else compare)(arguments)


if __name__ == "__main__":
    main()
