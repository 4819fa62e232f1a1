"""Nord Pool's downloads in a backtest, with invented prices: their areas, their gaps and their names."""

import re
import shlex
from datetime import datetime, timedelta

import pytest

import windbid as library
from windbid.errors import InvalidInputError
from windbid.files import ReadOptions, Source, read_download

QUARTER = timedelta(minutes=15)
NOON = datetime.fromisoformat("2025-10-02T12:00+02:00")


def auction(path, prices, areas=("DK2",)):
    """Write a download. A row without a price ends after its times."""
    lines = [["Delivery Start (CET)", "Delivery End (CET)", *(f"{area} Price (EUR)" for area in areas)]]
    for at, price in enumerate(prices):
        times = [f"{NOON + quarters * QUARTER:%d.%m.%Y %H:%M:%S}" for quarters in (at, at + 1)]
        lines.append(times + [str(price)] * len(areas) * (price is not None))
    path.write_text("\n".join(map(";".join, lines)))
    return path


@pytest.fixture
def farm(tmp_path):
    """Two hours in which 5 MWh are forecast, and made."""
    rows = [f"{(NOON + 4 * hour * QUARTER).isoformat()},5,5,30" for hour in range(2)]
    (tmp_path / "farm.csv").write_text("\n".join(["time,production_mwh,forecast_mwh,imbalance_price", *rows]))
    return tmp_path / "farm.csv"


def backtest(*files, **options):
    return library.backtest(files, capacity_mw=10, strategies=["forecast"], regret=False, **options)


def test_a_mean_of_quarters_at_the_floor_is_sold_and_a_short_row_is_not_traded(farm, tmp_path):
    day_ahead = auction(tmp_path / "DayAhead.csv", [0.3, -0.1, -0.2, 0] * 2)
    later = auction(tmp_path / "ida1.csv", [-10] * 4 + [None] * 4)
    summary = backtest(farm, day_ahead, later, price_floor=0).summary()
    assert summary["intraday"]["gain_eur"] == pytest.approx(5 * 10)
    assert summary["floor"]["stopped_periods"] == 1


def test_the_prices_name_the_assets_area_and_two_areas_get_a_warning(farm, tmp_path):
    day_ahead = auction(tmp_path / "DayAhead.csv", [50] * 8)
    assert 'area = "DK2"\n' in backtest(farm, day_ahead).toml()
    mixed = backtest(farm, day_ahead, auction(tmp_path / "ida1.csv", [40] * 8, ["DK1"]))
    assert "both DK1 and DK2" in str(mixed.verdict)


@pytest.mark.parametrize(
    ("areas", "area", "cause"),
    [(["SE3", "DK1"], None, "several areas. Add --area"), (["DK1"], "DK2", "has no price for DK2")],
)
def test_no_other_areas_price_is_suggested(farm, tmp_path, areas, area, cause):
    with pytest.raises(InvalidInputError, match=cause) as refusal:
        backtest(farm, auction(tmp_path / "DayAhead.csv", [50] * 8, areas), area=area)
    assert not refusal.value.options


def test_the_option_for_an_unnamed_auction_works_beside_the_named_ones(windbid, farm, tmp_path):
    files = [farm, auction(tmp_path / "my prices.csv", [50] * 8), auction(tmp_path / "ida1.csv", [40] * 8)]
    with pytest.raises(InvalidInputError) as refusal:
        backtest(*files)
    option = shlex.split(re.search(r"--file-option '.*?'", str(refusal.value))[0])
    out = windbid("backtest", *files, "--capacity-mw=10", "--no-regret", *option).out
    assert "in day_ahead and ida1 would have earned 500 EUR" in out


def test_the_option_for_an_unnamed_auction_works_in_an_import(tmp_path):
    source = Source.from_path(auction(tmp_path / "prices.csv", [50], ["SE3", "DK1"]))
    with pytest.raises(InvalidInputError, match="windbid fetch") as refusal:
        read_download(source, ReadOptions())
    column = re.search(r"--column '(.*?)'", str(refusal.value))[1]
    (value,) = read_download(source, ReadOptions(columns=[column])).values
    assert (value.quantity, value.area, value.value) == ("ida1_price", "DK1", 50)


def test_no_option_makes_the_day_ahead_auction_an_intraday_one(farm, tmp_path):
    with pytest.raises(InvalidInputError, match="by its name it holds forward_price"):
        backtest(
            farm, auction(tmp_path / "DayAhead.csv", [50] * 8), columns={"ida1_price": "DK2 Price (EUR)"}
        )


def test_a_farms_own_traded_prices_are_no_stand_in(farm, tmp_path):
    header, *rows = farm.read_text().splitlines()
    farm.write_text("\n".join([f"{header},forward_price", *(f"{row},70" for row in rows)]))
    advice = "--column continuous_price=forward_price --market continuous"
    assert any(advice in note for note in backtest(farm).summary()["notes"])
    summary = backtest(
        farm,
        auction(tmp_path / "DayAhead.csv", [50] * 8),
        columns={"continuous_price": "forward_price"},
        markets=["continuous"],
    ).summary()
    assert (summary["stand_in_price"], summary["strategies"]["forecast"]["revenue_eur"]) == (False, 700)


def test_the_verdict_names_a_market_without_any_price(farm, tmp_path):
    files = [farm, auction(tmp_path / "DayAhead.csv", [50] * 8), auction(tmp_path / "ida1.csv", [40] * 8)]
    verdict = backtest(*files, markets=["day_ahead", "ida1", "continuous"]).verdict
    assert "has a price in continuous, so trading there was not tested" in str(verdict)
