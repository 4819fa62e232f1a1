"""Files that parse, but would give wrong values if they were taken as they stand."""

from datetime import timedelta
from itertools import accumulate

import pytest

from tests.files.samples import AUTUMN, DANISH, SPRING, danish, farm, iso, refusal, source, text, wind
from windbid.files import FileError, ReadOptions
from windbid.files.farm import read_farm_file

HOUR = timedelta(hours=1)
WIND = wind(30)
LOCAL = {"timezone": "Europe/Copenhagen"}


def meter(values, headings=("time", "production_mwh"), minutes=60, start=AUTUMN, time=iso):
    """Write a row for each value but None."""
    body = [[time(start + timedelta(minutes=minutes * at)), str(value)] for at, value in enumerate(values)]
    return text([row for row in body if row[1] != "None"], headings)


def read(content, **options):
    """Return a 17 MW farm's readings by their hour since `AUTUMN`, and the warnings as one text."""
    file = read_farm_file(source(content), ReadOptions(**options), period_minutes=60, capacity_mwh=17)
    return {(row.start - AUTUMN) // HOUR: row.production_mwh for row in file.rows}, "\n".join(file.warnings)


def hours(values, without=()):
    return pytest.approx({at: value for at, value in enumerate(values) if at not in without})


def register(values, first=0):
    return [round(total, 3) for total in accumulate(values, initial=first)]


@pytest.mark.parametrize(
    "totals",
    [
        register(WIND, 48_000),
        register([mwh / 30 for mwh in WIND]),
        register([mwh / 30 * (at % 3 == 0) for at, mwh in enumerate(WIND)], 1),
        register([mwh / 30 for mwh in WIND]) + register([mwh / 30 for mwh in WIND]),
        register(WIND[:3], 48_000),
        register([-0.002 if at in {10, 11} else mwh / 30 for at, mwh in enumerate(WIND)], 1),
    ],
    ids=["old meter", "new meter", "calm spells", "reset each day", "short", "net of own use"],
)
def test_a_running_total_is_refused_and_names_its_option(totals):
    assert "--cumulative" in refusal(read, meter(totals))


def test_a_rising_wind_can_be_said_to_be_no_total():
    rising = register([mwh / 30 for mwh in WIND])
    assert read(meter(rising), cumulative=False) == (hours(rising), "")
    assert "never falls" in read(meter(rising[:7]))[1]


@pytest.mark.parametrize("headings", [("time", "production"), ("Period end", "production")])
def test_a_running_total_is_read_as_what_it_gains_after_each_time(headings):
    assert read(meter(register(WIND, 48_000), headings), cumulative=True) == (hours(WIND), "")


def test_a_large_register_in_kwh_keeps_its_digits():
    totals = register([mwh * 1000 for mwh in WIND], 4e9)
    assert read(meter(totals), cumulative=True, unit="kwh")[0] == hours(WIND)


@pytest.mark.parametrize(
    ("change", "lost"),
    [
        (lambda totals: totals[:10] + register(WIND[10:]), [9]),
        (lambda totals: totals[:10] + register(WIND[10:], 900_000), [9]),
        (lambda totals: [*totals[:10], 0, *totals[11:]], [9, 10]),
        (lambda totals: [*totals[:10], None, *totals[11:]], [9, 10]),
        (lambda totals: [*totals[:10], -9999, *totals[11:]], [9, 10]),
    ],
    ids=["reset", "another meter", "dropout", "missing row", "code"],
)
def test_a_break_in_a_running_total_is_a_gap(change, lost):
    values, warnings = read(meter(change(register(WIND, 48_000))), cumulative=True, missing=-9999)
    assert values == hours(WIND, lost)
    assert "left out" in warnings


def test_a_reading_missing_inside_an_hour_loses_nothing():
    assert read(meter([100, 101, None, 104, 107], minutes=15), cumulative=True) == (hours([7]), "")


def test_energy_or_power_is_not_read_as_a_total():
    assert "no running total" in refusal(read, meter(WIND), cumulative=True)
    assert "unit of power" in refusal(read, meter(register(WIND)), cumulative=True, unit="mw")


@pytest.mark.parametrize(
    ("code", "unit"), [("-9999", "mwh"), ("-999", "kw"), ("-999.9", "kw"), ("9999", "mwh"), ("65535", "kw")]
)
def test_a_code_for_no_value_is_refused_until_it_is_named(code, unit):
    content = meter([code, *(mwh * (1000 if unit == "kw" else 1) for mwh in WIND[1:])])
    assert f"--missing {code}" in refusal(read, content, unit=unit)
    assert read(content, unit=unit, missing=code)[0] == hours(WIND, [0])


def test_missing_takes_texts_and_any_spelling_of_a_number():
    assert read(meter(["-9999.00", "Bad", 3]), missing=["-9999", "bad"])[0] == {2: 3}


def test_a_loggers_largest_number_is_a_code_too():
    content = meter(["3.4028235e38", 3])
    assert "--missing" in refusal(read, content)
    assert read(content, missing="3.4028235e38")[0] == {1: 3}


def test_a_reading_that_only_looks_like_a_code_is_read():
    assert read(meter([9000, 9999, 8000]), unit="kw")[0] == hours([9, 9.999, 8])


@pytest.mark.parametrize(
    "heading", ["Period end", "Interval Ending", "EndTime", "end_time_utc", "Til", "Sluttid"]
)
def test_a_heading_that_says_end_is_read_as_ends(heading):
    content = meter(WIND, (heading, "production"), start=AUTUMN + HOUR)
    assert read(content) == read(content, columns={"time": heading}) == (hours(WIND), "")
    values, warnings = read(content, time_marks="start")
    assert (min(values), "read as starts" in warnings) == (1, True)


@pytest.mark.parametrize("heading", ["DateTo", "HE", "Periodeslut", "Endzeit", "Stop time", "Tildato"])
def test_a_named_column_of_ends_is_read_as_ends(heading):
    content = meter(WIND, (heading, "production"), start=AUTUMN + HOUR)
    assert read(content, columns={"time": heading}) == (hours(WIND), "")


@pytest.mark.parametrize("title", ["Period end: 2024-10-28", "Name,Size (MW)", "Peak in kW: 900"])
def test_a_title_about_the_whole_file_says_nothing_of_its_rows(title):
    assert read(f"{title}\n{meter([1] * 4, ('time', 'production'), minutes=15)}") == ({0: 4}, "")


def test_a_start_and_an_end_may_each_have_a_column_of_dates():
    content = "Start date,Start time,End date,End time,production\n2024-10-26,23:00,2024-10-27,00:00,5\n"
    assert read(content, timezone="UTC") == ({3: 5}, "")


@pytest.mark.parametrize("start", [AUTUMN, SPRING])
@pytest.mark.parametrize(
    "end",
    [lambda start: (start + HOUR).astimezone(DANISH), lambda start: start.astimezone(DANISH) + HOUR],
    ids=["by the new clock", "by the old clock"],
)
def test_ends_are_read_across_a_change_of_the_clocks(start, end):
    content = meter(WIND, ("Period end", "production"), start=start, time=lambda at: f"{end(at):%F %H:%M}")
    assert [row.start for row in farm(content, **LOCAL)] == [start + at * HOUR for at in range(30)]


@pytest.mark.parametrize(
    "content",
    [
        "Date,Hour,production\n2024-10-26,21,5\n",
        "time,production\n2024-10-26 20:59:59,5\n",
        "Timestamps mark the end of each period\ntime,production\n2024-10-26 21:00,5\n",
    ],
)
def test_times_that_may_be_ends_must_be_declared(content):
    assert "--time-marks end" in refusal(read, content, timezone="UTC")
    assert read(content, timezone="UTC", time_marks="end")[0] == {0: 5}


def test_two_columns_of_ends_are_no_start_and_end():
    content = "End (local),End (UTC),production\n2024-10-26 23:00,2024-10-26 21:00,5\n"
    assert read(content, columns="time=End (local)", **LOCAL)[0] == {0: 5}


def test_a_column_called_end_is_ignored_unless_it_fits():
    assert read("time,end,production\n2024-10-26T20:00Z,2031-01-01 00:00,5\n")[0] == {0: 5}


def test_periods_covered_in_part_are_counted():
    values, warnings = read(meter([1, 1, 1, 1, 1, None, 1, 1, 1, 1, "", 1], minutes=15))
    assert values == {0: 4}
    assert "left out of 2 of 3 periods" in warnings


def test_one_value_for_hours_is_called_frozen_with_its_span():
    values, warnings = read(meter([9, *[2.5] * 8, 1]))
    assert len(values) == 10
    assert "frozen at 2.5 MW for 8 hours, from 2024-10-26T21:00:00Z to 2024-10-27T05:00:00Z" in warnings


@pytest.mark.parametrize("mwh", [0, -0.02, 17, 16.8])
def test_standing_still_or_running_flat_out_is_not_frozen(mwh):
    assert read(meter([9, *[mwh] * 40, 1]))[1] == ""


@pytest.mark.parametrize(
    "content",
    [
        "time,production,Enhed\n{0},12,kWh\n{1},5,kWh\n",
        "uom,time,production_mwh\nKWH,{0},12\nKWH,{1},5\n",
        "time,production,note\n{0},12,kWh\n{1},0.005,MWh\n",
        "time,production\n{0},12 kWh\n{1},5 kWh\n",
        "time,production,unit,forecast,unit\n{0},12,kWh,1,MWh\n{1},5,kWh,2,MWh\n",
        "time,production,series\n{0},12,Active energy (kWh)\n{1},5,Active energy (kWh)\n",
        "time,production,unit\n{0},12,kilowatt-hours\n{1},5,KWT\n",
        "time,meter,type,production\n{0},7,kWh,12\n{1},7,kWh,5\n",
        "time,production,unit\n" + "{0},,\n" * 25 + "{0},12,kWh\n{1},5,kWh\n",
        "Hourly production (kWh)\ntime,production\n{0},12\n{1},5\n",
        "Values in kWh and times in UTC\ntime,production\n{0},12\n{1},5\n",
        "All values in kWh\ntime,production\n{0},12\n{1},5\n",
        "time,production_mwh,capacity,unit\n{0},0.012,17000,kW\n{1},0.005,17000,kW\n",
    ],
)
def test_a_unit_outside_the_heading_is_believed(content):
    assert read(content.format(iso(AUTUMN), iso(AUTUMN + HOUR)))[0] == hours([0.012, 0.005])


def test_the_unit_is_that_of_the_rows_that_are_picked():
    content = (
        "time,signal,production,unit\n" + f"{iso(AUTUMN)},wind,3,m/s\n" * 25 + f"{iso(AUTUMN)},power,12,kW\n"
    )
    assert read(content, where="signal=power") == ({0: 0.012}, "")


def test_cells_that_contradict_the_option_or_are_no_energy_are_refused():
    content = f"time,production,unit\n{iso(AUTUMN)},12,kWh\n"
    assert "are in kWh, but the option unit says mw" in refusal(read, content, unit="mw")
    assert "'kVArh', is not one of energy" in refusal(read, f"{content}{iso(AUTUMN + HOUR)},1,kVArh\n")


def test_a_loggers_late_seconds_are_dropped_also_in_the_repeated_hour():
    def late(moment):
        return danish("%F %T")(moment + timedelta(seconds=moment.hour % 3 * 4))

    assert read(meter(WIND, time=late), **LOCAL)[0] == hours(WIND)


def turbines(by_time, value=lambda at, share: WIND[at] * share, names=("T1", "T2")):
    body = [
        [danish("%F %H:%M")(AUTUMN + at * HOUR), name, str(value(at, share))]
        for name, share in zip(names, (0.25, 0.75, 1), strict=False)
        for at in range(30)
    ]
    order = sorted(range(len(body)), key=lambda entry: entry % 30 * by_time)
    return [body[entry] for entry in order]


TURBINE_HEADINGS = ["time", "Turbine", "production"]
SUMMED = {"sum_by": "turbine", **LOCAL}


@pytest.mark.parametrize("by_time", [True, False])
def test_turbines_are_summed_through_the_repeated_hour(by_time):
    content = text(turbines(by_time), TURBINE_HEADINGS)
    with pytest.raises(FileError) as refused:
        read(content, **LOCAL)
    assert refused.value.options == {"sum_by": "Turbine"}
    assert read(content, **SUMMED) == (hours(WIND), "")


def test_a_turbines_missing_row_is_not_a_zero():
    body = turbines(by_time=False)
    del body[40]
    body[12][2] = ""
    values, warnings = read(text(body, TURBINE_HEADINGS), **SUMMED)
    assert values == hours(WIND, [10, 12])
    assert "left out at 2 of its times" in warnings
    assert "lacks 'T2'" in warnings


@pytest.mark.parametrize("total", ["Total", "Park total", "Sum of turbines"])
def test_rows_of_totals_are_not_summed_with_the_turbines(total):
    content = text(turbines(by_time=True, names=("T1", "T2", total)), TURBINE_HEADINGS)
    assert read(content, **SUMMED)[0] == hours(WIND)


def test_each_turbine_may_have_its_own_register():
    body = turbines(by_time=True, value=lambda at, share: register(WIND, 9000)[at] * share)
    assert read(text(body, TURBINE_HEADINGS), cumulative=True, **SUMMED)[0] == hours(WIND[:-1])


def test_one_refusal_foresees_every_option_that_is_needed():
    body = [[danish("%F %H:%M")(AUTUMN + at * HOUR), "8.5", str(mwh * 1000)] for at, mwh in enumerate(WIND)]
    body[9][2] = "-9999"
    content = text(body, ["Stamp", "Wind speed", "Energy"])
    with pytest.raises(FileError) as refused:
        read(content)
    assert [column.heading for column in refused.value.columns] == ["Stamp", "Wind speed", "Energy"]
    assert read(content, **refused.value.options)[0] == hours(WIND, [9])


def test_danish_time_is_not_suggested_for_a_clock_that_runs_through_the_skipped_hour():
    with pytest.raises(FileError) as refused:
        read(meter(WIND, start=SPRING, time=lambda at: f"{at:%Y%m%d%H%M}"))
    assert refused.value.options == {"timezone": "UTC"}
