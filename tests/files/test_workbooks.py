"""What a workbook shows is what is read."""

import io
import zipfile
from datetime import date, time, timedelta

import openpyxl
import pytest
import xlsxwriter

from tests.files.samples import AUTUMN, farm, iso, refusal, text, workbook

HOUR = timedelta(hours=1)
TIMES = [iso(AUTUMN + at * HOUR) for at in range(2)]
QUARTERS = [iso(AUTUMN + at * HOUR / 4) for at in range(4)]


def edited(rows, merge=(), formats=None):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merge:
        book.active.merge_cells(cells)
    for column, number_format in (formats or {}).items():
        for cell in book.active[column][1:]:
            cell.number_format = number_format
    book.save(saved)
    return saved.getvalue()


def by_xlsxwriter(results, formula_heading="production_mwh", other_heading="raw"):
    saved = io.BytesIO()
    with xlsxwriter.Workbook(saved) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["time", formula_heading, other_heading])
        for row, result in enumerate(results, 1):
            sheet.write_row(row, 0, [TIMES[row - 1], None, 7])
            sheet.write_formula(row, 1, f"=C{row + 1}/1000", None, result)
    return saved.getvalue()


def replaced(content, old, new):
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as before, zipfile.ZipFile(saved, "w") as after:
        for name in before.namelist():
            after.writestr(name, before.read(name).replace(old, new))
    return saved.getvalue()


def readings(content, **options):
    return [row.production_mwh for row in farm(content, **options)]


@pytest.mark.parametrize(
    "content",
    [
        by_xlsxwriter([0, 0]),
        by_xlsxwriter(["", ""]),
        edited([["time", "production_mwh", "raw"], [TIMES[0], 5, 5000], [TIMES[1], "=C3/1000", 7000]]),
        edited([["time", "production_mwh"], ["=DATE(2024,10,26)", 5]]),
    ],
    ids=["XlsxWriter", "XlsxWriter, empty", "openpyxl", "a time"],
)
def test_a_formula_that_was_never_calculated_is_refused(content):
    assert "save it and try again" in refusal(farm, content)


def test_a_formula_with_a_result_is_read_even_if_that_is_zero():
    assert readings(by_xlsxwriter([0, 7])) == [0, 7]
    assert readings(replaced(by_xlsxwriter([0, 0]), b' fullCalcOnLoad="1"', b"")) == [0, 0]


def test_a_formula_in_a_column_that_is_not_read_does_no_harm():
    assert readings(by_xlsxwriter([0, 0], "note", "production")) == [7, 7]


PARTS = ["North", "South", "Total"]
BODY = [[moment, "1000", "2000", "3000"] for moment in TIMES]
MERGED = {
    "time above": edited([["time", "Production (kWh)"], [None, *PARTS], *BODY], ["A1:A2", "B1:D1"]),
    "time below": edited([[None, "Production (kWh)"], ["time", *PARTS], *BODY], ["B1:D1"]),
    "time in both": edited([["time", "Production (kWh)"], ["UTC", *PARTS], *BODY], ["B1:D1"]),
    "saved as CSV": text([["", *PARTS], *BODY], ["time", "Production (kWh)", "", ""]),
}


@pytest.mark.parametrize("form", MERGED)
def test_a_heading_merged_over_several_columns_is_refused_until_one_is_chosen(form):
    message = refusal(farm, MERGED[form])
    assert all(part in message for part in PARTS)
    assert readings(MERGED[form], columns="production_mwh=Total") == [3, 3]
    assert readings(MERGED[form], columns="production_mwh=Production (kWh) South") == [2, 2]


@pytest.mark.parametrize("above", [["Forecast"], [None, "Forecast"], ["Kind", "Forecast"]])
def test_a_title_is_no_merged_heading(above):
    content = edited([above, ["time", "production", "wind speed"], [TIMES[0], 5, 9]])
    assert farm(content)[0][1:3] == (None, 5)


def test_dates_beside_numbered_hours_are_read():
    content = edited([["Date", "Hour", "production"], [date(2024, 10, 26), 0, 5], [None, 1, 3]], ["A2:A3"])
    assert [row.start.hour for row in farm(content, timezone="UTC")] == [0, 1]


def test_a_line_break_in_a_heading_is_a_space():
    content = workbook(data=[["time", "Production_x000D_\n(MWh)", "forecast"], [TIMES[0], 5, 6]])
    assert farm(content)[0][1:3] == (6, 5)


@pytest.mark.parametrize(
    ("number_format", "value"),
    [('0.0 "MW"', 4.0), (r"0.0\ \M\W", 4), ('#,##0" kWh"', 1000), ('0.0,"MW"', 4000), ("0.00", 1)],
)
def test_a_unit_in_the_number_format_is_believed(number_format, value):
    content = edited(
        [["time", "production"], *([each, value] for each in QUARTERS)], formats={"B": number_format}
    )
    assert readings(content) == [4]


@pytest.mark.parametrize(("midnight", "number_format"), [(timedelta(days=1), "[h]:mm"), (1, "h:mm")])
def test_a_date_may_be_merged_down_its_hours_and_a_time_may_be_24(midnight, number_format):
    rows = [
        ["Date", "Time", "production"],
        [date(2024, 10, 26), time(23), 5],
        [None, midnight, 3],
        [date(2024, 10, 27), time(1), 4],
        [None, time(2), 2],
    ]
    read = farm(edited(rows, ["A2:A3", "A4:A5"], {"B": number_format}), timezone="UTC", time_marks="end")
    assert [(row.start, row.production_mwh) for row in read] == [
        (AUTUMN + at * HOUR, mwh) for at, mwh in enumerate([5, 3, 4, 2], 2)
    ]


def test_the_strict_format_is_refused_by_name():
    usual = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    content = replaced(by_xlsxwriter([1]), usual, b"http://purl.oclc.org/ooxml/spreadsheetml/main")
    assert "Strict Open XML" in refusal(farm, content)
