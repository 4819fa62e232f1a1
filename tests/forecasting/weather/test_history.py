from datetime import UTC, datetime

import numpy as np
import pytest

from tests.support.weather import HOUR_S, daily_runs, production_pct
from windbid.forecasting.weather.forecasts import Forecasts
from windbid.forecasting.weather.history import WeatherHistory
from windbid.market.periods import DAY, DayAheadGate, RollingGate, epoch_s
from windbid.market.series import Window
from windbid.market.weather import ForecastIssue

FIRST, DAYS = datetime(2025, 3, 1, tzinfo=UTC), 20
FIRST_S = epoch_s(FIRST)
PRODUCTION_PCT = production_pct(FIRST_S + HOUR_S * np.arange(DAYS * 24))


def gale(run):
    return run._replace(wind=run.wind._replace(speed_100m=run.wind.speed_100m + 9))


@pytest.mark.parametrize(("gate", "first_hour"), [(DayAheadGate(), 23), (RollingGate(60), 9)])
def test_training_pairs_an_hour_only_with_runs_that_were_out_at_its_gate(gate, first_hour):
    runs = daily_runs(FIRST, DAYS)
    honest, changed = (
        WeatherHistory(each, FIRST_S, PRODUCTION_PCT, gate)
        for each in (runs, [*runs[:12], *map(gale, runs[12:])])
    )
    until_s = runs[12].start_s + first_hour * HOUR_S
    assert honest.fit(until_s).dump() == changed.fit(until_s).dump()
    assert honest.fit(until_s + HOUR_S).dump() != changed.fit(until_s + HOUR_S).dump()


def test_a_hindcast_learns_only_from_readings_that_had_come():
    runs, changed_pct = daily_runs(FIRST, DAYS), PRODUCTION_PCT.copy()
    changed_pct[12 * 24 + 7 :] /= 2
    honest, changed = (
        list(WeatherHistory(runs, FIRST_S, each, DayAheadGate()).hindcast(0, DAY))
        for each in (PRODUCTION_PCT, changed_pct)
    )
    assert honest[:14] == changed[:14]
    assert honest[-1] != changed[-1]
    assert [each.is_learned for each in honest] == [False] * 9 + [True] * 11


def issued(known_at_h, *expected_pct):
    rows = [None if pct is None else [pct, pct - 5, pct + 5] for pct in expected_pct]
    return ForecastIssue(known_at_h * HOUR_S, 0, "", True, 0, rows)


def test_a_period_reads_the_newest_issue_that_was_known_and_covers_it():
    forecasts = Forecasts([issued(2, 70, 70, 70, 70, None), issued(0, 10, 20, 30, 40, 50)])
    assert [forecasts.at(3 * HOUR_S, 60, as_of_s).expected_pct for as_of_s in (7199, 7200)] == [40, 70]
    assert [forecasts.at(hour * HOUR_S, 60, 10**6)[1:4] for hour in (1, 4)] == [(20, 15, 25), (50, 45, 55)]
    assert forecasts.at(5 * HOUR_S, 60, 10**6) is None


def test_quarters_follow_a_ramp():
    forecasts = Forecasts([issued(0, 10, 18, 50)])
    assert [forecasts.at(900 * each, 15, 0).expected_pct for each in range(8)] == [
        10,
        10,
        11,
        13,
        15,
        17,
        22,
        30,
    ]


@pytest.mark.parametrize("minutes", [5, 15, 30, 60])
def test_a_track_holds_what_each_period_reads(minutes):
    forecasts = Forecasts(
        [issued(0, 10, 18, None, 50, 61, 7), issued(3, 1, 2, 3, 44, None), issued(4, *[90] * 6)]
    )
    window = Window(-HOUR_S, 8 * 60 // minutes, minutes, 3 * HOUR_S)
    bands = [forecasts.at(start_s, minutes, window.as_of_s) for start_s in window.starts_s.tolist()]
    expected = [np.nan if band is None else band.expected_pct for band in bands]
    np.testing.assert_allclose(forecasts.expected_pct(window), expected, atol=1e-6)
