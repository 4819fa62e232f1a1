import pytest

from windbid.market.activation import Activation
from windbid.market.floor import advise, is_below_floor


@pytest.mark.parametrize(
    ("day_ahead", "activation", "action", "price", "warns"),
    [
        (40.0, Activation(-100.0, -0.01), "stop", -0.01, False),
        (40.0, Activation(-100.0, 0.0), "run", 0.0, False),
        (-5.0, Activation(100.0, 60.0), "run", 60.0, False),
        (None, Activation(None, -3.0), "stop", -3.0, False),
        (-5.0, Activation(0.0, None), "stop", -5.0, False),
        (40.0, Activation(0.0, -9.0), "run", 40.0, False),
        (-5.0, Activation(100.0, None), "stop", -5.0, True),
        (-5.0, None, "stop", -5.0, True),
        (40.0, None, "run", 40.0, True),
        (None, None, "run", None, True),
    ],
)
def test_advice_follows_the_expected_imbalance_price(day_ahead, activation, action, price, warns):
    advice = advise(0.0, day_ahead, activation, stop_on_imbalance=True)
    assert (advice.action, advice.price, advice.warning is not None) == (action, price, warns)


@pytest.mark.parametrize(("day_ahead", "action"), [(4.99, "stop"), (5.0, "run")])
@pytest.mark.parametrize("activation", [None, Activation(-100.0, -50.0), Activation(100.0, 90.0)])
def test_a_floor_alone_ignores_activations(day_ahead, action, activation):
    advice = advise(5.0, day_ahead, activation)
    assert (advice.action, advice.price, advice.warning) == (action, day_ahead, None)


def test_only_a_known_price_can_be_below_a_floor_that_is_set():
    assert is_below_floor(-1.0, 0.0)
    assert not is_below_floor(None, 0.0)
    assert not is_below_floor(-1.0, None)
