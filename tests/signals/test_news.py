import numpy as np
import pytest

from tests.support.world import known, track
from windbid.signals.features import activation_features
from windbid.signals.known_series import GateViews
from windbid.signals.news import signals_with_news
from windbid.signals.recent_history import signals

NAN = np.nan
PRICES = track([50] * 8 + [80] + [50] * 4, last=4)  # a peak at delivery


def quarters(mw, price, last=-4):
    return known(15, forward_price=PRICES, activation_mw=track(mw, last), activation_price=track(price, last))


@pytest.mark.parametrize(
    ("mw", "price", "expected"),
    [
        ([90, -120], [70, 20], {"mw": -120, "mw_2": 90, "price": 20, "spread": 30, "age_h": 0.75}),
        ([90, 0], [70, 20], {"mw": 0, "mw_2": 90, "price": 50, "spread": 0, "age_h": 0.75}),
        ([90, NAN], [70, NAN], {"mw": 90, "price": 70, "spread": -20, "age_h": 1.0}),
        ([NAN, NAN], [NAN, 20], {"mw": 0, "price": 20, "spread": 30, "age_h": 0.75}),
        ([NAN, 40], [NAN, NAN], {"mw": 40, "price": 50, "spread": 0, "age_h": 0.75}),
        ([NAN, NAN], [NAN, NAN], {}),
    ],
)
def test_the_newest_known_activation_is_read(mw, price, expected):
    found = signals_with_news(quarters(mw, price), 40.0)
    names = ("mw", "mw_2", "price", "spread", "age_h")
    assert {name: found[f"activation_{name}"] for name in names if f"activation_{name}" in found} == expected


def test_news_adds_to_the_signals_and_changes_none():
    view = quarters([90, -120], [70, 20])
    found = signals_with_news(view, 40.0)
    assert signals(view, 40.0).items() < found.items()
    assert found["price_peak"] == found["price_step"] == 30


def test_a_trend_in_the_price_is_no_peak_where_the_known_prices_end():
    found = signals_with_news(known(15, forward_price=track(range(10), last=1)), 40.0)
    assert found["price_peak"] == 0


@pytest.mark.parametrize(("last", "expected"), [(-4, [-120, 20, 30]), (-40, [0, 80, 0])])
def test_features_take_an_old_activation_as_no_request(last, expected):
    features = activation_features(GateViews.of(quarters([-120], [20], last)))
    assert [column.item() for column in features.values()] == pytest.approx(expected, abs=1e-6)
