"""What is ambiguous or wrong is refused with the file, the row and the cause."""

import gzip
from datetime import UTC, datetime

import pytest
from pydantic import ValidationError

from tests.files.samples import HEADINGS, danish, farm, refusal, rows, table, text, workbook
from windbid.errors import InvalidInputError
from windbid.files import ReadOptions, Source

CLEAN = text(rows())


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        (0, "yesterday", "is not a date and time"),
        (0, "2024-02-30T00:00:00Z", "is not a date and time"),
        (0, "0024-10-26T22:00:00Z", "from 1990 to 2100"),
        (0, "", "is not a date and time"),
        (0, "2024-10-26T22:07:00Z", "not on the grid of 60-minute periods"),
        (0, "2024-10-26T20:00:00Z", "is also in row 2, with another production_mwh"),
        (0, "2042-10-26T22:00:00Z", "is the date wrong?"),
        (0, "2024-10-26 22:00", "--timezone Europe/Copenhagen"),
        (0, "26/10/2024 22:00", "is written differently from"),
        (1, "#DIV/0!", "production_mwh '#DIV/0!' is not a number"),
        (1, "1_0", "is not a number"),
        (1, "(-2)", "is not a number"),
        (1, "inf", "is infinite"),
        (1, "2,5", "the header has 5 cells and this row 6"),
        (1, '"2,5"', "does not follow the decimal mark"),
        (1, '"1,234"', "a decimal mark or a thousands separator"),
        (1, '"2.5', "a quotation mark is not closed"),
        (1, "2500", "is it in kWh?"),
        (4, "2e6", "is beyond ±1,000,000 EUR/MWh"),
    ],
)
def test_a_bad_cell_is_named_with_its_row(column, cell, cause):
    body = rows()
    body[2][column] = cell
    message = refusal(table, text(body), capacity_mw=100)
    assert message.startswith("farm.csv, row 4: ")
    assert cause in message


def test_bad_rows_are_counted_and_named_as_an_editor_numbers_them():
    body = rows()
    body[0][0] = "soon"
    for row in body[5:]:
        row[2] = "x"
    lines = refusal(table, "Title\n\n" + text(body)).splitlines()
    assert lines[0] == "farm.csv: 26 bad rows"
    assert lines[1].startswith("  row 4: time 'soon'")
    assert lines[2] == "  row 9: forecast_mwh 'x' is not a number"
    assert lines[21] == "  and 6 more"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        ("\n\n", "holds no table"),
        (text([]), "no rows below the header"),
        (CLEAN[:-12], "row 31: the header has 5 cells and this row 3"),
        (b"\xd0\xcf\x11\xe0abc", "old .xls workbook"),
        ('{"records": []}', "this is JSON"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged or cut short"),
        (workbook(a=[HEADINGS])[:-50], "the workbook is damaged"),
        (workbook(a=[HEADINGS, *rows()], b=[HEADINGS, *rows()]), "--sheet NAME"),
        (CLEAN.replace("forecast_mwh", "guess"), "--column forecast_mwh=NAME"),
        (CLEAN.replace("forecast_mwh", "Production MWh"), "could both be production_mwh"),
        (text(rows(minutes=10)), "must cover 5, 15, 30 or 60"),
        (text(rows(minutes=1440)), "rows are 1440 minutes apart"),
        (text(rows(count=8) + rows(minutes=15, count=80)[32:]), "rows cover 60 and 15 minutes"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_fault_of_the_whole_file_is_named(content, cause):
    assert cause in refusal(table, content)


def test_prices_in_kroner_are_refused():
    content = CLEAN.replace("forward_price", "Spot DKK")
    assert "must be in EUR/MWh" in refusal(table, content, columns="forward_price=Spot DKK")


@pytest.mark.parametrize(("order", "month", "day"), [("dmy", 2, 1), ("mdy", 1, 2)])
def test_an_unclear_date_order_must_be_stated(order, month, day):
    content = "time,production\n01/02/2024 10:00,5\n"
    assert "--date-order dmy" in refusal(farm, content, timezone="UTC")
    assert farm(content, timezone="UTC", date_order=order)[0].start == datetime(
        2024, month, day, 10, tzinfo=UTC
    )


@pytest.mark.parametrize(("cell", "sign"), [("1.234", 1), ("–1.234", -1), ("(1.234)", -1)])
@pytest.mark.parametrize(("mark", "value"), [("point", 1.234), ("comma", 1234)])
def test_an_unclear_decimal_mark_must_be_stated(cell, sign, mark, value):
    content = f"time;production\n2024-01-01T00:00Z;{cell}\n"
    assert "--decimal comma" in refusal(farm, content)
    assert farm(content, capacity_mwh=1e4, decimal=mark)[0].production_mwh == sign * value


def test_a_repeated_hour_given_once_is_refused():
    body = rows(time=danish("%Y-%m-%d %H:%M"))
    del body[5]
    message = refusal(table, text(body), timezone="Europe/Copenhagen")
    assert "row 6: time '2024-10-27 02:00' occurs twice" in message


def test_a_skipped_hour_is_refused():
    message = refusal(farm, "time,production\n2024-03-31 02:00,1\n", timezone="Europe/Copenhagen")
    assert "row 2: time '2024-03-31 02:00' does not exist" in message


@pytest.mark.parametrize(
    "options",
    [
        {"timezone": "Denmark"},
        {"timezone": "Europe"},
        {"encoding": "rot13"},
        {"encoding": "idna"},
        {"period_minutes": 7},
        {"columns": "time"},
        {"columns": ["time=a", "time=b"]},
        {"unit": "gwh"},
    ],
)
def test_a_bad_option_is_refused(options):
    with pytest.raises(ValidationError, match=next(iter(options))):
        ReadOptions(**options)


@pytest.mark.parametrize(("name", "cause"), [("gone.csv", "no such file"), ("", "this is a folder")])
def test_a_path_that_is_no_file_is_refused(tmp_path, name, cause):
    with pytest.raises(InvalidInputError, match=cause):
        Source.from_path(tmp_path / name)
