"""Trades in a file, and what a dry run shows of them."""

import io
from datetime import datetime

import pytest
from openpyxl import Workbook

from tests.support.markets import AFTERNOON, report, trade
from tests.support.rig import CALLER_DRIVEN, ok, refused

URL = "/assets/default/trades"
HEADER = "id,delivery_start,market,volume_mwh,price\n"
GOOD = "a,2025-11-11T14:00Z,day_ahead,10,50\n"
FIELDS = ("id", "delivery_start", "delivery_end", "market", "volume_mwh", "price")


@pytest.fixture
def farm(quick_rig):
    quick_rig.put_asset(base=CALLER_DRIVEN, settlement="single_price")
    return quick_rig


def upload(rig, content, content_type="text/csv", **query):
    return rig.http.post(URL, content=content, params=query, headers={"Content-Type": content_type})


def workbook():
    book, saved = Workbook(), io.BytesIO()
    for cells in (
        ["Our trades"],
        ["Trade ID", "Delivery start", "Delivery end", "Market", "Volume (MWh)", "Price (EUR/MWh)"],
        [
            4711,
            datetime.fromisoformat("2025-11-11 15:00"),
            datetime.fromisoformat("2025-11-11 17:00"),
            "DA",
            10,
            50,
        ],
        ["007", datetime.fromisoformat("2025-11-11 15:00"), None, "IDA1", -3.5, -20.25],
    ):
        book.active.append(cells)
    book.save(saved)
    return saved.getvalue()


SAVED_FILES = {
    "plain": lambda: (
        "id,delivery_start,delivery_end,market,volume_mwh,price\n"
        "4711,2025-11-11T14:00Z,2025-11-11T16:00Z,day_ahead,10,50\n007,2025-11-11T14:00Z,,ida1,-3.5,-20.25\n"
    ),
    "danish, with sides": lambda: (
        "Id;Start;End;Marked;Køb/salg;Mængde MWh;Pris\r\n"
        "4711;11.11.2025 15:00;11.11.2025 17:00;Day-ahead;Salg;10;50\r\n"
        "007;11.11.2025 15:00;;IDA 1;Køb;3,5;-20,25\r\nI alt;;;;;13,5;\r\n"
    ).encode("cp1252"),
    "workbook": workbook,
}


@pytest.mark.parametrize("kind", SAVED_FILES)
def test_a_file_is_read_as_people_save_it_and_only_once(farm, kind):
    added = [ok(upload(farm, SAVED_FILES[kind](), timezone="Europe/Copenhagen"))["added"] for _ in range(2)]
    assert added == [2, 0]
    assert [tuple(each[name] for name in FIELDS) for each in farm.get(URL)["items"]] == [
        ("007", "2025-11-11T14:00:00Z", "2025-11-11T15:00:00Z", "ida1", -3.5, -20.25),
        ("4711", "2025-11-11T14:00:00Z", "2025-11-11T16:00:00Z", "day_ahead", 10, 50),
    ]


def test_a_bad_row_is_named_and_nothing_is_stored(farm):
    for bad, status, cause in (
        ("b,2025-11-11T14:00Z,ida4,1,50", 422, "is not one of day_ahead"),
        ("b,2025-11-11T14:00Z,ida1,,50", 422, "is needed"),
        ("b,2025-11-11T14:00Z,ida1,1,", 422, "price is missing"),
        ("b,2025-11-11T14:10Z,ida1,1,50", 422, "the trade 'b'"),
        ("b,2025-11-11T08:00Z,ida3,1,50", 422, "only from 12:00"),
        ("b,2025-10-26 02:00,ida1,1,50", 422, "Add the offset, such as"),
        (",2025-11-11T14:00Z,ida1,1,50", 422, "id ''"),
        ("1.23457E+17,2025-11-11T14:00Z,ida1,1,50", 422, "rounded by a spreadsheet"),
        ("a,2025-11-11T14:00Z,day_ahead,11,50", 409, "another volume_mwh"),
    ):
        answer = upload(farm, f"{HEADER}{GOOD}\n{bad}\n", timezone="Europe/Copenhagen")
        assert answer.status_code == status, answer.text
        assert answer.json()["error"]["message"].startswith("the file, row 4")
        assert cause in answer.json()["error"]["message"]
    assert farm.get(URL)["items"] == []


def test_what_could_be_misread_is_refused(farm):
    for content, query, cause in (
        (HEADER.replace("_mwh", " MW") + GOOD, {}, "no column volume_mwh"),
        (HEADER.replace("_mwh", " MW") + GOOD, {"columns": "volume_mwh=volume MW"}, "must be in MWh"),
        (HEADER + GOOD, {"unit": "mw"}, "does not apply"),
        (HEADER.replace("price", "price DKK") + GOOD, {}, "must be in EUR"),
        (f"side,{HEADER}long,{GOOD}", {}, "not buy or sell"),
        ('{"items": []}', {}, "application/json"),
        (f"--x\r\nContent-Disposition: form-data\r\n\r\n{HEADER}{GOOD}--x--", {}, "not in a form"),
    ):
        answer = upload(farm, content, **query)
        assert (answer.status_code, cause in answer.text) == (422, True), answer.text
    refused(report(farm, trade("a", "ida9", 1, 50)), 422, "items.0.market")


def test_a_dry_run_shows_what_a_correction_would_move_and_keeps_nothing(farm):
    ok(upload(farm, HEADER + GOOD))
    ok(farm.settle(AFTERNOON, production_mwh=7.5, forward_price=50, imbalance_price=20))
    late, stored = HEADER + "b" + "[" * 100 + ",2025-11-11T14:00Z,ida1,-3,-20\n", farm.dump()
    refused(upload(farm, late), 409, "correction")
    as_json = {"items": [trade("b", "ida1", -3, -20, "2025-11-11T14:00Z")]}
    for answer, after in (
        (upload(farm, late, correction=True, dry_run=True), (7, 570)),
        (farm.http.post(f"{URL}?correction=true&dry_run=true", json=as_json), (7, 570)),
        (farm.http.delete(f"{URL}/a?correction=true&dry_run=true"), (0, 150)),
    ):
        (change,) = ok(answer)["changes"]
        assert tuple(change["before"].values()) == pytest.approx((10, 450))
        assert tuple(change["after"].values()) == pytest.approx(after)
    assert farm.dump() == stored
    assert ok(upload(farm, late, correction=True))["corrected"] == 1
