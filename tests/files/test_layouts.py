"""Simulated files in the layouts of real exports, across both changes of the clocks."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tests.files.samples import AUTUMN, DANISH, SPRING, farm, refusal, source, text, wind, workbook
from windbid.files import ReadOptions, in_periods, read_series

NIGHTS = pytest.mark.parametrize("start", [AUTUMN, SPRING], ids=["autumn", "spring"])
LENGTHS = pytest.mark.parametrize(
    "lengths", [[60] * 9, [15] * 36, [60] * 2 + [15] * 28], ids=["60", "15", "both"]
)
HOUR = timedelta(hours=1)


def series(content, area=None, **options):
    return read_series(
        source(content)._replace(name="farm.csv, day-ahead"), ReadOptions(**options), area=area
    )


def spans(start, lengths):
    """Yield each row's start and end in Danish time, and a whole number for its value."""
    for minutes, value in zip(lengths, wind(len(lengths)), strict=True):
        end = start + timedelta(minutes=minutes)
        yield start.astimezone(DANISH), end.astimezone(DANISH), round(value * 100)
        start = end


def assert_read(read, start, lengths, name, factor=1.0):
    rows = list(spans(start, lengths))
    assert read.starts_s.tolist() == [first.timestamp() for first, _, _ in rows]
    assert read.minutes.tolist() == lengths
    assert read.values.keys() == {name}
    assert read.values[name] == pytest.approx(np.array([value for *_, value in rows]) * factor)


def eloverblik(start, lengths, meter="571", pattern="%d-%m-%Y %H:%M:%S"):
    return [
        [meter, first.strftime(pattern), end.strftime(pattern), f"{value},00", "KWH", "Målt", "Tidsserie"]
        for first, end, value in spans(start, lengths)
    ]


DANISH_HEADINGS = ["MålepunktsID", "Fra_dato", "Til_dato", "Mængde", "Måleenhed", "Kvalitet", "Type"]
ELOVERBLIK = {
    "new": lambda body: text(body, DANISH_HEADINGS, ";"),
    "newest first": lambda body: text(body[::-1], DANISH_HEADINGS, ";"),
    "columns reversed": lambda body: text([row[::-1] for row in body], DANISH_HEADINGS[::-1], ";"),
    "four columns": lambda body: text([row[:4] for row in body], DANISH_HEADINGS[:4], ";"),
    "cp850": lambda body: text(body, DANISH_HEADINGS, ";").encode("cp850"),
    "xlsx": lambda body: workbook(data=[DANISH_HEADINGS, *body]),
    "English": lambda body: text(
        body, ["Metering point ID", "From date", "To date", "Quantity", "Unit", "Quality", "Type"], ";"
    ).replace("Målt", "Measured"),
}


@NIGHTS
@LENGTHS
@pytest.mark.parametrize("form", ELOVERBLIK)
def test_eloverblik_needs_no_option(start, lengths, form):
    read = series(ELOVERBLIK[form](eloverblik(start, lengths)))
    assert_read(read, start, lengths, "production_mwh", 0.001)
    assert (read.account.layout, read.warnings) == ("Eloverblik export", [])


def test_eloverbliks_summary_rows_are_not_counted_and_its_dates_have_the_day_first():
    start = datetime(2019, 2, 1, tzinfo=UTC)
    body = eloverblik(start, [60] * 3)
    body.insert(0, [*body[0][:2], body[-1][2], "9999,00", "KWH", "Målt", "Måling"])
    assert_read(series(ELOVERBLIK["new"](body)), start, [60] * 3, "production_mwh", 0.001)


def test_a_row_that_eloverblik_marks_as_missing_is_no_zero():
    body = eloverblik(AUTUMN, [60] * 3)
    body[0][5], body[1][3], body[1][5] = "Estimeret", "0,00", "Mangler"
    read = series(ELOVERBLIK["new"](body))
    assert np.isnan(read.values["production_mwh"]).tolist() == [False, True, False]
    assert "'Mangler' are left out" in read.warnings[0]
    assert "'Estimeret' are read as they are" in read.warnings[1]


def test_two_meters_are_chosen_from_or_summed():
    content = ELOVERBLIK["new"](eloverblik(AUTUMN, [60] * 9) + eloverblik(AUTUMN, [60] * 9, "572"))
    assert "2 series under 'MålepunktsID': '571', '572'" in refusal(series, content)
    assert_read(series(content, where="MålepunktsID=572"), AUTUMN, [60] * 9, "production_mwh", 0.001)
    assert_read(series(content, sum_by="MålepunktsID"), AUTUMN, [60] * 9, "production_mwh", 0.002)


def test_rows_that_overlap_or_cover_days_are_refused():
    overlapping = eloverblik(AUTUMN, [60]) + eloverblik(AUTUMN, [15] * 4)[1:]
    assert "lies within the period of row 2" in refusal(series, ELOVERBLIK["new"](overlapping))
    assert "export it by the hour" in refusal(series, ELOVERBLIK["new"](eloverblik(AUTUMN, [1440] * 3)))


def test_eloverbliks_hours_are_spread_over_quarters_with_a_warning():
    read = in_periods(series(ELOVERBLIK["new"](eloverblik(AUTUMN, [60, 15]))), 15)
    hour, quarter = (value / 1000 for *_, value in spans(AUTUMN, [60, 15]))
    assert read.values["production_mwh"] == pytest.approx([hour / 4] * 4 + [quarter])
    assert "spread evenly" in read.warnings[0]


def entsoe_new(start, lengths, areas=("DK1",)):
    def written(moment):
        near = {(moment.astimezone(UTC) + shift).astimezone(DANISH).tzname() for shift in (-HOUR, HOUR)}
        return f"{moment:%d/%m/%Y %H:%M:%S}" + f" ({moment:%Z})" * (len(near) > 1)

    body = [
        [
            f"{written(first)} - {written(end)}",
            f"BZN|{area}",
            "Without Sequence",
            f"{value * int(area[-1])}.00",
        ]
        for area in areas
        for first, end, value in spans(start, lengths)
    ]
    headings = ["MTU (CET/CEST)", "Area", "Sequence", "Day-ahead Price (EUR/MWh)"]
    return text([[f'"{cell}"' for cell in row] for row in body], [f'"{each}"' for each in headings])


def by_the_clock(start, lengths):
    """Yield rows as the older portals wrote them: ends by the start's clock, and an empty skipped hour."""
    expected = None
    for (first, _, value), minutes in zip(spans(start, lengths), lengths, strict=True):
        clock, length = first.replace(tzinfo=None), timedelta(minutes=minutes)
        while expected is not None and expected < clock:
            yield expected, expected + length, ""
            expected += length
        expected = clock + length
        yield clock, expected, str(value)


def entsoe_old(start, lengths, heading="MTU (CET/CEST)", suffix="", currency="EUR"):
    body = [
        [f"{first:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}{suffix}", value, currency, ""]
        for first, end, value in by_the_clock(start, lengths)
    ]
    return text(body, [heading, "Day-ahead Price [EUR/MWh]", "Currency", "BZN|DK1"])


def nordpool_new(start, lengths):
    body = [
        [f"{first:%d.%m.%Y %H:%M:%S}", f"{end:%d.%m.%Y %H:%M:%S}", "1.5", f"{value}.00"]
        for first, end, value in spans(start, lengths)
    ]
    return [["Delivery Start (CET)", "Delivery End (CET)", "DK2 Price (EUR)", "DK1 Price (EUR)"], *body]


def as_text(rows):
    return text(rows[1:], rows[0], ";")


def with_two_heading_rows(rows):
    return workbook(
        data=[[*rows[0][:2], "DK2", "DK1"], [None, None, "Price (EUR)", "Price (EUR)"], *rows[1:]]
    )


def quoted_again(content):
    return "".join('"' + line.replace('"', '""') + '"\n' for line in content.splitlines())


PRICES = {
    "ENTSO-E": lambda *shape: entsoe_new(*shape, areas=("DK2", "DK1")),
    "ENTSO-E, saved again": lambda *shape: quoted_again(entsoe_new(*shape)),
    "ENTSO-E, old": entsoe_old,
    "ENTSO-E, zone in the cell": lambda *shape: entsoe_old(*shape, "MTU", " (CET/CEST)"),
    "ENTSO-E, CET all year": lambda *shape: entsoe_old(*shape, "MTU", " (CET)"),
    "Nord Pool": lambda *shape: as_text(nordpool_new(*shape)),
    "Nord Pool, xlsx": lambda *shape: with_two_heading_rows(nordpool_new(*shape)),
}


@NIGHTS
@LENGTHS
@pytest.mark.parametrize("form", PRICES)
def test_day_ahead_prices_need_only_the_area(start, lengths, form):
    read = series(PRICES[form](start, lengths), "DK1")
    assert_read(read, start, lengths, "forward_price")
    assert read.account.layout.startswith(form.partition(",")[0])


def test_entsoes_old_rows_need_no_cell_under_the_areas_name():
    content = "MTU (UTC),Day-ahead Price [EUR/MWh],Currency,BZN|DK1\n26.10.2024 20:00 - 26.10.2024 21:00,50.87,EUR\n"
    assert series(content, "DK1").values["forward_price"].tolist() == [50.87]
    assert "this row 2" in refusal(series, content.removesuffix("7,EUR\n"), "DK1")


def nordpool_yearly(start, title="Elspot Prices in EUR/MWh"):
    body = [
        [f"{first:%d-%m-%Y}", f"{first:%H}\xa0-\xa0{end:%H}", value and "1,50", value and f"{value},00"]
        for first, end, value in by_the_clock(start, [60] * 9)
    ]
    return [
        [title, "", "", ""],
        ["Data was last updated 31-12-2024", "", "", ""],
        ["", "Hours", "SYS", "DK1"],
        *body,
    ]


def as_page(rows):
    lines = (f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>\n" for row in rows)
    return f"<html><body><table>{''.join(lines)}</table></body></html>".replace("\xa0", "&nbsp;")


@NIGHTS
@pytest.mark.parametrize("save", [as_text, as_page])
def test_nord_pools_yearly_file_is_read_as_text_and_as_the_page_that_it_is(start, save):
    assert_read(series(save(nordpool_yearly(start)), "DK1"), start, [60] * 9, "forward_price")


def test_a_damaged_page_is_refused():
    assert "web page is damaged" in refusal(series, as_page(nordpool_yearly(AUTUMN, "<![ Prices")))


def esett(start, lengths, spread=0):
    body = [
        [
            f"{first:%d.%m.%Y/%H:%M}",
            f"{first.astimezone(UTC):%d.%m.%Y/%H:%M}",
            "DK1",
            f"{value + spread},0",
            f"{value},0",
        ]
        for first, _, value in spans(start, lengths)
    ]
    prices = [f"Imbalance {side} Price [EUR/MWh]" for side in ("Sales", "Purchase")]
    return text(body, ["Date/Time CET/CEST", "Date/Time UTC", "MBA", *prices], ";")


@NIGHTS
@LENGTHS
def test_esetts_equal_prices_are_one_imbalance_price(start, lengths):
    assert_read(series(esett(start, lengths), "DK1"), start, lengths, "imbalance_price")


def test_prices_that_differ_by_direction_stay_two():
    read = series(esett(AUTUMN, [60] * 3, spread=7))
    assert (read.values["up_price"] - read.values["down_price"]).tolist() == [7, 7, 7]
    assert "read as two prices" in read.warnings[0]


def test_entsoes_imbalance_prices_are_read():
    sides = [f"{sign} Imbalance Price [EUR/MWh] - IPA|DK2" for sign in "+-"]
    content = text(
        [["01.02.2021 00:00 - 01.02.2021 01:00", "3", "8"]], ["Imbalance settlement period (UTC)", *sides]
    )
    assert series(content, "DK2").values == {"down_price": [3], "up_price": [8]}


@pytest.mark.parametrize(
    ("content", "area", "cause"),
    [
        (entsoe_new(AUTUMN, [60]), "DK2", "no row is for DK2"),
        (entsoe_old(AUTUMN, [60]), "DK2", "prices for DK2"),
        (esett(AUTUMN, [60]), "DK2", "no row is for DK2"),
        (as_text(nordpool_yearly(AUTUMN)), "DK2", "prices for DK2"),
        (entsoe_new(AUTUMN, [60], ("DK1", "DK2")), None, "2 series under 'Area'"),
        (as_text(nordpool_new(AUTUMN, [60])), None, "several areas. Add --area"),
        (as_text(nordpool_new(AUTUMN, [60])).replace("EUR", "DKK"), "DK1", "must be in EUR/MWh"),
        (as_text(nordpool_yearly(AUTUMN, "Elspot Prices in DKK/MWh")), "DK1", "must be in EUR/MWh"),
        (entsoe_old(AUTUMN, [60], currency="PLN"), "DK1", "must be in EUR/MWh"),
    ],
    ids=range(9),
)
def test_another_areas_prices_or_another_currency_is_refused(content, area, cause):
    assert cause in refusal(series, content, area)


def test_a_markets_price_is_never_a_farms_traded_price():
    assert "found no column production_mwh" in refusal(farm, entsoe_new(AUTUMN, [60]))


def test_a_zone_in_the_heading_outranks_the_option():
    assert_read(series(entsoe_old(AUTUMN, [60]), timezone="UTC"), AUTUMN, [60], "forward_price")


def test_prices_are_averaged_or_repeated_and_never_summed():
    read = series(entsoe_new(AUTUMN, [60] + [15] * 4))
    hour, *quarters = read.values["forward_price"]
    assert in_periods(read, 60).values["forward_price"].tolist() == [hour, sum(quarters) / 4]
    assert in_periods(read, 15).values["forward_price"].tolist() == [hour] * 4 + quarters


def test_greenbyte_names_its_zone_above_the_header():
    content = "# Exported by Greenbyte\n# Time zone: Europe/Copenhagen\n"
    content += "# Date and time,Power (kW)\n2024-10-26 22:00:00,500\n"
    assert farm(content)[0][:3] == (AUTUMN, None, 0.5)


def test_an_energinet_download_gives_an_areas_prices():
    content = "HourUTC;PriceArea;SpotPriceDKK;SpotPriceEUR\n"
    content += "2024-10-26 20:00;DK1;74,6;10,0\n2024-10-26 20:00;DK2;7,46;1,0\n"
    assert series(content, "DK1").values == {"forward_price": [10]}


@pytest.mark.parametrize(
    "cell",
    [
        "202410262000",
        "2024102620",
        "202410262000.0",
        "20241026-2000",
        "26 10 2024 20 00",
        "20241026200000",
        "20241026T2000Z",
        "20241026 20:00",
        "26 10 2024 20:00",
        "2024 10 26 20:00",
        "26.10.2024/20:00",
        "26-Oct-2024 20:00",
        "26. okt. 2024 20.00",
        "Oct 26, 2024 8:00 PM",
        "45591,8333333",
        "1729972800",
        "1729972800000",
        "2024-10-26T20:00Z/2024-10-26T21:00Z",
        "2024-10-26 20:00 - 21:00",
        "2024-10-26 20:00:00 - 2024-10-26 20:59:59",
    ],
)
def test_a_time_may_be_written_in_many_ways(cell):
    assert farm(f"time;production\n{cell};5\n", timezone="UTC")[0][:3] == (AUTUMN, None, 5)


def test_a_compact_time_may_take_two_columns():
    assert farm("date;time;production\n20241026;2000;5\n", timezone="UTC")[0][:3] == (AUTUMN, None, 5)


@pytest.mark.parametrize("between", [" ", ";"])
def test_an_end_after_a_bare_dash_is_no_offset(between):
    body = "".join(f"26.10.2024{between}{hour}:00-{hour + 1}:00;5\n" for hour in (20, 21, 22))
    read = farm(f"{'Dato;' * (between == ';')}Tid;production\n{body}", timezone="UTC")
    assert [row.start for row in read] == [AUTUMN + at * HOUR for at in range(3)]


def nordpool_regulating(start, title="Regulating prices in EUR/MWh"):
    body = [
        [day, hours, other, other, price and "99,00", price]
        for day, hours, other, price in nordpool_yearly(start)[3:]
    ]
    return [[title, *[""] * 5], ["", "", "NO1", "", "DK1", ""], ["", "Hours", *["Up", "Down"] * 2], *body]


@NIGHTS
@pytest.mark.parametrize("save", [as_text, as_page])
def test_nord_pools_old_regulating_prices_are_the_areas_two_prices(start, save):
    read = series(save(nordpool_regulating(start)), "DK1")
    assert list(read.values.pop("up_price")) == [99] * 9
    assert_read(read, start, [60] * 9, "down_price")


@pytest.mark.parametrize(
    ("title", "area", "cause"),
    [
        ("Regulating prices in DKK/MWh", "DK1", "in DKK"),
        ("Regulating prices in EUR/MWh", None, "--area DK1"),
        ("Regulating prices in EUR/MWh", "DK2", "for DK2"),
        ("Regulating volumes in MWh", "DK1", "found no column"),
    ],
)
def test_regulating_files_without_the_areas_prices_in_eur_are_refused(title, area, cause):
    assert cause in refusal(series, as_text(nordpool_regulating(AUTUMN, title)), area)
