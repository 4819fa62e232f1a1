import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.controls.actor import COMMAND, Actor
from app.controls.keys import issue
from app.cycle.runner import run_cycle
from app.monitoring.alerts import AlertWatcher
from tests.support.rig import HOUR, METERED, ON_PAPER, START, ok, refused
from windbid.market.periods import MINUTE


def scrape(rig, **query):
    response = rig.http.get("/metrics", params=query)
    assert response.headers["content-type"].startswith("text/plain; version=0.0.4"), response.text
    return {
        (sample.name.removeprefix("windbid_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(response.text)
        for sample in family.samples
    }


def miss_gates(rig, *assets):
    for asset in assets:
        rig.put_asset(asset, ON_PAPER)
    rig.tick()
    rig.tick(START + 2 * HOUR)
    AlertWatcher(rig.service).check_all()


def test_alerts_come_in_pages_and_cleared_ones_only_as_history(rig):
    miss_gates(rig, "a", "b", "c")
    first = rig.get("/alerts", limit=2)
    rest = rig.get("/alerts", limit=2, cursor=first["next_cursor"])
    assert [alert["asset"] for alert in first["items"] + rest["items"]] == ["c", "b", "a"]
    assert rest["next_cursor"] is None
    assert (rig.get("/status")["alerts"], rig.get("/status")["alert_count"]) == (
        rig.get("/alerts")["items"],
        3,
    )
    refused(rig.http.get("/alerts?asset=nobody"), 404, "asset")

    rig.run(2)
    AlertWatcher(rig.service).check_all()
    assert rig.get("/alerts") == {"items": [], "next_cursor": None}
    (cleared,) = rig.get("/alerts", history=True, asset="b")["items"]
    assert cleared["cleared_at"] == "2025-11-10T14:50:00Z"


def test_a_key_for_one_asset_sees_no_other(open_rig, sqlite_url):
    owner = open_rig(sqlite_url)
    miss_gates(owner, "mine", "theirs")
    with owner.service.desk() as work:
        key = issue(work, "reader", ["mine"], Actor(COMMAND), can_write=False)
    rig = open_rig(sqlite_url, now=owner.clock.now)
    rig.http.headers["Authorization"] = f"Bearer {key}"
    assert [alert["asset"] for alert in rig.get("/alerts", history=True)["items"]] == ["mine"]
    assert [alert["asset"] for alert in rig.get("/status")["alerts"]] == ["mine"]
    assert scrape(rig)["assets", "autonomous"] == scrape(rig)["alerts_active", "missed_gate"] == 1
    for path in ("/alerts?asset=theirs", "/metrics?asset=theirs", "/assets/theirs/ledger.csv"):
        refused(rig.http.get(path), 403, "asset")


def test_every_replica_gives_the_ledgers_figures_with_paper_money_apart(rig, open_rig):
    rig.service.has_webhook = True
    rig.put_asset("paper", ON_PAPER)
    rig.put_asset("real", METERED)
    rig.tick()
    rig.run(4)
    ok(rig.post("/assets/real/data", rows=[{"delivery_start": "2025-11-10T12:00Z", "production_mwh": 7.0}]))

    found = scrape(rig)
    assert found == scrape(open_rig(rig.url, now=rig.clock.now))
    revenue_eur = sum(line["revenue_eur"] or 0 for line in rig.ledger("paper"))
    assert found["month_revenue_eur", "true"] == pytest.approx(revenue_eur)
    assert (found["month_production_mwh", "false"], found["month_unsold_periods", "false"]) == (7, 1)
    assert (found["cycles_total",], found["cycling",], found["feed_stale", "ImbalancePrice"]) == (5, 1, 0)
    assert found["webhook_messages", "offer", "pending"] == 2
    assert scrape(rig, asset="real")["month_periods", "true"] == 0


def test_the_first_cycles_duration_shows_while_it_runs(quick_rig):
    seen = []

    def slow_pull():
        quick_rig.clock.now += MINUTE
        seen.append(quick_rig.http.get("/metrics").text)

    run_cycle(quick_rig.service, slow_pull)
    assert "\nwindbid_cycle_duration_seconds 60.0\n" in seen[0]


def test_more_assets_add_no_series(quick_rig):
    assert scrape(quick_rig)["cycling",] == 0
    quick_rig.tick()
    series = scrape(quick_rig).keys()
    miss_gates(quick_rig, "a", "b")
    assert scrape(quick_rig).keys() == series


def test_the_uptime_route_needs_no_key_and_fails_when_cycles_stop(open_rig, sqlite_url):
    rig = open_rig(sqlite_url, api_key="main-key-of-the-test")
    del rig.http.headers["Authorization"]
    refused(rig.http.get("/metrics"), 401)
    refused(rig.http.get("/health/scheduler"), 503)
    rig.tick()
    rig.clock.now += 65 * MINUTE
    assert rig.get("/health/scheduler") == {"status": "ok"}
    rig.clock.now += MINUTE
    refused(rig.http.get("/health/scheduler"), 503)
