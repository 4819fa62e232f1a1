import pytest

from tests.files.samples import refusal, source
from windbid.files import ReadOptions, Source
from windbid.files.outages import read_outage_rows


def outages(headings, *rows, warn=None, is_same_day=False, **options):
    """Return what each outage leaves of a 20 MW farm."""
    days = [1 if is_same_day else day for day in range(1, len(rows) + 1)]
    lines = [
        f"2027-02-0{day}T08:00Z;2027-02-0{day}T12:00Z;{row}" for day, row in zip(days, rows, strict=True)
    ]
    file = source("\n".join([f"start;end;{headings}", *lines]))
    return [
        row.available_mw for row in read_outage_rows(file, ReadOptions(**options), capacity_mw=20, warn=warn)
    ]


@pytest.mark.parametrize(
    ("headings", "row"),
    [
        ("nominal_power;avail_qty", "20;15"),
        ("Available Capacity [kW]", "15000"),
        ("Available", "15000 kW"),
        ("Available;Unit", "15000;kW"),
        ("Unavailable (MW)", "5"),
        ("Utilgængelig effekt (kW)", "5000"),
        ("Nicht verfügbare Leistung", "5,0"),
        ("Installed Capacity;Available Capacity;Unavailable Capacity", "20;;5"),
        ("available_mw;Rated power", "15;5"),
    ],
)
def test_what_is_left_or_what_is_out_is_read(headings, row):
    assert outages(headings, row) == [15]


@pytest.mark.parametrize(
    ("headings", "row"),
    [
        ("Reduction (MW)", "5"),
        ("Max power", "15000"),
        ("Availability (%)", "75"),
        ("Available (%)", "15"),
        ("Unavailable (MWh)", "20"),
        ("Note", "5 MW"),
        ("Turbines down", "2"),
        ("Puissance", "5"),
        ("Unavailable (MW)", ""),
        ("Unavailable (MW)", "21"),
        ("nominal_power;avail_qty", "5;0"),
        ("Unavailable;Available", "5;0"),
        ("Status", "Inactive"),
    ],
)
def test_a_doubtful_column_is_named_and_never_a_full_stop(headings, row):
    assert repr(headings.partition(";")[0]) in refusal(outages, headings, row)


def test_the_option_columns_says_what_a_doubtful_column_is():
    ways = ["available_mw=Limit", "unavailable_mw=Limit", "available_mw="]
    assert [outages("Limit", "5", columns=[way]) for way in ways] == [[5], [15], [0]]


def test_rows_with_no_power_are_full_stops_with_a_warning():
    warnings = []
    assert outages("No;Duration (h);Reason", "1;4;Power cut", warn=warnings.append) == [0]
    assert "stops the whole farm" in warnings[0]


@pytest.mark.parametrize(
    ("heading", "kept", "dropped"),
    [
        ("docstatus", "", "Cancelled"),
        ("docstatus", "A05", "A09"),
        ("Event Status", "Active", "Dismissed"),
        ("Status", "Not cancelled", "Canceled - Planned outage"),
        ("Bemærkning", "Kran", "AFLYST"),
        ("Cancelled", "no", "yes"),
        ("mrid;revision", "a;10", "a;9"),
    ],
)
def test_a_cancelled_or_revised_row_is_left_out_whatever_it_holds(heading, kept, dropped):
    assert outages(f"avail_qty;{heading}", f"15;{kept}", f"?;{dropped}") == [15]


def test_reductions_that_may_add_up_are_refused():
    assert "overlaps" in refusal(outages, "Unavailable", "5", "5", is_same_day=True)
    assert outages("Unavailable", "5", "20", is_same_day=True) == [15, 0]


@pytest.mark.parametrize("name", ["outages-available.csv", "outages-unavailable.csv"])
def test_the_users_files_leave_15_mw(shared, name):
    file = Source.from_path(shared / "data/more-user-files" / name)
    assert [row.available_mw for row in read_outage_rows(file, ReadOptions(), capacity_mw=20)] == [15]
