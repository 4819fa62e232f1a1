import csv
import re
from datetime import UTC, datetime

import pytest

from app.delivery import outbox
from app.reports import exports
from tests.support.rig import HOUR, METERED, NOON, ON_PAPER, PENALTIES, START, jsonable, ok, refused
from windbid.market.periods import MINUTE, iso


def download(rig, name, asset="default", separator=",", **query):
    response = rig.http.get(f"/assets/{asset}/{name}.csv", params=jsonable(query))
    assert response.headers["content-type"].startswith("text/csv"), response.text
    assert response.headers["content-disposition"] == f'attachment; filename="{asset}-{name}.csv"'
    return list(csv.DictReader(response.text.splitlines(), delimiter=separator))


def test_the_schedule_tells_autumns_two_hours_apart_and_gives_power_and_energy(rig, monkeypatch):
    monkeypatch.setattr(exports, "PAGE_PERIODS", 2)
    rig.put_asset(period_minutes=15, strategy={"name": "forecast"})
    starts = [datetime(2025, 10, 26, 0, tzinfo=UTC) + quarters * 15 * MINUTE for quarters in range(6)]
    for start in starts:
        ok(rig.offer(start, forecast_mwh=2.5))

    rows = download(rig, "schedule")
    assert [row["start_utc"] for row in rows] == list(map(iso, starts))
    assert (rows[0]["start_danish"], rows[3]["end_danish"]) == (
        "2025-10-26T02:00:00+02:00",
        "2025-10-26T02:00:00+01:00",
    )
    assert {(row["offer_mw"], row["offer_mwh"], row["status"]) for row in rows} == {("10", "2.5", "offered")}
    assert download(rig, "schedule", **{"from": starts[1], "to": starts[4]}) == rows[1:4]


def test_the_ledger_has_the_settled_money_and_marks_what_may_not_be_real(quick_rig):
    rig = quick_rig
    rig.service.has_webhook = rig.service.simulated = True
    rig.put_asset("paper", ON_PAPER)
    rig.put_asset("real", METERED)
    rig.tick()
    with rig.database.write() as connection:
        outbox.claim(connection, "offer", START, START, 10, NOON)  # an attempt that gets no answer
    rig.tick(START + 4 * HOUR)
    readings = [{"delivery_start": NOON + hours * HOUR, "production_mwh": 7.0} for hours in range(2)]
    ok(rig.post("/assets/real/data", rows=readings))

    def marks(asset):
        names = ("status", "unconfirmed", "paper", "simulated", "price_basis")
        return [" ".join(row[name] for name in names) for row in download(rig, "ledger", asset)]

    assert marks("real") == ["offered true false true day_ahead", "missed false false true day_ahead"]
    assert marks("paper") == ["offered false true true day_ahead", "missed false true true day_ahead"]
    for row, line in zip(download(rig, "ledger", "real"), rig.ledger("real")[:2], strict=True):
        for name in ("offer_mwh", "production_mwh", "revenue_eur", "deviation_cost_eur", "forecast_cost_eur"):
            assert float(row[name]) == pytest.approx(line[name], abs=1e-6)
        assert float(row["imbalance_mwh"]) == pytest.approx(7 - line["offer_mwh"], abs=1e-6)
    assert [row["delivery"] for row in download(rig, "schedule", "real")] == [
        "pending",
        "",
        "",
        "",
        "pending",
    ]


def test_no_cell_is_a_formula_and_a_danish_spreadsheet_gets_its_own_marks(quick_rig):
    rig = quick_rig
    rig.put_asset(features=["forecast", "=1+1"])
    ok(rig.offer(forecast_mwh=40, features={"=1+1": 1}))
    ok(rig.post(f"/assets/default/offers/{iso(NOON)}/override", offer_mwh=41.5, reason='=HYPERLINK("x");,'))
    ok(rig.settle(production_mwh=40.25, **PENALTIES))

    for name in ("schedule", "ledger"):
        (row,) = download(rig, name, separator=";", decimal="comma")
        assert all(re.fullmatch(r"|-?\d+(,\d+)?|\w[\w:+-]*", cell) for cell in row.values()), row
    assert (row["imbalance_mwh"], row["revenue_eur"], row["price_basis"]) == ("-1,25", "", "caller")


def test_a_bad_request_is_refused_before_the_file_begins(quick_rig):
    quick_rig.put_asset()
    assert quick_rig.http.get("/assets/default/ledger.csv").text.count("\r\n") == 1
    refused(quick_rig.http.get("/assets/nobody/ledger.csv"), 404, "asset")
    refused(quick_rig.http.get("/assets/default/schedule.csv?from=2025-01-01T00:00"), 422, "from")
    refused(
        quick_rig.http.get("/assets/default/schedule.csv?from=2025-02-01T00:00Z&to=2025-01-01T00:00Z"), 422
    )
