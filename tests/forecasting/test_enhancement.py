import numpy as np
import pytest

from tests.support.world import NOTHING, track
from windbid.forecasting.enhancement import MIN_FIT_PERIODS, Enhancer
from windbid.signals.known_series import SeriesSlice


def history(periods=300):
    """Return a raw forecast, and production that is exactly 2 + 0.6 × raw + 0.3 × the previous production."""
    raw, production = np.random.default_rng(0).uniform(0, 100, periods), np.zeros(periods)
    for t in range(1, periods):
        production[t] = 2 + 0.6 * raw[t] + 0.3 * production[t - 1]
    return raw, production


def test_an_exact_relation_is_recovered_across_gaps():
    raw, production = history()
    raw[50], production[100:110] = np.nan, np.nan
    assert Enhancer(raw, production).forecast_pct(50, track([10, 20, 40], -1)) == pytest.approx(44)


def test_an_older_reading_counts_for_less():
    enhancer = Enhancer(*history(5000))
    low, high = (enhancer.forecast_pct(50, track([40, 40, reading], -2)) for reading in (30, 50))
    assert (high - low) / 20 == pytest.approx(0.3**2, abs=0.02)


@pytest.mark.parametrize("readings", [NOTHING, track([10, 90], -1)])
def test_without_three_readings_only_the_raw_forecast_is_fitted(readings):
    raw, _ = history()
    assert Enhancer(raw, 5 + raw / 2).forecast_pct(50, readings) == pytest.approx(30)


def test_too_little_history_leaves_the_forecast_raw():
    assert Enhancer(*history(MIN_FIT_PERIODS)).forecast_pct(50, track([10, 20, 40], -1)) == 50


def test_the_forecast_is_clipped_to_capacity():
    assert Enhancer(*history()).forecast_pct(140, track([100, 100, 100], -1)) == 100


@pytest.mark.parametrize("fitted_rows", [10, 200])
def test_a_whole_series_is_enhanced_as_each_of_its_periods_is(fitted_rows):
    random, rows = np.random.default_rng(0), np.arange(400)
    raw = random.uniform(-5, 105, len(rows))
    production = np.where(random.random(len(rows)) < 0.1, np.nan, raw + random.normal(0, 5, len(rows)))
    production[300:330] = np.nan
    firsts, ends = np.maximum(rows - 20, 0), np.maximum(rows - 2, 0)
    enhancer = Enhancer(raw[:fitted_rows], production[:fitted_rows])

    each = [
        enhancer.forecast_pct(raw[t], SeriesSlice(production[firsts[t] : ends[t]], firsts[t] - t))
        for t in rows
    ]

    assert enhancer.forecasts_pct(raw, production, firsts, ends).tolist() == each
