from datetime import UTC, datetime

import numpy as np
import orjson
import pytest

from tests.support.weather import HOUR_S, forecast_wind, production_pct
from windbid.errors import ConflictError
from windbid.forecasting.weather import power_curve
from windbid.forecasting.weather.faults import shows_the_wind
from windbid.forecasting.weather.model import MIN_HOURS, ForecastModel, fit, generic_model
from windbid.forecasting.weather.wind import FEATURE_COUNT, features
from windbid.market.periods import epoch_s
from windbid.market.weather import Wind

FIRST_S, HOURS, LEARNED = epoch_s(datetime(2025, 1, 1, tzinfo=UTC)), 2400, 1600
X = features(forecast_wind(FIRST_S, FIRST_S + HOUR_S, HOURS)).x
NOISE = np.random.default_rng(0).normal(1, 0.1, HOURS)
PRODUCTION_PCT = production_pct(FIRST_S + HOUR_S * np.arange(HOURS)) * NOISE


@pytest.fixture(scope="module")
def model():
    return fit(X[:LEARNED], PRODUCTION_PCT[:LEARNED])


def rmse(model):
    return np.sqrt(np.mean((model.expected_pct(X[LEARNED:]) - PRODUCTION_PCT[LEARNED:]) ** 2))


def test_a_learned_model_halves_the_generic_curves_error_on_later_hours(model):
    assert rmse(model) < rmse(generic_model()) / 2


def test_the_band_holds_its_share_of_later_hours(model):
    low, high = model.percentiles_pct(model.expected_pct(X[LEARNED:]), np.array([10, 90])).T
    assert 0.75 < np.mean((low <= PRODUCTION_PCT[LEARNED:]) & (PRODUCTION_PCT[LEARNED:] <= high)) < 0.93


def test_percentiles_rise_and_stay_within_capacity(model):
    for each in (model, generic_model()):
        percentiles = each.percentiles_pct(np.linspace(0, 100, 201))
        assert (np.diff(percentiles) >= -1e-9).all()
        assert 0 <= percentiles.min() < percentiles.max() <= 100


def test_a_model_is_the_same_after_saving_and_after_fitting_again(model):
    loaded = ForecastModel.load(model.dump())
    assert np.array_equal(loaded.expected_pct(X), model.expected_pct(X))
    assert loaded.dump() == fit(X[:LEARNED], PRODUCTION_PCT[:LEARNED]).dump()


def test_a_model_from_a_newer_release_is_refused(model):
    with pytest.raises(ConflictError, match="format 2, from a newer Windbid"):
        ForecastModel.load(orjson.dumps(orjson.loads(model.dump()) | {"format": 2}))


@pytest.mark.parametrize(("hours", "is_learned"), [(0, False), (MIN_HOURS - 1, False), (MIN_HOURS, True)])
def test_the_generic_curve_stands_in_for_the_first_week(hours, is_learned):
    assert (fit(X[:hours], PRODUCTION_PCT[:hours]).trees is not None) == is_learned


def test_a_storm_that_was_never_seen_stops_the_farm(model):
    storm = features(Wind(FIRST_S, np.full(24, 36.0), np.full(24, 270.0), np.full(24, 25.0))).x
    assert model.expected_pct(storm).max() < 10


@pytest.mark.parametrize("reading_pct", [0.0, -0.2, 37.5], ids=["stopped", "drawing power", "frozen"])
def test_weeks_of_a_stop_or_a_frozen_meter_teach_nothing(reading_pct):
    faulty, without = PRODUCTION_PCT[:800].copy(), PRODUCTION_PCT[:800].copy()
    running = np.flatnonzero(faulty > 20)
    span = slice(running[running > 300][0] + 1, running[running > 600][0])
    faulty[span], without[span] = reading_pct, np.nan
    assert fit(X[:800], faulty).dump() == fit(X[:800], without).dump()


def test_a_calm_and_a_farm_flat_out_are_wind():
    production = np.array([0.0] * 8 + [20, 50] + [95.0] * 8 + [0.0] * 4)
    speeds = np.array([2.0] * 8 + [6, 8] + [15.0] * 8 + [33.0] * 4)
    assert shows_the_wind(production, speeds).all()


def test_an_hour_without_wind_has_no_forecast_and_spoils_no_other(model):
    wind = forecast_wind(FIRST_S)
    wind.speed_10m[[0, 50, 119]] = np.nan
    first_s, x = features(wind)
    assert (first_s, x.shape) == (FIRST_S - HOUR_S, (120, FEATURE_COUNT))
    assert np.flatnonzero(np.isnan(model.expected_pct(x))).tolist() == [0, 50, 119]


def test_the_generic_forecast_rises_with_the_wind_until_rated():
    assert (np.diff(power_curve.like_outcomes()[0]) > 0).all()
