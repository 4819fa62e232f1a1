"""A real meter, connected as docs/connecting.md says, bids against recorded market data.

It runs for June 2025, and needs WINDBID_TEST_LONG=1. Add -s to see the figures.
"""

import csv
import gzip
from collections import Counter, defaultdict
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from app.delivery.webhooks import senders
from app.monitoring.alerts import AlertWatcher
from tests.support.processes import IS_LONG, stand_in
from tests.support.receiver import Receiver, webhook_settings
from tests.support.rig import DAY, HOUR, ok
from windbid.market.periods import MINUTE, iso
from windbid.sources.energinet.client import Energinet

pytestmark = pytest.mark.skipif(not IS_LONG, reason="runs a month: set WINDBID_TEST_LONG=1")

DAYS = 30
FIRST_CYCLE = datetime(2025, 5, 31, 22, 50, tzinfo=UTC)
TO_THE_GATE = 10 * MINUTE
STEP = timedelta(seconds=5)
COLUMNS = {"columns": ["time=HourUTC", "production_mwh=OnshoreWindMWh"]}
# From each day's first cycle on. The receiver answers 503, or with 0 takes the offer and drops the connection.
OUTAGES = [
    (3 * HOUR, 3 * HOUR + 4 * MINUTE, 503),
    (7 * HOUR, 7 * HOUR + MINUTE / 2, 0),
    (
        11 * HOUR - 30 * MINUTE,
        14 * HOUR + TO_THE_GATE - MINUTE / 3,
        503,
    ),  # over three gates, and nearly a fourth
]


def receiver_status(now):
    return next((status for first, end, status in OUTAGES if first <= (now - FIRST_CYCLE) % DAY < end), 200)


class Meter:
    """Uploads the recording's rows as they are, each a day after its hour has ended."""

    def __init__(self, shared):
        with gzip.open(shared / "data/energinet/ProductionMunicipalityHour.csv.gz", "rt") as file:
            self._header, *self._rows = file.readlines()
        self._sent_until = ""
        rows = csv.DictReader([self._header, *self._rows])
        self.readings_mwh = {f"{row['HourUTC']}Z": row["OnshoreWindMWh"] for row in rows}

    def upload(self, rig):
        until = iso(rig.clock.now - DAY - HOUR)
        file = self._header + "".join(row for row in self._rows if self._sent_until <= row < until)
        ok(rig.http.post("/assets/syddjurs/data/file", params=COLUMNS, content=file))
        self._sent_until = until


def send_until_the_gate(rig, receiver, sender, watch):
    """Do what `serve` does between a cycle and its gate, on the set clock."""
    gate = rig.clock.now + TO_THE_GATE
    while rig.clock.now <= gate:
        receiver.status = receiver_status(rig.clock.now)
        sender.send()
        watch.check_deliveries()
        if receiver.status == 200 and rig.line("syddjurs", gate + HOUR)["confirmed"]:
            return
        rig.clock.now += STEP


def test_a_real_meter_bids_and_a_receiver_with_outages_gets_every_offer_it_can(shared, open_rig, sqlite_url):
    rig, meter = open_rig(sqlite_url, now=FIRST_CYCLE, has_webhook=True), Meter(shared)
    cycles = [FIRST_CYCLE + hours * HOUR for hours in range(24 * DAYS)]
    rig.put_asset("syddjurs", {"capacity_mw": 17, "autonomous": True, "meter_delay_hours": 24})
    with (
        stand_in(shared, "--now", f"{FIRST_CYCLE:%Y-%m-%dT%H:%M}") as controls,
        closing(Energinet(str(controls.base_url))) as energinet,
        Receiver() as receiver,
        Receiver() as pager,
    ):
        offers, alerts = senders(rig.service, webhook_settings(receiver, pager))
        watch, lateness = AlertWatcher(rig.service, has_webhook=True), []
        receiver.before_answer = lambda _: lateness.append(rig.clock.now - cycle - TO_THE_GATE)
        for cycle in cycles:
            rig.clock.now = cycle
            controls.put("/_clock", json={"now": f"{cycle:%Y-%m-%dT%H:%M}"}).raise_for_status()
            meter.upload(rig)
            rig.tick(cycle, energinet)
            watch.check_all()
            send_until_the_gate(rig, receiver, offers, watch)
            alerts.send()

    lines = rig.ledger("syddjurs")
    assert [(line["offered_at"], line["status"]) for line in lines] == [(iso(at), "offered") for at in cycles]
    could_arrive = [
        any(receiver_status(at + step * STEP) == 200 for step in range(TO_THE_GATE // STEP)) for at in cycles
    ]
    assert could_arrive.count(False) == 3 * DAYS
    assert [line["delivery"]["state"] for line in lines] == [
        "delivered" if can else "expired" for can in could_arrive
    ]
    assert [(call.id, call.data["offer_mwh"]) for call in receiver.accepted] == [
        (line["delivery"]["id"], line["offer_mwh"]) for line in lines if line["confirmed"]
    ]
    assert max(lateness) < timedelta(0)
    assert {call.signature for call in receiver.calls + pager.calls} == {"valid"}
    versions = defaultdict(set)
    for call in receiver.calls:
        versions[call.data["delivery_start"]].add((call.id, call.body))
    assert [len(each) for each in versions.values()] == [1] * len(cycles)

    told = Counter((call.data["kind"], call.type) for call in pager.calls)
    assert (
        told["undelivered_offer", "alert.started"] == told["undelivered_offer", "alert.cleared"] == 2 * DAYS
    )
    assert {kind for kind, _ in told} <= {"undelivered_offer", "stale_feed"}  # the recording has gaps

    settled = list(csv.DictReader(rig.http.get("/assets/syddjurs/ledger.csv").text.splitlines()))
    assert len(settled) == len(cycles) - 27  # the rest are ahead, or await the meter
    for row, can in zip(settled, could_arrive, strict=False):
        assert float(row["production_mwh"]) == pytest.approx(
            float(meter.readings_mwh[row["start_utc"]]), abs=1e-6
        )
        assert (row["sold_mwh"], row["unconfirmed"]) == (row["offer_mwh"] if can else "0", "false")
    money = rig.get("/status")["assets"][0]["all_time"]
    assert sum(float(row["gain_eur"]) for row in settled) == pytest.approx(money["gain_eur"], abs=0.01)
    gains_eur = [float(row["gain_eur"]) for row, can in zip(settled, could_arrive, strict=False) if can]
    print(  # noqa: T201 - the figures in docs/connecting.md
        f"\n{len(lines)} offers, {len(receiver.accepted)} delivered, {len(receiver.calls)} requests\n{told}\n{money}\n"
        f"Where the offer arrived, the gain is {sum(gains_eur):.0f} EUR, and {min(gains_eur):.0f} in the worst hour"
    )
