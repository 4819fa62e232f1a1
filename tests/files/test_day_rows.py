from datetime import UTC, date, datetime, time, timedelta

import pytest

from tests.files.samples import farm, refusal, source, text, wind, workbook
from windbid.files import ReadOptions, read_series

LOCAL = {"timezone": "Europe/Copenhagen"}
CLOCKS = [f"{hour:02}:00" for hour in range(24)]
NUMBERS = [str(hour) for hour in range(1, 26)]
VALUES = wind(100)
CELLS = list(map(str, VALUES))


def read(content, first="2025-08-12T22:00Z", minutes=60, **options):
    """Return the readings by their period since `first`."""
    rows = farm(content, asset_minutes=minutes, **LOCAL | options)
    step = timedelta(minutes=minutes)
    return pytest.approx(
        {(row.start - datetime.fromisoformat(first)) // step: row.production_mwh for row in rows}
    )


@pytest.mark.parametrize(
    "headings",
    [
        CLOCKS,
        NUMBERS[:24],
        [*CLOCKS[1:], "24:00"],
        [*CLOCKS[1:], "00:00"],
        [f"H{hour:02}" for hour in range(1, 25)],
        [f"Time {hour}" for hour in range(24)],
        [f"{hour:02}-{(hour + 1) % 24:02}" for hour in range(24)],
        [f"kl. {hour}.00 - {hour + 1}.00 (MWh)" for hour in range(24)],
        [f"{hour % 12 or 12} {'AP'[hour // 12]}M" for hour in range(24)],
    ],
    ids=lambda headings: headings[-1],
)
def test_a_days_hours_may_be_headed_in_many_ways(headings):
    body = [
        ["571", "14.08.2025", *CELLS[24:48], "99"],
        ["571", "13.08.2025", *CELLS[:24], "99"],
        ["Total", "", *["9"] * 25],
    ]
    assert read(text(body, ["Måler", "Dato", *headings, "I alt"], ";")) == dict(enumerate(VALUES[:48]))


def test_quarters_in_a_workbook_have_the_unit_of_its_title():
    clocks = [time(at // 4, at % 4 * 15) for at in range(96)]
    book = workbook(a=[["Production (kW)"], ["Day", *clocks], [date(2025, 8, 13), *VALUES[:96]]])
    assert read(book, minutes=15) == {at: value / 4000 for at, value in enumerate(VALUES[:96])}


@pytest.mark.parametrize(
    ("day", "headings", "cells", "hours"),
    [
        ("2025-03-30", CLOCKS, [*CELLS[:2], "", *CELLS[2:23]], range(23)),
        ("2025-03-30", CLOCKS, [*CELLS[:2], "0", *CELLS[2:23]], range(23)),
        ("2025-03-30", NUMBERS, CELLS[:23], range(23)),
        ("2025-10-26", NUMBERS, CELLS[:25], range(25)),
        ("2025-10-26", [*CLOCKS[:3], *CLOCKS[2:]], CELLS[:25], range(25)),
        ("2025-10-26", [*NUMBERS[:2], "3A", "3B", *NUMBERS[3:24]], CELLS[:25], range(25)),
        ("2025-10-26", CLOCKS, [*CELLS[:3], *CELLS[4:25]], [0, 1, *range(4, 25)]),
        ("2025-10-26", NUMBERS, [*CELLS[:3], *CELLS[4:25], ""], [0, 1, *range(4, 25)]),
        ("2025-10-25", NUMBERS, [*CELLS[:24], ""], range(24)),
    ],
)
def test_the_days_on_which_clocks_change_keep_each_value_in_its_hour(day, headings, cells, hours):
    midnight = f"{day}T00:00+0{1 if '-03-' in day else 2}:00"
    assert read(text([[day, *cells]], ["Date", *headings]), midnight) == {at: VALUES[at] for at in hours}


def test_a_value_for_an_hour_that_the_day_lacks_is_a_bad_row():
    assert "row 2" in refusal(read, text([["2025-08-13", *CELLS[:25]]], ["Date", *NUMBERS]))
    assert "clocks skip it" in refusal(read, text([["2025-03-30", *CELLS[:24]]], ["Date", *CLOCKS]))


def test_a_column_of_notes_may_follow_the_hours():
    content = text([["2025-08-13", *CELLS[:24], "checked"]], ["Date", *CLOCKS, "Remarks"])
    assert read(content) == dict(enumerate(VALUES[:24]))


def test_a_day_that_runs_past_midnight_is_refused():
    assert "no column time" in refusal(
        read, text([["2025-08-13", *CELLS[:24]]], ["Date", *CLOCKS[6:], *CLOCKS[:6]])
    )


def test_turbines_are_summed_in_the_unit_of_the_headings():
    body = [["2025-08-13", turbine, *CELLS[:24]] for turbine in ("T1", "T2")]
    content = text(body, ["Date (UTC)", "Turbine", *(f"{clock} kWh" for clock in CLOCKS)])
    assert read(content, "2025-08-13T00:00Z", sum_by="Turbine") == {at: VALUES[at] / 500 for at in range(24)}


@pytest.mark.parametrize(
    ("title", "columns", "name"),
    [
        ("Production forecast", [], "forecast_mwh"),
        ("North park", [], "production_mwh"),
        ("North park", ["forecast_mwh=value"], "forecast_mwh"),
        ("Spot prices", ["forward_price=price"], "forward_price"),
    ],
)
def test_the_title_or_an_option_says_what_the_values_are(title, columns, name):
    content = f"{title}\n" + text([["2025-08-13", *CELLS[:24]]], ["Date", *CLOCKS])
    series = read_series(source(content), ReadOptions(timezone="UTC", columns=columns))
    assert {name: list(each) for name, each in series.values.items()} == {name: VALUES[:24]}
    assert series.starts_s[0] == datetime(2025, 8, 13, tzinfo=UTC).timestamp()


def test_prices_are_never_taken_for_production():
    assert "'price'" in refusal(
        read, "Spot prices\n" + text([["2025-08-13", *CELLS[:24]]], ["Date", *CLOCKS])
    )
