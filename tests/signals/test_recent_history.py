import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tests.support.world import known, track
from windbid.signals.known_series import GateViews, KnownSeries, SeriesSlice
from windbid.signals.recent_history import of_gate, signal_columns, signals


def steady(period_minutes, days=4, lag_minutes=180):
    """Produce 45 against a forecast of 50, while a shortfall costs 30."""
    periods, last = days * 1440 // period_minutes, -lag_minutes // period_minutes
    return known(
        period_minutes,
        raw_forecast_pct=track([50] * (periods - last + 1), 1),
        production_pct=track([45] * periods, last),
        surplus_penalty=track([0] * periods, last),
        shortfall_penalty=track([30] * periods, last),
        forward_price=track([60] * periods, 0),
    )


def test_with_nothing_known_the_forecast_stands_in_for_the_raw_one():
    assert signals(known(), 42.0) == {"hour": 1.0, "raw": 42.0}


def test_the_hour_follows_danish_summer_time():
    assert signals(known(15, delivery_start=datetime(2025, 7, 1, 22, 45, tzinfo=UTC)), 0.0)["hour"] == 0.75


@pytest.mark.parametrize("period_minutes", [5, 15, 30, 60])
def test_every_period_length_gives_the_same_summary(period_minutes):
    age_h = 3 - period_minutes / 60
    assert signals(steady(period_minutes), 48.0) == pytest.approx(
        {"hour": 1, "reading": 45, "stake_48h": 30}
        | dict.fromkeys(("raw", "raw_before", "raw_after"), 50)
        | dict.fromkeys(("price", "reading_price"), 60)
        | dict.fromkeys(("reading_age_h", "error_age_h", "spread_age_h"), age_h)
        | dict.fromkeys(("error_1", "error_2", "error_1h", "error_6h", "error_48h"), -5)
        | dict.fromkeys(("jitter_2h", "jitter_48h"), 0)
        | dict.fromkeys(("spread_1", "spread_1h", "spread_6h", "spread_day"), -30)
    )


def test_gaps_are_skipped_and_means_fade_by_time():
    view = known(raw_forecast_pct=track([50] * 10, 1), production_pct=track([40, np.nan, 56, np.nan], -1))
    found, older = signals(view, 50.0), math.exp(-2 / 6)
    assert (found["error_1"], found["error_2"], found["error_age_h"]) == (6, -10, 1)
    assert found["error_6h"] == pytest.approx((6 - 10 * older) / (1 + older))


@pytest.mark.parametrize(("lag", "spread"), [(1, 24), (24, 24), (25, 48), (37, 48)])
def test_the_daily_spread_is_the_latest_known_at_that_time_of_day(lag, spread):
    hours_back = list(range(96, lag - 1, -1))
    view = known(
        surplus_penalty=track(hours_back, -lag), shortfall_penalty=track([0] * len(hours_back), -lag)
    )
    assert signals(view, 50.0)["spread_day"] == spread


def test_a_reading_counts_without_a_raw_forecast():
    found = signals(known(production_pct=track([30], -26)), 50.0)
    assert found == {"hour": 1, "raw": 50, "reading": 30, "reading_age_h": 25}


def test_a_stop_stays_out_of_the_mean_errors():
    found = signals(known(raw_forecast_pct=track([50] * 9, 1), production_pct=track([0, 0, 0, 50], -1)), 50.0)
    assert (found["error_2"], found["error_6h"], found["error_48h"]) == (-50, 0, 0)


def test_history_beyond_the_lookback_changes_nothing():
    assert signals(steady(60, days=9), 50.0) == signals(steady(60), 50.0)
    assert "reading" not in signals(known(production_pct=track([30], -97)), 50.0)


def test_outcomes_from_delivery_on_are_never_read():
    future = track([99, 99], 1)
    view = known(production_pct=future, surplus_penalty=future, shortfall_penalty=future)
    assert signals(view, 50.0) == signals(known(), 50.0)


def test_the_jitter_of_two_readings_is_their_one_change():
    view = known(raw_forecast_pct=track([50] * 10, 1), production_pct=track([40, 56], -1))
    found = signals(view, 50.0)
    assert (found["jitter_2h"], found["jitter_48h"]) == pytest.approx((16, 16))


@pytest.mark.parametrize("period_minutes", [15, 60])
def test_one_offers_signals_are_those_that_a_backtest_works_out_in_columns(period_minutes):
    dice, count = np.random.default_rng(0), 5 * 24 * 60 // period_minutes
    for missing in (0.0, 0.3, 0.9, 0.98, 0.995, 1.0) * 8:
        values = dice.uniform(-20, 100, (5, count)).clip(0)
        values[dice.random(values.shape) < missing] = np.nan
        series = [SeriesSlice(each, dice.integers(-30, 12).item() - count) for each in values]
        start = datetime(2025, 10, 25, tzinfo=UTC) + dice.integers(200).item() * timedelta(
            minutes=period_minutes
        )
        at_gate = KnownSeries(start, period_minutes, *series)
        in_columns = of_gate(signal_columns(GateViews.of(at_gate), np.array([40.0])), 0)
        assert signals(at_gate, 40.0) == pytest.approx(in_columns, rel=0, abs=1e-11)
