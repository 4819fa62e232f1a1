from datetime import UTC, datetime

import numpy as np

from windbid.market.capacity import WindCapacities
from windbid.market.periods import epoch_s
from windbid.market.series import Series, Window

ROWS = np.array(
    [
        # start_s, minutes, value, known_at_s
        [900, 15, 50.0, 20],
        [0, 60, 10.0, 10],
        [900, 15, 90.0, 30],
        [3600, 15, 7.0, 10],
    ]
)


def test_the_finer_value_wins_and_then_the_later_but_only_once_known():
    means = [
        Series.of_any_length(ROWS, 5).means(Window(0, 1, 60, as_of_s)).item() for as_of_s in (9, 10, 20, 30)
    ]
    np.testing.assert_array_equal(means, [np.nan, 10, 20, 30])


def test_a_period_that_is_known_in_part_is_not_known():
    series = Series.of_any_length(ROWS, 5)
    np.testing.assert_array_equal(series.means(Window(3600, 2, 15, 99)), [7, np.nan])
    np.testing.assert_array_equal(series.means(Window(3600, 1, 60, 99)), [np.nan])


def test_a_divisor_holds_from_its_date():
    change_s = epoch_s(datetime(2026, 3, 1, tzinfo=UTC))
    assert WindCapacities().in_mw("DK1", "offshore", np.array([0, change_s - 1, change_s])).tolist() == [
        843,
        1650,
        2700,
    ]
