"""Nord Pool's intraday downloads, with invented prices, and forecasts with several issues."""

from datetime import UTC, datetime

import numpy as np
import pytest

from windbid.errors import InvalidInputError
from windbid.files import ReadOptions, Source, read_download, read_series, read_table
from windbid.market.periods import epoch_s
from windbid.market.values import MarketValue

EIGHT = datetime(2025, 6, 2, 8, tzinfo=UTC)
AUCTION = """Delivery Start (CET);Delivery End (CET);DK1 Price (EUR);SE3 Price (EUR);DK2 Price (EUR)
02.06.2025 10:00:00;02.06.2025 10:15:00;-3.5;1;7
02.06.2025 10:15:00;02.06.2025 10:30:00;;2;8
"""
IDA2 = "AuctionPrice_2025_SIDC_IntradayAuction2_DK1_EUR_None.csv"
ISSUES = """time,issued_at,forecast_mwh,production_mwh,forward_price,imbalance_price,IDA1 price (EUR/MWh)
2025-06-02T08:00Z,2025-06-02T05:00Z,3,4,50,60,55
2025-06-02T09:00Z,2025-06-01T06:00Z,6,5,50,60,
2025-06-02T08:00Z,2025-06-01T06:00Z,1,4,50,60,55
"""


def series(name, content=AUCTION, **options):
    return read_series(Source(name, content.encode()), ReadOptions(**options), area="DK1", capacity_mw=10)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        (IDA2, "ida2_price"),
        (f"day-ahead/{IDA2[:-4]} (1).csv", "ida2_price"),
        ("IDA3.csv", "ida3_price"),
        ("ida1/AuctionPrice_2025_DayAhead_DK1_EUR_None.csv", "forward_price"),
    ],
)
def test_the_files_name_tells_the_auction(name, column):
    assert {name: each[0] for name, each in series(name).values.items()} == {column: -3.5}


@pytest.mark.parametrize(
    "name", ["prices.csv", "the frame", "IntradayAuction_2025.csv", "ida1-and-ida2.csv", "spot-ida.csv"]
)
def test_a_name_that_does_not_tell_is_asked_about(name):
    for read in (lambda: series(name), lambda: read_download(Source(name, AUCTION.encode()), ReadOptions())):
        with pytest.raises(InvalidInputError, match="which auction is 'DK1 Price"):
            read()
    assert list(series(name, columns={"ida1_price": "DK1 Price (EUR)"}).values) == ["ida1_price"]


def test_prices_from_before_the_intraday_auctions_need_no_name():
    assert list(series("prices.csv", AUCTION.replace("2025", "2023")).values) == ["forward_price"]


def test_no_option_makes_an_intraday_auction_the_day_ahead_price():
    with pytest.raises(InvalidInputError, match="by its name it holds ida2_price"):
        series(IDA2, columns={"forward_price": "DK1 Price (EUR)"})


def test_a_download_gives_both_danish_areas_and_no_day_ahead_price():
    values = read_download(Source(IDA2, AUCTION.encode()), ReadOptions()).values
    assert values[:2] == [
        MarketValue("ida2_price", "DK1", EIGHT, 15, -3.5),
        MarketValue("ida2_price", "DK2", EIGHT, 15, 7),
    ]
    assert len(values) == 3
    with pytest.raises(InvalidInputError, match="no intraday price"):
        read_download(Source("DayAhead.csv", AUCTION.encode()), ReadOptions())


def test_an_auctions_file_is_not_a_farms_data_over_http(quick_rig):
    quick_rig.put_asset()
    answer = quick_rig.http.post("/assets/default/data/file", content=AUCTION.encode())
    assert (answer.status_code, "holds a market's prices" in answer.text) == (422, True)


def test_continuous_trading_gives_the_mean_of_its_last_three_hours(shared):
    source = Source.from_path(shared / "data/more-user-files/IntradayHourlyStatistics_2025_DK1_None.csv")
    read = read_series(source, ReadOptions())
    assert read.starts_s[0] == epoch_s(EIGHT)
    np.testing.assert_equal(read.values, {"continuous_price": [51.3, 2.6, np.nan]})
    assert [each.value for each in read_download(source, ReadOptions()).values] == [51.3, 2.6]


def test_a_table_keeps_every_issue_and_its_intraday_prices():
    table = read_table(Source("table.csv", ISSUES.encode()), ReadOptions())
    np.testing.assert_equal(table.intraday_prices, {"ida1": [55, np.nan]})
    assert table.forecast_mwh.tolist() == [3, 6]
    for hours_before, expected in ((2, [3, 6]), (3, [1, 6]), (26, [np.nan, np.nan])):
        np.testing.assert_equal(
            table.issues.before(np.full(2, epoch_s(EIGHT) - hours_before * 3600))[0], expected
        )


def test_issues_in_danish_time_cross_autumns_repeated_hour():
    rows = [
        f"26.10.2025 0{hour}:00,{issued},1"
        for issued in ("2025-10-25 08:00", "2025-10-26 02:30")
        for hour in (1, 2, 2, 3)
    ]
    issues = series(
        "f.csv", "\n".join(["time,issued_at,forecast_mwh", *rows]), timezone="Europe/Copenhagen"
    ).issues
    assert np.diff(issues.starts_s).tolist() == [3600] * 3 + [-10800] + [3600] * 3
    assert issues.issued_s[-1] == epoch_s(datetime(2025, 10, 26, 1, 30, tzinfo=UTC))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2025-06-02T05:00Z", "", "row 2: issued_at '' is not a date and time"),
        ("2025-06-02T05:00Z", "2025-06-02 05:00", "issued_at '2025-06-02 05:00' has no offset"),
        ("2025-06-02T05:00Z", "2025-06-01T06:00Z", "is also in row"),
        (",1,4,", ",1000,4,", "forecast_mwh"),
        (
            "\n2025-06-02T09",
            "\n2025-06-02T08:00Z,2025-06-01T06:00Z,2,4,50,60,55\n2025-06-02T09",
            "has two values",
        ),
    ],
)
def test_a_bad_issue_is_refused(old, new, cause):
    with pytest.raises(InvalidInputError, match=cause):
        read_table(Source("table.csv", ISSUES.replace(old, new).encode()), ReadOptions(), capacity_mw=10)
