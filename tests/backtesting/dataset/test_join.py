"""Several simulated files, joined. Nothing here may reach for Energinet."""

import json
import shlex
from datetime import UTC, datetime

import numpy as np
import pytest

import windbid as library
from tests.support.processes import NOWHERE
from tests.support.tables import simulated_table
from tests.support.weather import WeatherServer, production_pct
from windbid.errors import InvalidInputError
from windbid.market.periods import DAY, MINUTE, epoch_s, iso
from windbid.market.settlement import DeliveredPeriod, one_price, two_prices

FIRST, HOURS = datetime(2025, 10, 6, tzinfo=UTC), 48
RANDOM = np.random.default_rng(1)
METER, FORECAST = RANDOM.uniform(0, 10, (2, HOURS)).round(3)
FORWARD, IMBALANCE = RANDOM.uniform(-20, 120, (2, 4 * HOURS)).round(2)


def save(name, minutes, first=FIRST, **columns):
    rows = (
        ",".join([iso(first + row * minutes * MINUTE), *map(str, values)])
        for row, values in enumerate(zip(*columns.values(), strict=True))
    )
    with open(name, "w") as file:  # noqa: PTH123
        file.write("\n".join([",".join(["time", *columns]), *rows]))
    return name


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, sqlite_url):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WINDBID_DATABASE_URL", sqlite_url)
    monkeypatch.setenv("WINDBID_ENERGINET_URL", NOWHERE)
    monkeypatch.setenv("WINDBID_WEATHER_URL", NOWHERE)
    return [
        save("meter.csv", 60, production_mwh=METER),
        save("forecast.csv", 60, forecast_mwh=FORECAST),
        save("prices.csv", 15, forward_price=FORWARD, imbalance_price=IMBALANCE),
    ]


def backtest(files, **options):
    return library.backtest(files, capacity_mw=10, regret=False, **options)


def revenue_eur(files, **options):
    return backtest(files, **options).summary()["strategies"]["forecast"]["revenue_eur"]


@pytest.mark.parametrize(
    ("capacity_mw", "days", "doubted"),
    [(10, 7, []), (10_000, 7, ["production_mwh", "forecast_mwh"]), (10_000, 2, [])],
    ids=["in MW", "in kW", "too short to tell from a calm"],
)
def test_a_week_far_below_the_capacity_is_doubted_in_the_verdict(capacity_mw, days, doubted):
    columns = {
        "production_mwh": METER,
        "forecast_mwh": FORECAST,
        "forward_price": FORWARD,
        "imbalance_price": IMBALANCE,
    }
    table = save("table.csv", 60, **{name: np.resize(each, 24 * days) for name, each in columns.items()})
    warnings = library.backtest(table, capacity_mw=capacity_mw, regret=False).verdict.warnings
    assert [warning.partition(" never passes 9.")[0] for warning in warnings] == doubted


def test_a_table_cut_into_files_gives_the_same_result(table_csv):
    table = simulated_table()
    first, (production, forecast) = table.first_start, table.neighbours["north"]
    parts = [
        save("late.csv", 60, table.start_of(200), production_mwh=table.production_mwh[200:]),
        save("early.csv", 60, first, production_mwh=table.production_mwh[:210]),
        save("wind.csv", 60, first, forecast_mwh=table.forecast_mwh, north_forecast_mwh=forecast),
        save("north.csv", 60, first, north_production_mwh=production),
        save("spot.csv", 60, first, forward_price=table.forward_price),
        save("imbalance.csv", 60, first, imbalance_price=table.forward_price - table.surplus),
    ]
    whole, joined = (
        library.backtest(each, capacity_mw=100, fit_until="2024-10-20", regret=False).summary()
        for each in (table_csv, parts)
    )
    assert whole.keys() == joined.keys()
    assert (joined["periods"], joined["features"]) == (whole["periods"], whole["features"])
    for key in ("revenue_eur", "gain_eur", "penalty_cost_eur"):
        assert joined["strategies"]["olnv"][key] == pytest.approx(whole["strategies"]["olnv"][key])


@pytest.mark.parametrize("offer_minutes", [None, 30, 15])
@pytest.mark.parametrize("rule", ["single_price", "two_price"])
def test_an_hourly_meter_is_settled_quarter_by_quarter_as_by_the_service(files, rule, offer_minutes):
    prices = list(map(one_price, FORWARD, IMBALANCE))
    if rule == "two_price":
        save("prices.csv", 15, forward_price=FORWARD, up_price=IMBALANCE + 5, down_price=IMBALANCE)
        prices = list(map(two_prices, FORWARD, IMBALANCE + 5, IMBALANCE))
    expected_eur = sum(
        DeliveredPeriod([METER[hour] / 4] * 4, prices[4 * hour :][:4], 2.0).revenue_eur(FORECAST[hour])
        for hour in range(HOURS)
    )
    assert revenue_eur(files, imbalance_fee=2, offer_minutes=offer_minutes) == pytest.approx(expected_eur)


def test_a_meter_that_turns_to_quarters_is_settled_on_each_of_them(files):
    quarters_mwh = RANDOM.uniform(0, 2.5, 2 * HOURS).round(3)
    save("meter.csv", 60, production_mwh=METER[:24])
    files.append(save("quarters.csv", 15, FIRST + DAY, production_mwh=quarters_mwh))
    produced_mwh, sold_mwh = np.append(METER[:24].repeat(4) / 4, quarters_mwh), FORECAST.repeat(4) / 4
    assert revenue_eur(files) == pytest.approx(sold_mwh @ FORWARD + (produced_mwh - sold_mwh) @ IMBALANCE)


@pytest.mark.parametrize(("series", "published_minutes"), [("production_pct", 3), ("surplus_penalty", 45)])
def test_no_quarter_of_an_hourly_value_is_known_before_the_hour_is_published(
    files, series, published_minutes
):
    save("prices.csv", 60, forward_price=FORWARD[:HOURS], imbalance_price=IMBALANCE[:HOURS])
    history = backtest(files, offer_minutes=15).ledger.backtest.history
    ages_minutes = set()
    for row in range(20, 60):
        ((offset, _),) = getattr(history.known(row), series).latest(1)
        hour_end, gate = ((row + offset) // 4 + 1) * 60, row * 15 - 60
        ages_minutes.add(gate - hour_end)
    assert published_minutes <= min(ages_minutes) <= 45


def test_an_hours_activation_is_not_shared_among_its_quarters(files):
    files.append(save("activations.csv", 60, activation_mw=METER + 1, activation_price=FORECAST))
    by_hour, by_quarter = backtest(files), backtest(files, offer_minutes=15)
    assert (by_hour.summary()["activation_lag"], by_quarter.summary()["activation_lag"]) == (2, None)
    assert "activations are left out" in str(by_quarter.verdict)


def test_options_go_to_one_file_and_a_column_to_the_file_that_has_it(files, windbid):
    expected_eur = revenue_eur(files)
    save("forecast.csv", 60, FIRST + 60 * MINUTE, P50=FORECAST * 1000)
    flags = [
        "--file-option=forecast.csv:unit=kw",
        "--file-option=2:time-marks=end",
        "--column=forecast_mwh=P50",
    ]
    printed = json.loads(windbid("backtest", *files, "--capacity-mw=10", "--no-regret", "--json", *flags).out)
    assert printed["strategies"]["forecast"]["revenue_eur"] == pytest.approx(expected_eur)
    own = {"unit": "kw", "time_marks": "end", "columns": {"forecast_mwh": "P50"}}
    assert revenue_eur(files, file_options={"forecast.csv": own}) == pytest.approx(expected_eur)


def test_a_refusal_gives_a_command_that_mends_that_file_alone(files, windbid):
    expected_eur = revenue_eur(files)
    save("forecast.csv", 60, forecast=[*FORECAST[:-1], -9999])
    refused = windbid("backtest", *files, "--capacity-mw=10", "--no-regret", "--json")
    _, *arguments = shlex.split(refused.err.splitlines()[-1])
    assert arguments[-2:] == ["--file-option", "forecast.csv:missing=-9999"]
    printed = json.loads(windbid(*arguments).out)
    assert printed["left_out"] == {"no_forecast": 1}
    assert printed["strategies"]["forecast"]["revenue_eur"] != expected_eur


@pytest.mark.parametrize("is_joined", [True, False])
def test_a_files_warning_stands_with_the_verdict_and_in_json(files, windbid, is_joined):
    frozen = np.where(np.arange(HOURS) < 30, 4.321, METER)
    save("meter.csv", 60, production_mwh=frozen)
    if not is_joined:
        prices = {"forward_price": FORWARD[:HOURS], "imbalance_price": IMBALANCE[:HOURS]}
        files = [save("meter.csv", 60, production_mwh=frozen, forecast_mwh=FORECAST, **prices)]
    command = ("backtest", *files, "--capacity-mw=10", "--no-regret")
    assert "frozen" in windbid(*command).out.partition("[assets.")[0]
    assert "frozen" in json.loads(windbid(*command, "--json").out)["notes"][0]


def test_files_that_lack_nothing_open_no_database(files, tmp_path):
    assert revenue_eur(files, area="dk1") == revenue_eur(files)
    assert not (tmp_path / "windbid.db").exists()


@pytest.mark.parametrize(
    ("names", "options", "cause"),
    [
        ("meter", {}, "add --area DK1"),
        ("meter forecast", {}, "No file has forward_price or imbalance_price. Add --area"),
        ("meter prices", {}, "No file has forecast_mwh"),
        ("meter prices", {"area": "DK1", "gate": "day_ahead"}, "comes after the auction"),
        ("forecast prices", {}, "No file has the farm's production"),
        ("meter other forecast prices", {}, "meter.csv and other.csv give different production_mwh"),
        ("meter old prices", {}, "old.csv: forecast_mwh runs from 2024"),
        ("meter forecast prices two", {}, "settle differently"),
        ("meter", {"area": "SE3"}, "area"),
        ("meter", {"latitude": 56}, "both --latitude and --longitude"),
        ("meter", {"latitude": 96, "longitude": 8}, "--latitude must be"),
        ("meter", {"offer_minutes": 7}, "offer_minutes"),
        ("meter forecast prices", {"columns": ["forecast_mwh=P50"]}, "none of the files has that column"),
        ("meter forecast", {"file_options": ["unit=kw"]}, "must look like"),
        ("meter forecast", {"file_options": ["metre.csv:unit=kw"]}, "does not name exactly one"),
        ("meter forecast", {"file_options": ["meter.csv:unit=hp"]}, "for meter.csv: unit"),
        ("meter forecast", {"cumulative": True}, "For one file alone"),
        ("meter forecast prices", {"report": "prices.csv"}, "would overwrite"),
    ],
)
def test_files_that_cannot_be_joined_are_refused_with_the_cause(names, options, cause):
    save("other.csv", 60, production_mwh=METER / 2)
    save("old.csv", 60, FIRST - 400 * DAY, forecast_mwh=FORECAST)
    save("two.csv", 15, up_price=IMBALANCE + 5, down_price=IMBALANCE)
    with pytest.raises(InvalidInputError, match=cause):
        backtest([f"{name}.csv" for name in names.split()], **options)


def test_coordinates_give_a_forecast_for_the_auction_and_are_fetched_once(monkeypatch):
    starts_s = epoch_s(FIRST) + 3600 * np.arange(HOURS)
    files = [save("meter.csv", 60, production_mwh=production_pct(starts_s, 60) / 10), "prices.csv"]
    told = []
    options = {"latitude": 56.4, "longitude": 8.3, "gate": "day_ahead", "tell": told.append}
    with WeatherServer(lambda: FIRST + 30 * DAY) as weather:
        monkeypatch.setenv("WINDBID_WEATHER_URL", weather.url)
        result = backtest(files, **options)
    columns = result.columns()
    assert result.summary()["periods"] == HOURS
    assert np.corrcoef(columns["forecast_mwh"], columns["production_mwh"])[0, 1] > 0.8
    assert "Open-Meteo.com" in repr(result)
    assert "latitude = 56.4" in result.toml()
    assert backtest(files, **options).summary() == result.summary()
    assert ["weather runs" in line for line in told] == [True]
