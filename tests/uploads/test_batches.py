"""A large upload lets others write meanwhile, and is still all or nothing."""

import logging
import threading
from contextlib import ExitStack, contextmanager

import pytest
from sqlalchemy import func, select
from typer.testing import CliRunner

from app import tables
from app.cli.main import cli
from app.ledger import edges, period_rows
from app.meters import meter_rows
from app.uploads import farm_values
from app.uploads.batches import clear_abandoned_uploads, upload_rows
from app.uploads.imports import import_farm_files
from tests.support.processes import environment, windbid
from tests.support.rig import HOUR, METERED, NOON, START, ok, refused
from windbid.errors import UnavailableError
from windbid.files import FarmRow, ReadOptions
from windbid.history import coordination, database
from windbid.market.periods import DAY, danish_day, danish_time, iso

ROWS = 5100  # just over one step
FIRST = NOON - ROWS * HOUR
STARTS = [FIRST + at * HOUR for at in range(ROWS)]


class Killed(BaseException):
    """Ends the work with no tidying up, as the death of its process does."""


def csv(mwh=5, starts=STARTS):
    return "time,production_mwh\n" + "".join(f"{iso(start)},{mwh}\n" for start in starts)


def by_file(rig, _=None, content=None, **query):
    return rig.http.post("/assets/farm/data/file", content=content or csv(), params=query)


def by_json(rig, _):
    ok(rig.post("/assets/farm/data", rows=[{"delivery_start": at, "production_mwh": 5} for at in STARTS]))


def by_import(rig, folder):
    (path := folder / "meter.csv").write_text(csv())
    import_farm_files(rig.service, "farm", [path], ReadOptions(), correction=False)


def readings(rig):
    with rig.database.read() as connection:
        return list(farm_values.newest(connection, "farm", FIRST, NOON).values())


def stored_rows(rig):
    with rig.database.read() as connection:
        return connection.scalar(select(func.count()).select_from(tables.farm_values))


def midway(rig, act, times=1):
    """Call `act` between two transactions, when only some of the upload's rows are stored. Return its results."""
    write, results, is_acting = rig.database.write, [], threading.Lock()
    last_count = before = stored_rows(rig)

    @contextmanager
    def watched():
        nonlocal last_count
        with write() as connection:
            yield connection
        count, previous = stored_rows(rig), last_count
        last_count = count
        if previous < count < before + ROWS and len(results) < times and is_acting.acquire(blocking=False):
            results.append(None)
            results[-1] = act()
            is_acting.release()

    rig.database.write = watched
    return results


def in_thread(act):
    """The test client cannot be called from the thread that serves one of its requests."""

    def run():
        results = []
        thread = threading.Thread(target=lambda: results.append(act()))
        thread.start()
        thread.join()
        return results[0]

    return run


def test_another_asset_offers_in_the_middle_of_an_upload_and_none_of_it_shows(rig):
    rig.put_asset("farm")
    rig.put_asset("other")

    def look():
        with rig.database.read() as connection:
            spans = edges.reading_spans_s(connection, ["farm"])
        rig.clock.now += HOUR
        return rig.offer(asset="other", forecast_mwh=4).status_code, readings(rig), spans

    seen = midway(rig, in_thread(look))
    assert ok(by_file(rig))["readings"] == ROWS
    assert seen == [(200, [], {})]
    with rig.database.read() as connection:
        stored = farm_values.between(connection, ["farm"], FIRST, NOON)["farm"]["production"]
    assert stored[:, 1:].tolist() == [[5, (START + HOUR).timestamp()]] * ROWS


@pytest.mark.parametrize("send", [by_json, by_import])
def test_rows_and_imports_are_stored_in_steps_too(quick_rig, send, tmp_path):
    quick_rig.put_asset("farm")
    seen = midway(quick_rig, lambda: readings(quick_rig))
    send(quick_rig, tmp_path)
    assert (seen, readings(quick_rig)) == ([[]], [5] * ROWS)


def kill_an_import(rig, folder):
    def die():
        raise Killed

    rig.put_asset("farm")
    midway(rig, die)
    with pytest.raises(Killed):
        by_import(rig, folder)
    assert (readings(rig), stored_rows(rig) > 0) == ([], True)


def test_a_killed_upload_counts_for_nothing_and_can_be_sent_again(rig, tmp_path):
    kill_an_import(rig, tmp_path)
    assert ok(by_file(rig, content=csv(7)))["readings"] == ROWS
    clear_abandoned_uploads(rig.service, lambda: False)
    assert (readings(rig), stored_rows(rig)) == ([7] * ROWS, ROWS)


def test_a_later_cycle_removes_what_a_killed_upload_left(quick_rig, tmp_path):
    kill_an_import(quick_rig, tmp_path)
    assert windbid(quick_rig.url, "tick", "--at", iso(START + HOUR)).returncode == 0
    assert stored_rows(quick_rig) == 0


@pytest.mark.parametrize("correction", [False, True])
def test_a_reading_that_comes_midway_counts_as_the_earlier_one(rig, correction):
    rig.put_asset("farm")
    rows = [{"delivery_start": FIRST, "production_mwh": 9}]
    midway(rig, in_thread(lambda: ok(rig.post("/assets/farm/data", rows=rows))))
    answer = by_file(rig, correction=correction)
    if correction:
        assert (readings(rig), stored_rows(rig)) == ([5] * ROWS, ROWS + 1)
    else:
        assert "9.0 MWh is on record" in refused(answer, 409)
        assert (readings(rig), stored_rows(rig)) == ([9], 1)


def test_a_settlement_that_comes_midway_is_not_overwritten(quick_rig):
    quick_rig.put_asset("farm")
    ok(quick_rig.offer(FIRST, asset="farm", forecast_mwh=4))
    midway(quick_rig, in_thread(lambda: ok(quick_rig.settle(FIRST, asset="farm", production_mwh=9), 202)))
    assert "9.0 MWh is on record" in refused(by_file(quick_rig), 409)
    assert stored_rows(quick_rig) == 0


def test_the_rows_are_judged_again_if_the_asset_changes_midway(quick_rig):
    quick_rig.put_asset("farm")
    midway(quick_rig, in_thread(lambda: quick_rig.put_asset("farm", capacity_mw=1)))
    assert "far above" in refused(by_file(quick_rig), 422)
    assert stored_rows(quick_rig) == 0


def test_an_upload_outlives_a_restore_of_its_own_half(quick_rig, tmp_path):
    from app.audit.backup import back_up, restore  # noqa: PLC0415

    quick_rig.put_asset("farm")
    write, path, steps = quick_rig.database.write, tmp_path / "backup", []

    @contextmanager
    def watched():
        with write() as connection:
            yield connection
        if (count := stored_rows(quick_rig)) and len(steps) < 2:
            steps.append(count)
            if count < ROWS:
                back_up(quick_rig.database, path, START)
            else:
                restore(quick_rig.database, path, START, "test", replace=True)

    quick_rig.database.write = watched
    by_import(quick_rig, tmp_path)
    assert (len(steps), readings(quick_rig), stored_rows(quick_rig)) == (2, [5] * ROWS, ROWS)


def test_a_large_dry_run_answers_as_the_upload_does_and_changes_nothing(quick_rig):
    quick_rig.put_asset("farm", METERED)
    quick_rig.tick()
    quick_rig.run(hours=6)
    content, before = csv(starts=[*STARTS, NOON]), quick_rig.dump()
    rehearsed = ok(by_file(quick_rig, content=content, dry_run=True))
    assert quick_rig.dump() == before
    assert rehearsed == ok(by_file(quick_rig, content=content)) | {"dry_run": True}
    assert (rehearsed["readings"], rehearsed["settled"]) == (ROWS + 1, 1)


def test_tick_waits_out_a_locked_database_and_offers(rig, monkeypatch):
    rig.put_asset("farm", METERED)
    ok(rig.post("/assets/farm/data", rows=[{"delivery_start": NOON, "forecast_mwh": 6}]))
    monkeypatch.setattr(database, "LOCK_WAIT_S", 0.05 if rig.database.is_sqlite else 5)
    monkeypatch.setattr(database, "POSTGRES_SESSION", ("SET TIME ZONE 'UTC'", "SET lock_timeout = '50ms'"))
    monkeypatch.setattr("app.logs.start_logging", lambda _: None)
    with ExitStack() as held:
        coordination.lock(held.enter_context(rig.database.write()))
        monkeypatch.setattr(logging.getLogger("app.cli.server"), "warning", lambda _: held.close())
        result = CliRunner().invoke(cli, ["tick", "--at", iso(START)], env=environment(rig.url))
    assert result.exit_code == 0, result.exception
    assert rig.line("farm")["status"] == "offered"


BACKLOG = [danish_time(danish_day(NOON) - 9 * DAY) + at * HOUR for at in range(4 * 24)]


@pytest.fixture
def short_steps(monkeypatch):
    monkeypatch.setattr("app.uploads.settling.STEP_PERIODS", 10)


def book_backlog(rig, asset="farm", **config):
    rig.put_asset(asset, **config)
    prices = {"forward_price": 80, "up_price": 90, "down_price": 62}
    for route, body in {"offer": {"forecast_mwh": 4}, "settle": prices}.items():
        items = [body | {"asset": asset, "delivery_start": iso(start)} for start in BACKLOG]
        ok(rig.post(f"/{route}/batch", items=items))


def send_backlog(rig, asset="farm", mwh=5, **options):
    rows = [FarmRow(start, None, mwh + at % 3, 3.0, 70.0) for at, start in enumerate(BACKLOG)]
    return upload_rows(rig.service, asset, rows, **{"correction": False} | options)


def ledger(rig, asset="farm"):
    with rig.database.read() as connection:
        settled = [each for each in period_rows.page(connection, asset) if each.settled_at]
    return [
        (each.production_mwh, each.revenue_eur, each.settled_version, each.corrections) for each in settled
    ]


def after_each_write(rig, act):
    write = rig.database.write

    @contextmanager
    def watched():
        with write() as connection:
            yield connection
        act()

    rig.database.write = watched
    return lambda: setattr(rig.database, "write", write)


def interrupt_backlog(rig, error=Killed):
    def die():
        if len(ledger(rig)) == 48:
            raise error

    mend = after_each_write(rig, die)
    try:
        return send_backlog(rig)
    finally:
        mend()


def test_a_backlog_is_settled_in_whole_days_for_the_same_money_and_lessons(rig, monkeypatch):
    book_backlog(rig)
    book_backlog(rig, "at-once")
    at_once, seen = send_backlog(rig, "at-once"), []
    monkeypatch.setattr("app.uploads.settling.STEP_PERIODS", 10)
    before = rig.dump()
    assert (send_backlog(rig, dry_run=True), rig.dump()) == (at_once, before)
    after_each_write(rig, lambda: seen.append(len(ledger(rig))))
    assert send_backlog(rig) == at_once
    assert (at_once.settled, at_once.trades, sorted(set(seen))) == (96, 96, [24, 48, 72, 96])
    assert ledger(rig) == ledger(rig, "at-once")


@pytest.mark.usefixtures("short_steps")
def test_the_loss_limit_judges_each_day_of_a_backlog_as_a_whole(quick_rig):
    book_backlog(quick_rig, daily_loss_limit_eur=100)
    # Selling 2 MWh more than was forecast and made loses 20 EUR an hour, and gains 36 if they were made.
    wins_back = [at % 24 >= 12 and at // 24 != 2 for at in range(96)]
    rows = [
        FarmRow(start, None, 6.0 if wins else 4.0, 6.0)
        for start, wins in zip(BACKLOG, wins_back, strict=True)
    ]
    upload_rows(quick_rig.service, "farm", rows, correction=False)
    with quick_rig.service.desk() as work:
        assert list(work.book("farm").asset.loss_stops) == [danish_day(BACKLOG[48]).isoformat()]


@pytest.mark.usefixtures("short_steps")
@pytest.mark.parametrize("finisher", ["cycle", "upload"])
def test_settling_that_was_killed_is_finished_once(quick_rig, finisher):
    book_backlog(quick_rig)
    book_backlog(quick_rig, "unbroken")
    send_backlog(quick_rig, "unbroken")
    with pytest.raises(Killed):
        interrupt_backlog(quick_rig)
    assert (len(ledger(quick_rig)), len(readings(quick_rig))) == (48, 96)
    if finisher == "cycle":
        quick_rig.clock.now += HOUR
        clear_abandoned_uploads(quick_rig.service, lambda: False)
    else:
        assert send_backlog(quick_rig).readings == 0
    assert ledger(quick_rig) == ledger(quick_rig, "unbroken")
    assert quick_rig.dump()["settlement_steps"] == []


@pytest.mark.usefixtures("short_steps")
def test_a_correction_that_comes_before_the_settling_is_finished_stands(quick_rig):
    book_backlog(quick_rig)
    intake = interrupt_backlog(quick_rig, UnavailableError("busy"))
    assert (intake.settled, "A later cycle settles the rest" in intake.warnings[0]) == (48, True)
    ok(quick_rig.settle(BACKLOG[-1], asset="farm", production_mwh=1, sold_mwh=1, correction=True))
    quick_rig.clock.now += HOUR
    clear_abandoned_uploads(quick_rig.service, lambda: False)
    assert (len(ledger(quick_rig)), ledger(quick_rig)[-1][:2]) == (96, (1, 70))


def test_the_ledger_and_the_store_give_a_meter_the_same_readings_by_second(rig):
    book_backlog(rig)
    send_backlog(rig, mwh=4)
    send_backlog(rig, correction=True)
    with rig.database.read() as connection:
        booked = meter_rows.booked_readings_mwh(connection, "farm", FIRST, NOON)
        stored = farm_values.readings_mwh(connection, "farm", FIRST, NOON)
    assert booked == stored == {start.timestamp(): 5 + at % 3 for at, start in enumerate(BACKLOG)}
