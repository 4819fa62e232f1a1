"""A made-up Eloverblik export of Syddjurs' recorded meter, against sums made straight from the recordings."""

import csv
import gzip
import json
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.processes import IS_LONG, NOWHERE, stand_in
from windbid.clock import wall_clock
from windbid.history import energinet_fetch, store
from windbid.market.periods import DENMARK, HOUR, MINUTE

# Imbalance prices turn quarterly on 4 March, and the clocks change on the 30th.
FIRST, END = datetime(2025, 3, 1, tzinfo=UTC), datetime(2025, 4, 1, tzinfo=UTC)
if IS_LONG:
    FIRST, END = datetime(2024, 1, 1, tzinfo=UTC), datetime(2025, 9, 13, tzinfo=UTC)
CAPACITY_MW, AREA_MW, FEE = 17, 4150, 0.5


def recorded(shared, dataset, column, **wanted):
    with gzip.open(shared / "data/energinet" / f"{dataset}.csv.gz", "rt") as file:
        return {
            start: float(row[column])
            for row in csv.DictReader(file)
            if row[column] and wanted.items() <= row.items()
            if FIRST <= (start := datetime.fromisoformat(f"{row.get('HourUTC') or row['TimeUTC']}Z")) < END
        }


@pytest.fixture(scope="module")
def meter_mwh(shared):
    return recorded(shared, "ProductionMunicipalityHour", "OnshoreWindMWh")


@pytest.fixture(scope="module")
def revenue_eur(shared, meter_mwh):
    spot = recorded(shared, "Elspotprices", "SpotPriceEUR", PriceArea="DK1")
    hourly = recorded(shared, "RegulatingBalancePowerdata", "ImbalancePriceEUR", PriceArea="DK1")
    quarterly = recorded(shared, "ImbalancePrice", "ImbalancePriceEUR", PriceArea="DK1")

    def total(offers_mwh):
        eur = 0.0
        for hour in meter_mwh.keys() & offers_mwh.keys() & spot.keys():
            prices = [quarterly.get(hour + 15 * n * MINUTE, hourly.get(hour)) for n in range(4)]
            if None not in prices:
                surplus_mwh = (meter_mwh[hour] - offers_mwh[hour]) / 4
                eur += offers_mwh[hour] * spot[hour]
                eur += sum(surplus_mwh * price - abs(surplus_mwh) * FEE for price in prices)
        return eur

    return total


@pytest.fixture
def energinet(shared, monkeypatch, tmp_path, sqlite_url, meter_mwh):
    lines = ["MålepunktsID;Fra_dato;Til_dato;Mængde;Måleenhed;Kvalitet;Type"]
    for start, mwh in meter_mwh.items():
        times = (f"{each.astimezone(DENMARK):%d-%m-%Y %H:%M:%S}" for each in (start, start + HOUR))
        kwh = f"{1000 * mwh:.3f}".replace(".", ",")
        lines.append(";".join(["570000000000000001", *times, kwh, "KWH", "Målt", "Tidsserie"]))
    (tmp_path / "måler.csv").write_text("\r\n".join(lines), "utf-8-sig")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WINDBID_DATABASE_URL", sqlite_url)
    monkeypatch.setattr(energinet_fetch, "RETRY_AFTER", ())
    monkeypatch.setattr(energinet_fetch, "BETWEEN_REQUESTS", timedelta(0))
    with stand_in(shared, "--now", "2026-01-01T00:00") as controls:
        monkeypatch.setenv("WINDBID_ENERGINET_URL", str(controls.base_url))
        yield controls


def test_one_command_gives_the_revenue_with_a_forecast_and_without(
    windbid, shared, energinet, meter_mwh, revenue_eur, monkeypatch, tmp_path
):
    def run(*arguments):
        flags = (
            f"--capacity-mw={CAPACITY_MW}",
            "--area=DK1",
            f"--imbalance-fee={FEE}",
            "--no-regret",
            "--json",
        )
        result = windbid("backtest", "måler.csv", *arguments, *flags)
        printed = json.loads(result.out) if result.status == 0 else None
        result.revenue_eur = printed and printed["strategies"]["forecast"]["revenue_eur"]
        result.asked = json.dumps(energinet.get("/_calls").json())
        return result

    own_mwh = {start + 24 * HOUR: min(mwh, CAPACITY_MW) for start, mwh in meter_mwh.items()}
    rows = (f"{start.isoformat()},{mwh}" for start, mwh in own_mwh.items())
    (tmp_path / "forecast.csv").write_text("\n".join(["time,forecast_mwh", *rows]))

    energinet.put("/_faults", json={"ImbalancePrice": {"status": 429, "retry_after": 100_000}})
    refused = run("forecast.csv")
    assert (refused.status, "run the same command again after" in refused.err) == (1, True)
    energinet.put("/_faults", json={})
    too_soon = run("forecast.csv")
    assert (too_soon.status, "has asked for a pause" in too_soon.err) == (1, True)
    assert "ImbalancePrice" not in too_soon.asked
    monkeypatch.setattr(store, "wall_clock", lambda: wall_clock() + timedelta(seconds=100_000))

    given = run("forecast.csv")
    assert given.revenue_eur == pytest.approx(revenue_eur(own_mwh), abs=0.01)
    assert "Fetching Energinet's ImbalancePrice" in given.err
    assert "MfrrEnergyActivationMarket" in given.asked
    assert not any(name in given.asked for name in ("Elspotprices", "Forecasts_Hour", "Prodex"))

    area_mw = recorded(
        shared, "Forecasts_Hour", "ForecastDayAhead", PriceArea="DK1", ForecastType="Onshore Wind"
    )
    scaled = run()
    scaled_mwh = {start: mw * CAPACITY_MW / AREA_MW for start, mw in area_mw.items()}
    assert scaled.revenue_eur == pytest.approx(revenue_eur(scaled_mwh), abs=0.01)
    assert ("Forecasts_Hour" in scaled.asked, "ImbalancePrice" in scaled.asked) == (True, False)

    monkeypatch.setenv("WINDBID_ENERGINET_URL", NOWHERE)
    again = run()
    assert (again.out, again.err) == (scaled.out, "")


def test_prices_that_are_not_out_yet_stop_no_second_run_and_come_later(windbid, energinet, monkeypatch):
    def run():
        result = windbid("backtest", "måler.csv", "--capacity-mw=17", "--area=DK1", "--no-regret", "--json")
        return json.loads(result.out)

    energinet.put("/_clock", json={"now": f"{END - 12 * HOUR:%Y-%m-%dT%H:%M}"})
    early = run()
    with monkeypatch.context() as offline:
        offline.setenv("WINDBID_ENERGINET_URL", NOWHERE)
        again = run()
    assert again["strategies"] == early["strategies"]
    assert "rests on what is stored" in again["notes"][0]
    energinet.put("/_clock", json={"now": "2026-01-01T00:00"})
    assert early["left_out"]["no_prices"] > run()["left_out"].get("no_prices", 0)


def test_the_meter_alone_is_refused_with_the_way_on(windbid, energinet):
    assert "has no prices. Add --area DK1" in windbid("backtest", "måler.csv", "--capacity-mw=17").err
