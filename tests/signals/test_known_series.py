import numpy as np
import pytest

from tests.support.world import NOTHING, track
from windbid.signals.known_series import clip_pct


def test_at_gives_none_in_a_gap_and_beyond_either_end():
    series = track([0, np.nan, 3], -2)
    assert [series.at(offset) for offset in range(-5, 0)] == [None, 0, None, 3, None]


@pytest.mark.parametrize(
    ("series", "latest"),
    [
        (track([1, 2, 3], -3), [(-3, 3), (-4, 2)]),
        (track([1, 2, np.nan, 3, np.nan], -1), [(-2, 3), (-4, 2)]),
        (track([1, 2, 3], 1), [(-1, 1)]),
        (track([1, 2], 2), []),
        (track([np.nan], -1), []),
        (NOTHING, []),
    ],
)
def test_latest_skips_gaps_and_stops_before_delivery(series, latest):
    assert series.latest(2) == latest


def test_clipping_keeps_energy_within_capacity():
    assert [clip_pct(value) for value in (-1, 0, 42, 100, 101)] == [0, 0, 42, 100, 100]
