from datetime import UTC, datetime

import pytest

from tests.files.samples import refusal, source
from tests.support.downloads import SOUND_DOWNLOADS, values_in
from windbid.files import ReadOptions, read_download
from windbid.market.values import MarketValue

NOON = datetime(2024, 6, 1, 12, tzinfo=UTC)
FORECASTS = """HourUTC;HourDK;PriceArea;ForecastType;ForecastDayAhead;ForecastCurrent
2024-06-01 12:00;2024-06-01 14:00;DK1;Onshore Wind;100,5;1
2024-06-01 12:00;2024-06-01 14:00;DK1;Solar;200,5;2
2024-06-01 12:00;2024-06-01 14:00;DK2;Offshore Wind;0;3
2024-06-01 12:00;2024-06-01 14:00;DK2;Onshore Wind;;4
2024-06-01 12:00;2024-06-01 14:00;SE4;Onshore Wind;300,5;5
"""


def download(content, **options):
    return read_download(source(content), ReadOptions(**options))


def test_only_danish_day_ahead_wind_is_taken_and_utc_stays_utc():
    read = download(FORECASTS, timezone="Europe/Copenhagen")
    assert read.dataset.name == "Forecasts_Hour"
    assert read.values == [
        MarketValue("onshore_forecast", "DK1", NOON, 60, 100.5),
        MarketValue("offshore_forecast", "DK2", NOON, 60, 0),
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("100,5", "100,500,000", "row 2: ForecastDayAhead '100,500,000' has several separators"),
        ("100,5", "100500000", "row 2: ForecastDayAhead '100500000' is far more MW"),
        ("Solar", "Onshore Wind", "row 3: 2024-06-01T12:00:00Z is also in row 2"),
        ("SE4", "", "row 6: PriceArea is empty"),
        ("Wind", "Wave", "no wind or price values"),
        ("ForecastDayAhead", "Other", "no header of a dataset that can be imported"),
        ("ForecastCurrent", "SpotPriceEUR", "it mixes"),
    ],
)
def test_a_damaged_download_is_refused(old, new, cause):
    assert cause in refusal(download, FORECASTS.replace(old, new))


def test_a_spot_price_alone_does_not_pass_for_imbalance_prices():
    assert "no header of a dataset" in refusal(
        download, "TimeUTC;PriceArea;SpotPriceEUR\n2025-06-01 12:00;DK1;5\n"
    )


def test_a_unit_cannot_be_stated_for_a_download():
    assert "has its own unit" in refusal(download, FORECASTS, unit="kwh")


@pytest.mark.parametrize("name", SOUND_DOWNLOADS)
def test_a_real_download_gives_every_value(shared, name):
    path = shared / f"data/downloads/{name}.csv"
    read = download(path.read_bytes())
    assert read.dataset.name == name.split("-")[0]
    assert sorted(read.values) == sorted(values_in(path))


def test_the_download_that_excel_damaged_is_refused_with_the_cause(shared):
    message = refusal(download, (shared / "data/downloads/Forecasts_Hour-resaved-by-excel.csv").read_bytes())
    assert "row 2: ForecastDayAhead '285,541,656'" in message
    assert "takes the decimal mark for a thousands separator" in message
