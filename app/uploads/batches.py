"""Storing an upload of any size, all or nothing, without keeping other writers waiting.

A large one is checked under no lock and staged in short transactions. A last one publishes it and settles.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta

from sqlalchemy import Connection

from app.assets import asset_rows
from app.assets.asset_config import AssetConfig
from app.controls.actor import Actor
from app.controls.dry_run import desk_for
from app.ledger.service import Service, UnitOfWork
from app.uploads import farm_values
from app.uploads import upload_rows as uploads
from app.uploads.farm_data import Intake, NewValues, compare_rows, enter_rows, take_rows
from windbid.errors import ConflictError, UnavailableError
from windbid.files.farm import FarmRow, FarmRows

STEP_VALUES = 5000  # one transaction's share
ATTEMPTS = 3
ABANDONED_AFTER = timedelta(minutes=30)


class _OvertakenError(Exception):
    """What the upload was compared with has changed, so it must begin again."""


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
    """Do what `take_rows` does. In a dry run, `rehearse` makes the changes that would have come before."""

    @contextmanager
    def open_desk() -> Iterator[UnitOfWork]:
        with desk_for(service, dry_run=dry_run) as work:
            if rehearse is not None:
                rehearse(work)
            yield work

    if len(rows) <= STEP_VALUES:
        with open_desk() as work:
            return take_rows(work, asset_id, rows, correction=correction, by=by)
    ordered = FarmRows.of(rows)
    for _ in range(ATTEMPTS):
        with open_desk() as work:
            config = work.book(asset_id).config
        with suppress(_OvertakenError), _staging(service, asset_id, ordered, dry_run=dry_run) as staging:
            with service.database.read() as connection:
                new = compare_rows(
                    connection, asset_id, config, ordered, service.clock(), correction=correction
                )
            staging.stage(new)
            with open_desk() as work:
                if _checked_terms(work.book(asset_id).config) != _checked_terms(config):
                    raise _OvertakenError
                return enter_rows(work, asset_id, ordered, new, staging.publish, correction=correction, by=by)
    raise ConflictError(
        "Nothing was stored. The asset, or its values for these periods, kept changing meanwhile; send it again",
        "rows",
    )


def clear_abandoned_uploads(service: Service, must_stop: Callable[[], bool]) -> None:
    """Remove the hidden values that a killed process left behind."""
    with service.database.read() as connection:
        abandoned = uploads.abandoned(connection, service.clock() - ABANDONED_AFTER)
    for upload_id, asset_id in abandoned.items():
        _remove(service, asset_id, upload_id, must_stop)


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
        if self._upload_id is not None and not uploads.publish(
            work.connection, self._upload_id, self._staged, work.now
        ):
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
            has_more = uploads.drop(connection, upload_id) and uploads.remove_some(
                connection, upload_id, STEP_VALUES
            )


@contextmanager
def _step(service: Service, asset_id: str) -> Iterator[Connection]:
    """Lend a transaction that holds the asset. SQLite's waiters poll, so its lock is then left free as long."""
    with service.database.write() as connection:
        began = time.monotonic()
        asset_rows.lock(connection, [asset_id])
        yield connection
    if service.database.is_sqlite:
        time.sleep(time.monotonic() - began)


def _checked_terms(config: AssetConfig) -> tuple[object, ...]:
    """Return what `compare_rows` judges the rows by."""
    return config.period_minutes, config.capacity_mwh, config.on_paper, config.gate_rule is None
