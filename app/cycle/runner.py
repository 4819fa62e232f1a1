"""Running a cycle: one pull, the assets' offers in batches, then the rest. Processes share it by the database."""

import logging
import time
from collections.abc import Callable, Container, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from datetime import datetime, timedelta
from typing import NamedTuple

from app.assets import asset_rows
from app.assets.asset_config import stored_config
from app.cycle import backlog, clock_jumps, leader
from app.cycle.asset_steps import catch_up, load_for_cycle
from app.cycle.warm_up import WarmUpResult, WarmUps
from app.ledger.advice import give_advice
from app.ledger.asset_ledger import AssetLedger
from app.ledger.autonomous_offers import offer_open_periods
from app.ledger.service import Service, UnitOfWork
from windbid.errors import UnavailableError, WindbidError
from windbid.market.periods import MINUTE, iso

log = logging.getLogger("app.autonomy.cycle")  # its released name

BATCH_ASSETS = 64  # few enough that a caller never waits long for one of them
BATCH_S = 1.0  # a batch that runs longer commits what it has done
RETRY_FAILED_AFTER = MINUTE
WARM_UP_BUDGET_S = 180.0  # assets beyond it bid cold, and a later cycle warms them
LOOK_EVERY = timedelta(seconds=10)
GIVE_WAY = timedelta(seconds=20)  # this long before a gate or a cycle, no slow work is begun

Warmings = dict[
    tuple[str, int, str], WarmUpResult | None
]  # by the version of the asset that it was tried for
Chore = Callable[[Callable[[], bool]], None]  # it is handed the test for when it must stop


class CycleHooks(NamedTuple):
    """A cycle's callbacks. Only the process that began it does the `chores`, after the offers and backlogs."""

    on_offers: Callable[[], None] = lambda: None
    chores: Sequence[Chore] = ()
    is_stopping: Callable[[], bool] = lambda: False


def run_cycle(
    service: Service,
    pull: Callable[[], None],
    join_since: datetime | None = None,
    hooks: CycleHooks | None = None,
) -> None:
    """Begin a cycle, or join one that began at or after `join_since`, and work until no asset is left."""
    if not leader.has_sound_clock(service):
        return
    began = service.clock()
    state, leads = leader.begin(service, join_since)
    if leads or (state.pulling_until is not None and leader.inherits_pull(service)):
        _pull(pull)
        leader.mark(service, state.cycle_number, pulling_until=None)
    cycle = _Cycle(service, state.cycle_number, began, hooks or CycleHooks())
    cycle.run()
    if leads or not state.is_finished:
        leader.mark(service, state.cycle_number, cycle_finished_at=service.clock())
        log.info("Cycle finished", extra={"cycle": state.cycle_number, "began": iso(began)})
    cycle.work_off_backlogs()
    if leads:
        cycle.do_chores()


def _pull(pull: Callable[[], None]) -> None:
    try:
        pull()
    except Exception:
        log.exception("The pull failed; the cycle goes on with stored data")


class _Cycle:
    def __init__(self, service: Service, number: int, began: datetime, hooks: CycleHooks) -> None:
        self._service, self._number, self._hooks = service, number, hooks
        self._began, schedule = began, service.config.schedule
        self._next_slot = schedule.last_slot(began) + schedule.interval
        self._failed_by = service.clock() - RETRY_FAILED_AFTER
        self._looked_at = began
        self._warm_ups, self._warming_s = WarmUps(service), 0.0

    def run(self) -> None:
        """Cycle the due assets: first those that no other process holds, then the rest, in case that dies."""
        for skip_locked in (True, False):
            with self._service.database.read() as connection:
                due = asset_rows.due(connection, self._number, self._failed_by)
            if not due:
                return
            if skip_locked:
                self._advise(due)
            # A warm-up takes seconds, so the assets that are ready to bid go first.
            self._work_on_all([asset_id for asset_id in due if not due[asset_id]], skip_locked=skip_locked)
            for ids in batches([asset_id for asset_id in due if due[asset_id]]):
                self._work(ids, self._warm(ids), skip_locked=skip_locked)

    def _work_on_all(self, ids: Sequence[str], *, skip_locked: bool) -> None:
        """Cycle assets in batches. On Postgres, one batch is worked out while another waits for the server."""
        if self._service.database.is_sqlite or len(ids) <= 2 * BATCH_ASSETS:
            for batch in batches(ids):
                self._work(batch, {}, skip_locked=skip_locked)
            return
        own = copy_context()
        with ThreadPoolExecutor(2, "cycle") as threads:  # an error cancels the batches that have not begun
            list(
                threads.map(
                    lambda b: own.copy().run(self._work, b, {}, skip_locked=skip_locked), batches(ids)
                )
            )

    def _advise(self, due: Container[str]) -> None:
        """Give stop advice before any offer: an activation is out only minutes before its quarter."""
        with self._service.database.read() as connection:
            advised = [asset_id for asset_id in asset_rows.advised_ids(connection) if asset_id in due]
        for ids in batches(advised):
            self._advise_batch(ids)
        if advised:
            self._hooks.on_offers()

    def _advise_batch(self, ids: Sequence[str]) -> None:
        try:
            with self._service.desk() as work:
                work.lock(ids)
                give_advice(work, list(work.books.values()))
        except UnavailableError:
            raise
        except Exception:
            if len(ids) == 1:
                log.exception("Advice could not be given; the offers go on", extra={"asset": ids[0]})
                return
            for asset_id in ids:
                self._advise_batch([asset_id])

    def work_off_backlogs(self) -> None:
        with self._service.database.read() as connection:
            behind = asset_rows.behind_ids(connection)
        if not behind:
            return
        self._hooks.on_offers()
        for asset_id in behind:
            while not self._must_give_way() and self._work_off_a_day(asset_id):
                pass
            if self._must_give_way():
                return
            self.run()  # for its warm-up, and for any asset that is new or changed meanwhile

    def do_chores(self) -> None:
        if not self._hooks.chores:
            return
        self._hooks.on_offers()
        for chore in self._hooks.chores:
            if self._must_give_way():
                return
            try:
                chore(self._between_steps)
            except Exception:
                log.exception("Work that follows the offers failed; the next cycle tries again")
        if not self._must_give_way():
            self.run()

    def _between_steps(self) -> bool:
        """Offer for assets that are new, changed or failed while a chore runs, and tell whether it must stop.

        Their warm-ups wait for the chores' end. A chore calls this outside any transaction.
        """
        if (now := self._service.clock()) >= self._looked_at + LOOK_EVERY and not self._must_give_way():
            self._looked_at, self._failed_by = now, now - RETRY_FAILED_AFTER
            with self._service.database.read() as connection:
                due = asset_rows.due(connection, self._number, self._failed_by)
            for ids in batches(list(due)):
                self._work(ids, {}, skip_locked=True)
            if due:
                self._hooks.on_offers()
                self._looked_at = self._service.clock()
        return self._must_give_way()

    def _must_give_way(self) -> bool:
        is_its_time = (
            self._began - clock_jumps.CLOCK_SKEW <= self._service.clock() < self._next_slot - GIVE_WAY
        )
        return self._hooks.is_stopping() or not is_its_time

    def _work_off_a_day(self, asset_id: str) -> bool:
        """Catch up a day of an asset's backlog, unless another process holds it. Tell whether more is left."""
        try:
            with self._service.desk() as work:
                work.lock([asset_id], skip_locked=True)
                for ledger in work.books.values():
                    backlog.work_off_a_day(work, ledger)
        except UnavailableError:
            raise
        except Exception as error:  # noqa: BLE001 - it is logged with the asset's failure
            self._record_failure(asset_id, error)
            return False
        return any(ledger.asset.behind_from is not None for ledger in work.books.values())

    def _is_due(self, asset: asset_rows.Asset) -> bool:
        return asset.cycle_number < self._number or (
            asset.failed_at is not None and asset.failed_at <= self._failed_by
        )

    def _warm(self, ids: Sequence[str]) -> Warmings:
        with self._service.database.read() as connection:
            cold = [
                asset for asset in asset_rows.page(connection, only=ids) if asset.cold and self._is_due(asset)
            ]
        warmings: Warmings = dict.fromkeys(map(_version, cold))
        for asset in cold:
            if self._warming_s > WARM_UP_BUDGET_S:
                break
            if not self._has_time_to_warm(asset):
                continue
            began = time.monotonic()
            try:
                warmings[_version(asset)] = self._warm_ups.compute(asset)
            except Exception:
                log.exception("Warm-up failed; the asset bids without it", extra={"asset": asset.id})
            self._warming_s += time.monotonic() - began
        return warmings

    def _has_time_to_warm(self, asset: asset_rows.Asset) -> bool:
        config, now = stored_config(asset.config), self._service.clock()
        if config.gate_rule is None or backlog.was_absent(asset, now):
            return False
        return (
            config.gate_rule.closes(config.gate_rule.first_open(now, config.period_minutes)) - now > GIVE_WAY
        )

    def _work(self, ids: Sequence[str], warmings: Warmings, *, skip_locked: bool) -> None:
        """Do a batch in one transaction. If it fails, do its assets one by one, so that one stops no other."""
        try:
            with self._service.desk() as work:
                work.lock(ids, skip_locked=skip_locked)
                waiting = self._work_for_a_while(work, warmings)
        except UnavailableError:
            raise
        except Exception as error:  # noqa: BLE001 - it is logged with the asset's failure
            if len(ids) > 1:
                for asset_id in ids:
                    self._work([asset_id], warmings, skip_locked=skip_locked)
                return
            self._record_failure(ids[0], error)
        else:
            if waiting:
                self._work(waiting, warmings, skip_locked=skip_locked)

    def _record_failure(self, asset_id: str, error: Exception) -> None:
        log.error("The asset's cycle failed", exc_info=error, extra={"asset": asset_id})
        cause = error.message if isinstance(error, WindbidError) else f"{type(error).__name__}; see the log"
        with self._service.database.write() as connection:
            asset_rows.record_failure(connection, asset_id, self._number, self._service.clock(), cause)

    def _work_for_a_while(self, work: UnitOfWork, warmings: Warmings) -> list[str]:
        """Settle the locked assets for up to `BATCH_S`, then offer for those. Return the assets left over."""
        work.books = {
            asset_id: ledger for asset_id, ledger in work.books.items() if self._is_due(ledger.asset)
        }
        if work.books:
            backlog.set_backlogs_aside(work)
            load_for_cycle(work)
        waiting, commit_at = list(work.books), time.monotonic() + BATCH_S
        must_redo: dict[AssetLedger, bool] = {}
        while waiting and (not must_redo or time.monotonic() < commit_at):
            ledger = work.books[waiting.pop(0)]
            warmed = warmings.get(_version(ledger.asset))
            must_redo[ledger] = ledger.asset.behind_from is None and catch_up(work, ledger, warmed)
        for ledger, again in must_redo.items():
            offer_open_periods(work, ledger, again=again)
            if not ledger.asset.cold or _version(ledger.asset) in warmings:  # or else it stays due
                ledger.change(cycle_number=max(self._number, ledger.asset.cycle_number))
        return waiting


def _version(asset: asset_rows.Asset) -> tuple[str, int, str]:
    """Identify an asset's version. A remade asset counts its revisions anew, so the configuration is in it."""
    return asset.id, asset.revision, asset.config


def batches(ids: Sequence[str]) -> Iterator[Sequence[str]]:
    return (ids[first : first + BATCH_ASSETS] for first in range(0, len(ids), BATCH_ASSETS))
