import pytest

from windbid.market.settlement import Penalties
from windbid.signals.features import DEFAULT_FEATURES, default_features


def test_the_papers_features_come_in_order():
    features = default_features(42.0, Penalties(surplus=6.0, shortfall=2.0))
    assert tuple(features) == DEFAULT_FEATURES
    assert list(features.values()) == pytest.approx([1, 42, 6, 2, 6 / 8.00001], abs=1e-12)


@pytest.mark.parametrize("latest", [None, Penalties(0.0, 0.0)])
def test_the_lags_are_zero_without_a_penalty(latest):
    assert list(default_features(42.0, latest).values()) == [1, 42, 0, 0, 0]
