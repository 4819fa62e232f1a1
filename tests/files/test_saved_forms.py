"""Each way of saving a table gives the clean table's values."""

import contextlib
import gzip
import random

import pytest

from tests.files.samples import AUTUMN, HEADER, HEADINGS, SPRING, danish, farm, rows, table, text, workbook
from windbid.errors import InvalidInputError

CLEAN = text(rows())
TITLED = f"Mølle på Ærø\n\n{CLEAN}"
LOCAL = {"timezone": "Europe/Copenhagen"}
SEMICOLONS = CLEAN.replace(",", ";")
CELLS = rows(time=lambda moment: moment.replace(tzinfo=None), number=float)


def assert_clean(read, start=AUTUMN, minutes=60):
    assert (read.first_start, read.period_minutes, read.rule) == (start, minutes, "single_price")
    assert read.production_mwh.tolist() == [i + 0.5 for i in range(30)]
    assert read.forecast_mwh.tolist() == [i + 1.25 for i in range(30)]
    assert read.forward_price.tolist() == [i + 40.75 for i in range(30)]
    assert read.surplus.tolist() == [44.25] * 30
    assert read.shortfall.tolist() == [-44.25] * 30


FORMS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "semicolons": SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": text(rows(number=lambda n: f'"{n}"'.replace(".", ","))),
    "tabs": CLEAN.replace(",", "\t"),
    "sep line": f"sep=;\n{SEMICOLONS}",
    **{name: TITLED.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp850")},
    "bom": CLEAN.encode("utf-8-sig"),
    "gzipped utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "header case": text(
        rows(), [" Time", "PRODUCTION MWh ", "Forecast (MWh)", "Forward Price", "imbalance-price"]
    ),
    "title with a stray quote": f'"Nord" farm, 2024\n{CLEAN}',
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "empty columns in the header only": text(rows(), [*HEADINGS, "", ""]),
    "row of units": text([["", "MWh", "MWh", "EUR/MWh", "EUR/MWh"], *rows()]),
    "row of totals": f"{CLEAN}I alt,450,472.5,,\n",
    "two files joined": text(rows()[:20]) + "\ufeff" + text(rows()[15:]),
    "newest first": text(rows()[::-1]),
    "shuffled": text(random.Random(1).sample(rows(), 30)),
    "columns reversed": text([row[::-1] for row in rows()], HEADINGS[::-1]),
    "offsets": text(rows(time=danish("%Y-%m-%d %H:%M%z"))),
    "zone names": text(rows(time=danish("%d.%m.%Y %H:%M %Z"))),
    "utc in the heading": CLEAN.replace("time", "Time (UTC)").replace("Z", ""),
    "negatives in brackets": text(rows(number=lambda n: f"({-n})" if n < 0 else str(n))),
    "trailing minus": text(rows(number=lambda n: f"{-n}-" if n < 0 else str(n))),
    "xlsx of texts": workbook(data=[HEADINGS, *rows(number=lambda n: str(n).replace(".", ","))]),
    "xlsx": workbook(notes=[["Read me"]], data=[["Nord"], [], ["Time UTC", *HEADINGS[1:]], *CELLS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_gives_the_clean_values(form):
    assert_clean(table(FORMS[form]))


@pytest.mark.parametrize("start", [AUTUMN, SPRING])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "pattern", ["%Y-%m-%d %H:%M", "%d.%m.%Y %H.%M", "%d-%m-%Y %H:%M:%S", "%m/%d/%Y %I:%M %p"]
)
def test_danish_time_is_read_across_both_clock_changes(start, minutes, order, pattern):
    content = text(rows(start, minutes=minutes, time=danish(pattern))[::order])
    assert_clean(table(content, **LOCAL), start, minutes)


def test_date_and_clock_time_may_have_a_column_each():
    assert_clean(table(text(rows(time=danish("%d.%m.%Y,%H:%M")), ["Date", *HEADINGS]), **LOCAL))


def test_times_may_mark_the_end_of_the_period():
    assert_clean(table(text(rows(AUTUMN.replace(hour=21))), time_marks="end"))


@pytest.mark.parametrize(("unit", "factor"), [("kwh", 1000), ("mw", 4), ("kW", 4000)])
def test_energy_is_converted_from_a_stated_or_a_headed_unit(unit, factor):
    body = [[t, str(float(p) * factor), str(float(f) * factor), *rest] for t, p, f, *rest in rows(minutes=15)]
    assert_clean(table(text(body), unit=unit), minutes=15)
    assert_clean(table(text(body).replace("_mwh", f" ({unit})")), minutes=15)


def test_other_names_are_mapped_and_other_series_filtered_out():
    body = [[*row, "Nord"] for row in rows()] + [[row[0], "9", "9", "9", "9", "Syd"] for row in rows()]
    content = text(body, ["Tid", "Målt", *HEADINGS[2:], "Park"]).encode("cp1252")
    assert_clean(table(content, columns={"time": "tid", "production_mwh": "Målt"}, where="park=nord"))


def test_a_sheet_can_be_chosen():
    book = workbook(old=[HEADINGS, *rows(SPRING)], new=[HEADINGS, *rows()])
    assert_clean(table(book, sheet="New"))


@pytest.mark.parametrize("form", ["clean", "decimal commas", "zone names", "utf-16", "gzip", "xlsx"])
def test_a_damaged_file_is_read_or_refused_and_never_crashes(form):
    chance, saved = random.Random(form), FORMS[form]
    saved = saved.encode() if isinstance(saved, str) else saved
    scraps = [b"", HEADER.encode(), b"1e999", *(bytes([byte]) for byte in b'\0\xff\n\r",;.-+:( 09')]
    results = []
    for _ in range(60):
        damaged = bytearray(saved)
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(damaged))
            damaged[at : at + chance.choice([0, 1, 1, 5, 60])] = chance.choice(scraps)
        for read in (table, farm):
            with contextlib.suppress(InvalidInputError):
                results.append(read(bytes(damaged), **LOCAL))
    assert len(results) < 120
