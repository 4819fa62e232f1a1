"""What the verdict and the TOML say of a simulated farm's meter, and of its stops."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

import windbid
from tests.support.tables import simulated_table, write_csv
from windbid.backtesting.engine.history import History
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.report import verdict
from windbid.market.periods import DENMARK

TABLE = simulated_table()
IS_NEGATIVE = np.arange(len(TABLE)) % 24 // 5 == 2


def run(tmp_path, table=TABLE, **options):
    result = windbid.backtest(
        write_csv(tmp_path / "farm.csv", table), capacity_mw=100, regret=False, **options
    )
    return result, tomllib.loads(result.toml())["assets"]["my-farm"]


@pytest.mark.parametrize(("minutes", "hours"), [(60, 0), (30, None), (15, 0.25)])
@pytest.mark.parametrize("lag", [None, 9])
def test_the_delay_that_is_stated_unasked_gives_the_same_figures(tmp_path, minutes, hours, lag):
    table, options = (
        simulated_table(6, minutes),
        {"lag": lag, "fit_until": "2024-10-19", "strategies": ["mean"]},
    )
    result, asset = run(tmp_path, table, **options)
    assert hours in {None, asset["meter_delay_hours"]}
    assert f"come {asset['meter_delay_hours']:g} hours after its period ends, which needs a live" in str(
        result.verdict
    )
    given, _ = run(tmp_path, table, meter_delay_hours=asset["meter_delay_hours"], **options)
    assert given.summary() == result.summary()


def test_a_given_delay_is_stated_and_leaves_the_gate_alone(tmp_path):
    result, asset = run(tmp_path, meter_delay_hours=96)
    assert "Each reading is taken to come 96 hours after its period ends." in str(result.verdict)
    assert (asset["meter_delay_hours"], "gate_minutes" in asset, result.summary()["lag"]) == (96, False, 3)


@pytest.mark.parametrize(("hours", "warns"), [(None, True), (1, True), (96, False)])
def test_eloverbliks_file_warns_of_a_live_meter(tmp_path, hours, warns):
    table, lines = simulated_table(3), ["MålepunktsID;Fra_dato;Til_dato;Mængde;Måleenhed;Kvalitet;Type"]
    for row, mwh in enumerate(table.production_mwh):
        times = (f"{table.start_of(each).astimezone(DENMARK):%d-%m-%Y %H:%M:%S}" for each in (row, row + 1))
        lines.append(
            ";".join(["570000000000000001", *times, f"{1000 * mwh:.0f}", "KWH", "Målt", "Tidsserie"])
        )
    (tmp_path / "måler.csv").write_text("\n".join(lines), "utf-8")
    result = windbid.backtest(
        [tmp_path / "måler.csv", write_csv(tmp_path / "rest.csv", table)],
        capacity_mw=100,
        file_options=["rest.csv:column=production_mwh="],
        meter_delay_hours=hours,
        regret=False,
    )
    assert ("Warning: This assumes a live meter" in str(result.verdict)) == warns


@pytest.mark.parametrize("hours", [-1, 3000, float("nan")])
def test_an_impossible_delay_is_refused(tmp_path, hours):
    with pytest.raises(windbid.InvalidInputError, match="--meter-delay-hours must be from 0 to 2160"):
        run(tmp_path, meter_delay_hours=hours)


@pytest.mark.parametrize("refit", [False, True])
def test_a_reading_moves_no_forecast_until_it_has_come_and_neighbours_are_not_delayed(refit):
    options = BacktestOptions(100, fit_until=TABLE.start_of(240), meter_delay_hours=24, refit=refit)
    north, halved = TABLE.neighbours["north"], np.where(np.arange(len(TABLE)) >= 300, 0.5, 1)
    later = replace(
        TABLE,
        production_mwh=TABLE.production_mwh * halved,
        neighbours={"north": north._replace(production_mwh=north.production_mwh * halved)},
    )
    honest, changed = History(TABLE, options).wind, History(later, options).wind
    first_moved = [(honest[name].forecast_pct != changed[name].forecast_pct).argmax() for name in honest]
    assert first_moved == [327, 303]


@pytest.mark.parametrize("floor", [None, 0])
def test_a_floor_is_not_credited_with_stops_that_the_farm_already_makes(tmp_path, monkeypatch, floor):
    running = replace(TABLE, forward_price=np.where(IS_NEGATIVE, -30.0, 50.0))
    stopping = replace(running, production_mwh=np.where(IS_NEGATIVE, 1 / 6, 1) * TABLE.production_mwh)
    result, _ = run(tmp_path, running, price_floor=floor)
    assert result.verdict.floors[False].eur > 0
    assert "already" not in " ".join(result.verdict.caveats)

    result, asset = run(tmp_path, stopping, price_floor=floor)
    assert "already stops, or holds back, at negative prices: on 20 days" in str(result.verdict)
    assert (result.verdict.floors, asset["price_floor_eur_per_mwh"]) == ({}, 0)
    assert floor is None or result.summary()["floor"]["saving_eur"] > 0
    monkeypatch.setattr(verdict, "already_held_back", lambda _: None)
    assert run(tmp_path, stopping, price_floor=floor)[0].verdict.floors[False].eur > 0


def test_a_higher_floor_is_credited_only_with_what_it_adds(tmp_path):
    price = np.where(IS_NEGATIVE, -30.0, TABLE.forward_price.clip(1))
    stopping = replace(
        TABLE, forward_price=price, production_mwh=np.where(IS_NEGATIVE, 0, TABLE.production_mwh)
    )
    at_zero, higher = (run(tmp_path, stopping, price_floor=floor)[0] for floor in (0, 40))
    added_eur = higher.summary()["floor"]["saving_eur"] - at_zero.summary()["floor"]["saving_eur"]
    assert higher.verdict.floors[False].eur == pytest.approx(added_eur) != 0
