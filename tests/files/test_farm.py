import csv
import gzip
from datetime import UTC, datetime, timedelta

import pytest

from tests.files.samples import AUTUMN, farm, refusal, rows, text
from windbid.files import FarmRow

HOUR = timedelta(hours=1)


def meter(heading="production_mwh", **shape):
    return text([row[:2] for row in rows(**shape)], ["time", heading])


def test_a_zero_is_a_value_and_an_empty_cell_is_not():
    content = "time,forecast,production\n2024-10-26T22:00Z,,\n2024-10-26T21:00Z,4,\n2024-10-26T20:00Z,,0\n"
    assert farm(content) == [FarmRow(AUTUMN, None, 0), FarmRow(AUTUMN + HOUR, 4, None)]


def test_finer_rows_are_summed_and_a_period_covered_in_part_has_no_value():
    assert farm(meter(minutes=15, count=10)) == [FarmRow(AUTUMN, None, 8), FarmRow(AUTUMN + HOUR, None, 24)]


def test_ten_minute_power_becomes_the_hours_energy():
    [row] = farm(meter(minutes=10, count=6), unit="mw")
    assert row.production_mwh == pytest.approx(3)


def test_coarser_rows_are_spread_only_when_their_period_is_stated():
    assert "--period-minutes 60" in refusal(farm, meter(count=2), asset_minutes=30)
    read = farm(meter(count=2), asset_minutes=30, period_minutes=60)
    assert read == [
        FarmRow(AUTUMN + i * HOUR / 2, None, mwh) for i, mwh in enumerate([0.25, 0.25, 0.75, 0.75])
    ]


def test_rows_that_straddle_the_assets_periods_are_shared_out_by_time():
    read = farm(meter(minutes=10, count=3), asset_minutes=15)
    assert [row.production_mwh for row in read] == [0.5 + 1.5 / 2, 1.5 / 2 + 2.5]


def test_one_impossible_reading_refuses_the_whole_file():
    assert "row 5: production_mwh: 3.5 MWh is far above" in refusal(farm, meter(count=4), capacity_mwh=2)


@pytest.mark.parametrize(
    ("heading", "mwh"), [("Power [MW] avg", 2), ("Out (MWh/h)", 2), ("Nysted 166MW", 8), ("MeterkWh", 0.008)]
)
def test_a_mapped_heading_may_name_its_unit(heading, mwh):
    [row] = farm(meter(heading, minutes=15, count=4), columns={"production_mwh": heading})
    assert row.production_mwh == pytest.approx(mwh)


def test_a_column_without_a_unit_beside_one_in_mw_is_not_taken_for_mwh():
    content = text([row[:3] for row in rows(minutes=15, count=4)], ["time", "production_mw", "forecast"])
    assert "'forecast' names no unit" in refusal(farm, content)
    assert farm(content, unit="mw") == [FarmRow(AUTUMN, 2.75, 2)]


def test_a_heading_that_contradicts_the_stated_unit_is_refused():
    assert "contradicts the option unit" in refusal(farm, meter("production_kw"), unit="mw")


@pytest.mark.parametrize("time", ["HourUTC", "HourDK"])
def test_the_syddjurs_meter_is_read_through_the_column_mapping(shared, time):
    saved = (shared / "data/energinet/ProductionMunicipalityHour.csv.gz").read_bytes()
    expected = [
        FarmRow(
            datetime.fromisoformat(row["HourUTC"]).replace(tzinfo=UTC), None, float(row["OnshoreWindMWh"])
        )
        for row in csv.DictReader(gzip.decompress(saved).decode().splitlines())
        if row["OnshoreWindMWh"]
    ]
    columns = {"time": time, "production_mwh": "OnshoreWindMWh"}
    assert farm(saved, capacity_mwh=17, columns=columns, timezone="Europe/Copenhagen") == expected


def test_a_sale_or_its_price_may_come_alone():
    assert farm(meter("Sold (MWh)", count=1)) == [FarmRow(AUTUMN, None, None, sold_mwh=0.5)]
    assert farm(meter("forward_price", count=1)) == [FarmRow(AUTUMN, None, None, forward_price=0.5)]


@pytest.mark.parametrize("heading", ["sold", "sold_eur", "SpotPriceEUR", "Day-ahead price", "price"])
def test_no_other_heading_is_taken_for_a_trade(heading):
    content = text([row[:3] for row in rows(count=1)], ["time", "production", heading])
    assert farm(content) == [FarmRow(AUTUMN, None, 0.5)]


def test_the_unit_of_a_meter_does_not_change_a_sale_in_mwh():
    content = "time,production,sold_mwh\n2024-10-26T20:00Z,7000,2.5\n"
    assert farm(content, unit="kwh") == [FarmRow(AUTUMN, None, 7, 2.5)]


def test_a_traded_price_is_weighted_by_the_sales_and_is_not_divided_when_spread():
    content = "time,sold_mwh,forward_price\n2024-10-26T20:00Z,1,10\n2024-10-26T20:30Z,3,50\n"
    assert farm(content) == [FarmRow(AUTUMN, None, None, 4, 40)]
    quarters = farm(content, asset_minutes=15, period_minutes=30)
    assert [row[3:] for row in quarters] == [(0.5, 10), (0.5, 10), (1.5, 50), (1.5, 50)]
