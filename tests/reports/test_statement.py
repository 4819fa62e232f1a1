import csv
import io
from datetime import UTC, datetime

import pytest
from openpyxl import load_workbook
from sqlalchemy import text

from app.audit.differences import DifferenceError
from app.audit.verify import verify
from tests.support.rig import DAY, HOUR, METERED, NOON, ON_PAPER, PENALTIES, ok, refused
from windbid.market.periods import MINUTE

OCTOBER = datetime(2025, 9, 30, 22, tzinfo=UTC)
HOURS = 31 * 24 + 1  # the clocks go back on the 26th
AS_FORECAST = {"strategy": {"name": "forecast"}}
PRICES = {"forward_price": 50, "imbalance_price": 20}


def to_the_cent(eur):
    return pytest.approx(eur, abs=0.001)


def ledger_sums(rig, asset, first, end):
    """Add up the exported ledger, by whether it is on paper."""
    exported = rig.http.get(f"/assets/{asset}/ledger.csv", params={"from": first, "to": end}).text
    sums = {}
    for row in csv.DictReader(io.StringIO(exported)):
        own = sums.setdefault(row["paper"] == "true", {})
        amounts = {
            name: row[name]
            for name in ("sold_mwh", "production_mwh", "revenue_eur", "gain_eur", "corrections")
        }
        for name, cell in (
            amounts | {"periods": 1, "unconfirmed_periods": row["unconfirmed"] == "true"}
        ).items():
            own[name] = own.get(name, 0) + float(cell or 0)
    return sums


def assert_equals_the_ledger(rig, month, next_month):
    found = rig.get("/statement", month=month)
    totals = {False: [], True: []}
    for line in found["assets"]:
        sums = ledger_sums(rig, line["asset"], f"{month}-01", f"{next_month}-01").get(
            line["paper"], {"periods": 0}
        )
        assert {name: line[name] for name in sums} == to_the_cent(sums)
        totals[line["paper"]].append(sums.get("revenue_eur", 0))
    assert found["total"]["revenue_eur"] == to_the_cent(sum(totals[False]))
    assert (found["paper_total"] or {"revenue_eur": 0})["revenue_eur"] == to_the_cent(sum(totals[True]))
    verify(rig.database)
    return found


def trade(rig, asset, starts):
    rig.put_asset(asset, settlement="single_price", imbalance_fee_eur_per_mwh=0.133, period_minutes=15)
    periods = [{"asset": asset, "delivery_start": start} for start in starts]
    ok(
        rig.post(
            "/offer/batch", items=[each | {"forecast_mwh": n % 23 / 1.1} for n, each in enumerate(periods)]
        )
    )
    outcomes = [
        each
        | {"production_mwh": n % 19 / 0.9, "forward_price": n % 97 / 0.7 - 9, "imbalance_price": n % 89 / 0.3}
        for n, each in enumerate(periods)
    ]
    ok(rig.post("/settle/batch", items=outcomes))


def test_a_month_with_a_clock_change_a_correction_and_an_archived_asset_equals_its_ledger(rig):
    trade(rig, "kept", [OCTOBER + hour * HOUR for hour in range(-2, HOURS + 2)])
    trade(rig, "retired", [OCTOBER + 25 * DAY + quarter * 15 * MINUTE for quarter in range(100)])
    before_eur = rig.get("/statement", month="2025-10")["total"]["revenue_eur"]
    ok(rig.settle(OCTOBER, asset="kept", production_mwh=3.21, correction=True))
    assert ok(rig.http.delete("/assets/retired"))["outcome"] == "archived"
    for sold_mwh in (1, 2):
        ok(rig.settle(OCTOBER + 25 * DAY + 2 * HOUR, asset="retired", sold_mwh=sold_mwh, correction=True))

    found = assert_equals_the_ledger(rig, "2025-10", "2025-11")
    lines = [
        (line["asset"], line["archived"], line["periods"], line["corrections"]) for line in found["assets"]
    ]
    assert lines == [("kept", False, HOURS, 1), ("retired", True, 100, 2)]
    assert (found["from"], found["to"]) == ("2025-09-30T22:00:00Z", "2025-10-31T23:00:00Z")
    assert 0 != found["total"]["corrections_eur"] == to_the_cent(found["total"]["revenue_eur"] - before_eur)


def small_month(rig):
    """Sell 6 and produce 7; settle a second period on penalties, and leave a third open."""
    rig.put_asset("007", settlement="single_price", imbalance_fee_eur_per_mwh=0.5, **AS_FORECAST)
    for hour in range(3):
        ok(rig.offer(NOON + hour * HOUR, asset="007", forecast_mwh=6))
    ok(rig.settle(asset="007", production_mwh=7, **PRICES))
    ok(rig.settle(NOON + HOUR, asset="007", production_mwh=2, **PENALTIES))


def test_revenue_is_split_and_what_is_left_out_of_it_is_named(quick_rig):
    small_month(quick_rig)
    found = quick_rig.get("/statement")
    assert {name: size for name, size in found["total"].items() if size} == {
        "markets": {"continuous": {"periods": 2, "sold_mwh": 12, "sales_eur": 300, "stand_in_periods": 0}},
        "periods": 2,
        "sold_mwh": 12,
        "production_mwh": 9,
        "imbalance_mwh": -3,
        "sales_eur": 300,
        "imbalance_eur": 20,
        "fees_eur": 0.5,
        "revenue_eur": 319.5,
        "unpriced_periods": 1,
        "unsettled_periods": 1,
        "unsettled_offer_mwh": 6,
    }
    assert (found["month"], found["paper_total"], len(found["notes"])) == ("2025-11", None, 3)
    assert quick_rig.get("/statement", month="2025-12")["assets"] == []


def test_the_action_record_says_who_restated_money(quick_rig):
    small_month(quick_rig)
    sale = {"asset": "007", "delivery_start": NOON, "sold_mwh": 7, "correction": True}
    for path in ("/settle/preview", "/settle", "/settle"):
        ok(quick_rig.post(path, **sale))
    file = b"time,production_mwh\n2025-11-10T12:00:00Z,8\n"
    ok(quick_rig.http.post("/assets/007/data/file?correction=true&period_minutes=60", content=file))
    assert [
        (each["kind"], each["actor"], each["details"]) for each in quick_rig.get("/actions")["items"]
    ] == [
        ("correct", "local", {"periods": 1}),
        ("correct", "local", {"delivery_start": "2025-11-10T12:00:00Z", "from_eur": 319.5, "to_eur": 350}),
        ("create", "local", {}),
    ]


def test_an_asset_that_goes_from_paper_to_real_keeps_the_two_apart(rig):
    rig.put_asset(base=ON_PAPER, imbalance_fee_eur_per_mwh=1)
    rig.tick()
    rig.run(1)
    rig.put_asset(base=METERED, imbalance_fee_eur_per_mwh=1)
    rig.run(5)
    ok(rig.settle(NOON + 2 * HOUR, production_mwh=7, forward_price=40))
    ok(rig.settle(NOON + 3 * HOUR, production_mwh=7))
    rig.run(1)
    found = assert_equals_the_ledger(rig, "2025-11", "2025-12")
    real, paper = found["assets"]
    assert (paper["paper"], paper["periods"], paper["unconfirmed_periods"]) == (True, 1, 0)
    assert (real["periods"], real["unconfirmed_periods"], real["day_ahead_periods"]) == (2, 2, 1)
    assert real["unconfirmed_revenue_eur"] == real["revenue_eur"] == found["total"]["revenue_eur"] != 0
    assert real["unsettled_periods"] == sum(line["settled_at"] is None for line in rig.ledger())
    (status,) = rig.get("/status")["assets"]
    for span in ("last_30_days", "all_time"):
        assert (status[span]["periods"], status[span]["revenue_eur"]) == (2, to_the_cent(real["revenue_eur"]))
    assert 'windbid_month_periods{paper="true"} 1.0' in rig.http.get("/metrics").text
    sheets = load_workbook(io.BytesIO(rig.http.get("/statement.xlsx").content)).sheetnames
    assert sheets == ["Real money", "On paper", "Notes"]


def test_each_form_has_the_same_figures_and_says_what_is_simulated(quick_rig):
    small_month(quick_rig)
    quick_rig.service.simulated = True
    answer = quick_rig.http.get("/statement.csv", params={"decimal": "comma"})
    rows = list(csv.DictReader(io.StringIO(answer.text), delimiter=";"))
    assert [(row["asset"], row["revenue_eur"], row["simulated"]) for row in rows] == [
        ("007", "319,5", "true"),
        ("total", "319,5", "true"),
    ]
    assert "statement-2025-11-simulated.csv" in answer.headers["content-disposition"]
    sheet = load_workbook(io.BytesIO(quick_rig.http.get("/statement.xlsx").content)).active
    line = dict(zip(*list(sheet.values)[:2], strict=True))
    assert (sheet.title, line["asset"], line["revenue_eur"]) == ("Simulated money", "007", 319.5)
    page = quick_rig.http.get("/statement.html").text
    assert (page.count(">319.50</td>"), "Simulated money" in page, "Real money" in page) == (
        2,
        True,
        False,
    )


@pytest.mark.parametrize("month", ["2025-13", "2025-1", "2025-10-01", "0000-01", "2025-10\n"])
def test_a_bad_month_is_refused(quick_rig, month):
    assert "2025-10" in refused(quick_rig.http.get("/statement", params={"month": month}), 422, "month")


@pytest.mark.parametrize(
    ("change", "report"),
    [
        ("UPDATE totals SET fees_eur = fees_eur + 0.01", "totals of 2025-11-.*: fees_eur"),
        ("UPDATE totals SET paper = true", "paper totals of 2025-11-.*: periods"),
        ("UPDATE periods SET corrections_eur = 1 WHERE revenue_eur > 0", "T12.*corrections_eur"),
    ],
)
def test_verify_finds_a_statement_that_differs_from_the_ledger(quick_rig, change, report):
    small_month(quick_rig)
    with quick_rig.database.write() as connection:
        connection.execute(text(change))
    with pytest.raises(DifferenceError, match=report):
        verify(quick_rig.database)
