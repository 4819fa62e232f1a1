"""Storing an upload of any size, all or nothing, without keeping other writers waiting.

A large one is checked under no lock and staged in short transactions. A last one publishes it, and queues its
settling. That is done in short transactions too: by the request, or after a kill by the next upload or a cycle.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import timedelta
from functools import partial

from sqlalchemy import Connection

from app.assets import asset_rows
from app.assets.asset_config import AssetConfig
from app.controls.actor import Actor
from app.ledger.autonomous_offers import offer_open_periods
from app.ledger.service import Service, UnitOfWork
from app.ledger.settlement import apply_loss_limit
from app.uploads import farm_values, settling
from app.uploads import upload_rows as uploads
from app.uploads.farm_data import (
    Intake,
    NewValues,
    compare_rows,
    enter_values,
    ledger_entries,
    without_settled_trades,
)
from app.uploads.settling import SettlementStep, SettlementTally
from windbid.errors import ConflictError, UnavailableError
from windbid.files.farm import FarmRow, FarmRows

STEP_VALUES = 5000  # one transaction's share
LONGEST_PAUSE_S = 0.5
ATTEMPTS = 3
ABANDONED_AFTER = timedelta(minutes=30)


class _OvertakenError(Exception):
    """The asset or the values that an upload was compared with have changed, so it must begin again."""


def upload_rows(
    service: Service,
    asset_id: str,
    rows: Sequence[FarmRow],
    *,
    correction: bool,
    dry_run: bool = False,
    by: Actor | None = None,
    rehearse: Callable[[UnitOfWork], None] | None = None,
) -> Intake:
    """Store a farm's rows and settle what they complete, as `take_rows` does but in short transactions.

    In a dry run, `rehearse` makes the changes that would have come before.
    """

    @contextmanager
    def open_desk() -> Iterator[UnitOfWork]:
        with service.desk(dry_run=dry_run) as work:
            if rehearse is not None:
                rehearse(work)
            yield work

    new, steps, tally = _store(
        service, asset_id, FarmRows.of(rows), open_desk, correction=correction, dry_run=dry_run, by=by
    )
    if dry_run:
        for step in steps:
            with giving_way(service), open_desk() as work:
                settling.settle_step(work, work.book(asset_id), step, tally)
    elif steps:
        try:
            _settle_queued(service, asset_id, tally)
            if not new.is_reading.all():  # new forecasts are offered on all that has now been learned
                with service.desk() as work:
                    offer_open_periods(work, work.book(asset_id), again=True)
        except UnavailableError:
            busy = "All is stored, but the database was busy. A later cycle settles the rest."
            return new.intake(tally, busy)
    return new.intake(tally)


def clear_abandoned_uploads(service: Service, must_stop: Callable[[], bool]) -> None:
    """Tidy up after a killed process: remove an upload's hidden values, or finish settling its published ones."""
    idle_since = service.clock() - ABANDONED_AFTER
    with service.database.read() as connection:
        abandoned = uploads.abandoned(connection, idle_since)
        unsettled = settling.assets_with_steps(connection, idle_since)
    for upload_id, asset_id in abandoned.items():
        _remove(service, asset_id, upload_id, must_stop)
    for asset_id in unsettled:
        _settle_queued(service, asset_id, SettlementTally(), must_stop)


@contextmanager
def giving_way(service: Service) -> Iterator[None]:
    """After a transaction, leave SQLite's lock free for as long as that took, since its waiters only poll."""
    began = time.monotonic()
    yield
    if service.database.is_sqlite:
        time.sleep(min(time.monotonic() - began, LONGEST_PAUSE_S))


def _settle_queued(
    service: Service, asset_id: str, tally: SettlementTally, must_stop: Callable[[], bool] = lambda: False
) -> None:
    """Settle an asset's queued steps, each in its own transaction."""
    while not must_stop():
        with service.database.read() as connection:
            if asset_id not in settling.assets_with_steps(connection):
                return
        with giving_way(service), service.desk() as work:
            ledger = work.book(asset_id)
            if (step := settling.take_next(work.connection, asset_id)) is not None:
                settling.settle_step(work, ledger, step, tally)
                apply_loss_limit(work, ledger)


def _store(
    service: Service,
    asset_id: str,
    rows: FarmRows,
    open_desk: Callable[[], AbstractContextManager[UnitOfWork]],
    *,
    correction: bool,
    dry_run: bool,
    by: Actor | None,
) -> tuple[NewValues, list[SettlementStep], SettlementTally]:
    """Store an upload and settle its first step. Return its new values, the steps queued, and the tally so far."""
    for _ in range(ATTEMPTS):
        if not dry_run:
            _settle_queued(service, asset_id, SettlementTally())  # an earlier upload's
        checking = _checked(service, asset_id, rows, open_desk, correction=correction, dry_run=dry_run)
        with suppress(_OvertakenError), checking as (work, new, checked_rows, store_values):
            if not dry_run and asset_id in settling.assets_with_steps(work.connection):
                raise _OvertakenError
            entries, tally = ledger_entries(work, asset_id, checked_rows, correction=correction)
            first, *steps = list(settling.in_steps(entries, by)) or [SettlementStep([], by)]
            store_values()
            enter_values(work, asset_id, new, first, tally)
            if steps:
                settling.queue(work, asset_id, steps)
            return new, steps, tally
    raise ConflictError(
        "Nothing was stored. The asset, or its values for these periods, kept changing meanwhile; send it again",
        "rows",
    )


@contextmanager
def _checked(
    service: Service,
    asset_id: str,
    rows: FarmRows,
    open_desk: Callable[[], AbstractContextManager[UnitOfWork]],
    *,
    correction: bool,
    dry_run: bool,
) -> Iterator[tuple[UnitOfWork, NewValues, FarmRows, Callable[[], None]]]:
    """Check an upload, and stage it if large. Lend its last transaction, new values, rows and a call to store them."""
    with open_desk() as work:
        config = work.book(asset_id).config
        if len(rows) <= STEP_VALUES:
            work.save()
            new = compare_rows(work.connection, asset_id, config, rows, work.now, correction=correction)
            values = new.received(work.now, slice(None))
            yield work, new, rows, partial(farm_values.add, work.connection, asset_id, values)
            return
    with _staging(service, asset_id, rows, dry_run=dry_run) as staging:
        with service.database.read() as connection:
            new = compare_rows(connection, asset_id, config, rows, service.clock(), correction=correction)
            rows = rows if correction else without_settled_trades(connection, asset_id, config, rows)
        staging.stage(new)
        with open_desk() as work:
            if _checked_terms(work.book(asset_id).config) != _checked_terms(config):
                raise _OvertakenError
            yield work, new, rows, partial(staging.publish, work)


class _Staging:
    """The hidden values of one upload. A dry run has no `upload_id`, and stores none."""

    def __init__(self, service: Service, asset_id: str, upload_id: int | None) -> None:
        self._service, self._asset_id, self._upload_id = service, asset_id, upload_id
        self._staged = 0

    def stage(self, new: NewValues) -> None:
        while self._upload_id is not None and self._staged < len(new.starts_s):
            now = self._service.clock()
            values = new.received(now, slice(self._staged, self._staged + STEP_VALUES))
            with _step(self._service, self._asset_id) as connection:
                if not uploads.extend(connection, self._upload_id, self._staged, len(values), now):
                    raise _OvertakenError
                farm_values.stage(connection, self._asset_id, values, self._upload_id)
            self._staged += len(values)

    def publish(self, work: UnitOfWork) -> None:
        upload_id = self._upload_id
        if upload_id is not None and not uploads.publish(work.connection, upload_id, self._staged, work.now):
            raise _OvertakenError


@contextmanager
def _staging(service: Service, asset_id: str, rows: FarmRows, *, dry_run: bool) -> Iterator[_Staging]:
    if dry_run:
        yield _Staging(service, asset_id, None)
        return
    with _step(service, asset_id) as connection:
        first_s, last_s = map(int, rows.starts_s[[0, -1]])
        upload_id = uploads.begin(connection, asset_id, first_s, last_s, service.clock())
    try:
        yield _Staging(service, asset_id, upload_id)
    except Exception:
        with suppress(UnavailableError):  # a later cycle removes it
            _remove(service, asset_id, upload_id, lambda: False)
        raise


def _remove(service: Service, asset_id: str, upload_id: int, must_stop: Callable[[], bool]) -> None:
    has_more = True
    while has_more and not must_stop():
        with _step(service, asset_id) as connection:
            is_dropped = uploads.drop(connection, upload_id)
            has_more = is_dropped and uploads.remove_some(connection, upload_id, STEP_VALUES)


@contextmanager
def _step(service: Service, asset_id: str) -> Iterator[Connection]:
    """Lend a transaction that holds the asset's lock, and then give way to other writers."""
    with giving_way(service), service.database.write() as connection:
        asset_rows.lock(connection, [asset_id])
        yield connection


def _checked_terms(config: AssetConfig) -> tuple[object, ...]:
    """Return the asset's settings by which `compare_rows` judges an upload."""
    return config.period_minutes, config.capacity_mwh, config.on_paper, config.gate_rule is None
