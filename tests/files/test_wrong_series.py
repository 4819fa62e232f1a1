"""Files that could give the wrong series: by their columns, their turbines, their codes or their rows' lengths."""

from datetime import timedelta

import pytest

import windbid
from tests.files.samples import AUTUMN, farm, iso, refusal, rows, source, text, wind
from windbid.files import FileError, ReadOptions
from windbid.files.farm import read_farm_file

HOUR = timedelta(hours=1)


def timed(columns):
    body = [
        [iso(AUTUMN + at * HOUR), *map(str, row)]
        for at, row in enumerate(zip(*columns.values(), strict=True))
    ]
    return text(body, ["time", *columns])


def warnings(content, capacity_mwh=20, **options):
    file = read_farm_file(
        source(content), ReadOptions(**options), period_minutes=60, capacity_mwh=capacity_mwh
    )
    return "\n".join(file.warnings)


def suggested(content, **options):
    with pytest.raises(FileError) as refused:
        farm(content, **options)
    return refused.value.options


@pytest.mark.parametrize(
    ("headings", "expected"),
    [
        ("SolarPower OnshoreWindPower TotalLoad", ["production_mwh=OnshoreWindPower"]),
        ("PVPower HydroPower Power", ["production_mwh=Power"]),
        ("Sol_MW Vind", ["production_mwh=Vind"]),
        ("Wind Power_max PowerFactor ActivePower", ["production_mwh=ActivePower"]),
        ("T1_kW T2_kW Total_kW", ["production_mwh=Total_kW"]),
        ("ForeTime meas fore", ["production_mwh=meas", "forecast_mwh=fore"]),
        ("ForecastHorizon ForecastWindSpeed Forecast_P10 Forecast_P50", ["forecast_mwh=Forecast_P50"]),
        ("SolarForecast WindForecast", ["forecast_mwh=WindForecast"]),
        ("OffshoreWindPower OnshoreWindPower", ["production_mwh=NAME"]),
        ("T1_kW T2_kW", ["production_mwh=NAME"]),
        ("SolarPower Humidity", ["production_mwh=NAME"]),
    ],
)
def test_the_right_column_is_suggested_or_none(headings, expected):
    assert suggested(timed(dict.fromkeys(headings.split(), wind(8))))["columns"] == expected


def test_a_constant_column_is_not_suggested():
    assert suggested(timed({"fore_a": [12] * 8, "fore_b": wind(8)}))["columns"] == ["forecast_mwh=fore_b"]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([-2] * 8, "negative and constant"),
        ([20] * 8, "is constant"),
        ([-0.5, -1.5, -0.7, 0], "negative in 3 of 4"),
    ],
)
def test_a_constant_or_negative_series_gets_a_warning(values, words):
    assert words in warnings(timed({"forecast_mwh": values}))


@pytest.mark.parametrize("code", [-1, -2, -99])
def test_a_round_negative_figure_amid_output_names_the_option_missing(code):
    content = timed({"production_kwh": [9000, code, code, 7000, 100, -12.5, 8000, code, 6000]})
    assert f"--missing {code})" in warnings(content)
    assert not warnings(content, missing=[code])


def test_a_code_that_the_farm_cannot_draw_is_refused():
    assert suggested(timed({"production_mwh": [1.5, -1, 1.2, 1.4]}), capacity_mwh=2) == {"missing": ["-1"]}


def test_what_a_farm_draws_in_a_calm_is_no_code():
    assert not warnings(timed({"production_kwh": [9000, 300, -1, -1, 20, -1, 150, 7000]}))


def test_turbines_with_no_values_are_named_and_can_be_excluded():
    cells = {"T1": "2", "WTG 2": "", "T3": "n/a", "T4": "3"}
    body = [[iso(AUTUMN + at * HOUR), *each] for at in range(2) for each in cells.items()]
    content, exclude = text(body, ["time", "Mølle", "production_mwh"]), ["Mølle=WTG 2", "Mølle=T3"]
    assert suggested(content, sum_by="Mølle") == {"exclude": exclude}
    assert "--exclude 'Mølle=WTG 2'" in refusal(farm, content, sum_by="Mølle", cumulative=True)
    assert [row.production_mwh for row in farm(content, sum_by="Mølle", exclude=exclude)] == [5, 5]
    assert "no row has 'Mølle=T9'" in warnings(content, sum_by="Mølle", exclude=[*exclude, "Mølle=T9"])


def changing(lengths, heading="production_mwh", *, marks_end=False):
    """Write rows of the given minutes, for a farm whose power in MW is 4 or 8 by turns of the hour."""
    body, minute = [], 0
    for length in lengths:
        value = (4 + minute // 60 % 2 * 4) * (length / 60 if heading.endswith("h") else 1)
        body.append([iso(AUTUMN + timedelta(minutes=minute + length * marks_end)), str(value)])
        minute += length
    return text(body, ["period_end" if marks_end else "time", heading])


@pytest.mark.parametrize("form", [{}, {"marks_end": True}, {"heading": "production_mw"}], ids=str)
@pytest.mark.parametrize(
    "lengths",
    [
        [60] * 2 + [15] * 8,
        [60] * 30 + [15] * 4,
        [15] * 8 + [60] * 6,
        [30] * 8 + [15] * 8,
        [60] * 3 + [5] * 12,
    ],
)
def test_rows_that_change_in_length_are_read(lengths, form):
    expected = [1 + quarter // 4 % 2 for quarter in range(sum(lengths) // 15)]
    read = farm(changing(lengths, **form), asset_minutes=15)
    assert (read[0].start, [row.production_mwh for row in read]) == (AUTUMN, pytest.approx(expected))


def test_hours_amid_quarters_may_be_gaps_and_are_refused():
    assert "split the file" in refusal(farm, changing([15] * 8 + [60] * 8 + [15] * 8))


def test_a_backtests_one_table_may_turn_from_hours_into_quarters(tmp_path):
    hours = [[row[0], "8", "4", "50", "30"] for row in rows(count=8)]
    quarters = [[row[0], "2", "1", "50", "30"] for row in rows(AUTUMN + 8 * HOUR, 16, 15)]
    (tmp_path / "table.csv").write_text(text(hours + quarters))
    assert forecast_revenue_eur(tmp_path / "table.csv") == pytest.approx(12 * (4 * 50 + 4 * 30))


def forecast_revenue_eur(files, **options):
    result = windbid.backtest(files, capacity_mw=20, strategies=["forecast"], **options)
    return result.summary()["strategies"]["forecast"]["revenue_eur"]


def test_the_users_regulating_prices_earn_520_eur(shared):
    files = [shared / f"data/more-user-files/regulating-{name}.csv" for name in ("farm", "prices")]
    assert forecast_revenue_eur(files, area="DK1") == pytest.approx(520)
