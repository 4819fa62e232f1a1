"""`windbid serve` with nobody at the desk."""

import logging

from app.audit.verify import verify
from app.server import scheduler
from tests.faults.stage import Stage, autonomous
from tests.support.processes import stand_in, wait_until
from tests.support.receiver import webhook_settings
from tests.support.rig import HOUR, NOON, START, ok
from windbid.market.periods import iso


def test_apscheduler_runs_the_cycle_the_watches_and_the_senders(quick_rig, receiver, monkeypatch, caplog):
    def finished_jobs():
        return {record.args[0].name for record in caplog.records if "executed successfully" in record.msg}

    for wait in ("SEND_S", "WATCH_DELIVERIES_S", "WATCH_ALL_S"):
        monkeypatch.setattr(scheduler, wait, 0.05)
    caplog.set_level(logging.INFO, "apscheduler")
    settings = webhook_settings(receiver, receiver).model_copy(update={"scheduler": True})
    jobs = {"cycle", "watch deliveries", "watch all", "send offer", "send alert"}
    with scheduler.scheduled(quick_rig.service, settings):
        wait_until(lambda: finished_jobs() >= jobs, timeout_s=20)


def test_serve_bids_settles_and_learns_on_the_recordings(shared, sqlite_url, tmp_path):
    with (
        stand_in(shared, "--now", iso(START)) as feed,
        Stage(sqlite_url, tmp_path, autonomous("paper")) as stage,
    ):
        stage.feed_url = str(feed.base_url)
        server = stage.start().ready()
        wait_until(stage.has_cycled)
        warm = ok(server.http.get("/assets/paper/model"))
        for hours in (1, 2, 3):
            feed.put("/_clock", json={"now": iso(START + hours * HOUR)})
            stage.next_slot()
            wait_until(stage.has_cycled)
        periods = [stage.period("paper", NOON + hours * HOUR) for hours in range(4)]
        assert [period.status for period in periods] == ["offered"] * 4
        assert [period.settled_at is not None for period in periods] == [True, False, False, False]
        assert min(periods[0].offer_mwh, periods[0].production_mwh, periods[0].revenue_eur) > 0
        learned = ok(server.http.get("/assets/paper/model"))
        assert learned["model_version"] == periods[-1].model_version == warm["model_version"] + 1
        assert learned["weights"] != warm["weights"]
        assert verify(stage.database).lessons >= 1
        assert '"level": "error"' not in server.log()
