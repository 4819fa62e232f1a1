import numpy as np
import pytest

from windbid.strategies.evidence import MIN_DAYS, ratio_interval


def test_too_few_days_give_no_interval():
    assert ratio_interval(np.ones(MIN_DAYS - 1), np.ones(MIN_DAYS - 1)) is None
    assert ratio_interval(np.ones(MIN_DAYS), np.ones(MIN_DAYS)) == (1, 1)


def test_a_divisor_that_may_be_zero_gives_no_interval():
    assert ratio_interval(np.ones(30), np.eye(30)[0]) is None


def test_independent_days_give_the_textbook_interval_every_time():
    gains = np.random.default_rng(0).normal(5, 20, 1000)
    interval, half_width = ratio_interval(gains, np.ones(1000)), 1.96 * gains.std() / np.sqrt(1000)
    assert interval == pytest.approx((gains.mean() - half_width, gains.mean() + half_width), abs=0.25)
    assert interval == ratio_interval(gains, np.ones(1000))


def test_days_that_run_on_widen_the_interval():
    rng = np.random.default_rng(0)
    gains = np.repeat(rng.normal(size=50), 10)
    runs, shuffled = (np.ptp(ratio_interval(days, np.ones(500))) for days in (gains, rng.permutation(gains)))
    assert runs > 2 * shuffled
