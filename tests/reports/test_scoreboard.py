import pytest

from tests.support import markets
from tests.support.rig import DAY, HOUR, NOON, PENALTIES, ok

HIGH = {"name": "olnv", "label": "high", "eta": 1e-12, "initial_weights": {"intercept": 5}}
LOW = HIGH | {"label": "low", "initial_weights": {"intercept": -5}}


def trade(rig, starts):
    periods = [{"delivery_start": start} for start in starts]
    ok(rig.post("/offer/batch", items=[period | {"forecast_mwh": 40} for period in periods]))
    ok(rig.post("/settle/batch", items=[period | {"production_mwh": 50} | PENALTIES for period in periods]))


@pytest.fixture
def traded(rig):
    """Four periods a day for 20 days, in which production is always 10 MWh above the forecast."""
    rig.put_asset(strategy={"name": "forecast"}, shadows=[HIGH, LOW])
    starts = [NOON + number * 6 * HOUR for number in range(80)]
    trade(rig, starts)
    return lambda **span: rig.get("/assets/default/scoreboard", **span)["strategies"]


def test_each_strategy_is_scored_against_the_forecast_with_a_verdict(traded):
    scores = traded()
    assert {label: (score["role"], score["verdict"]) for label, score in scores.items()} == {
        "traded": ("traded", "unclear"),
        "forecast": ("own", "unclear"),
        "high": ("shadow", "better"),
        "low": ("shadow", "worse"),
    }
    high = scores["high"]
    assert (high["gain_eur"], high["gain_eur_per_mwh"], high["improvement_pct"]) == pytest.approx(
        (80 * 50, 1, 50)
    )
    assert high["gain_interval_eur_per_mwh"] == pytest.approx([1, 1])


def test_any_span_counts_just_its_periods_and_a_short_one_is_too_thin(traded):
    for first, end, periods in (
        (HOUR, 3 * DAY + HOUR, 12),
        (0 * HOUR, HOUR, 1),
        (HOUR, 13 * HOUR, 2),
        (HOUR, HOUR, 0),
    ):
        score = traded(**{"from": NOON + first, "to": NOON + end})["high"]
        assert (score["periods"], score["verdict"], score["gain_interval_eur_per_mwh"]) == (
            periods,
            "too_thin",
            None,
        )
    assert traded(to=NOON + DAY)["high"]["periods"] + traded(**{"from": NOON + DAY})["high"]["periods"] == 80


def test_a_span_of_years_is_read_by_the_month_and_still_counts_just_its_periods(rig):
    rig.put_asset(strategy=HIGH)
    starts = [NOON + number * 5 * DAY for number in range(200)]
    trade(rig, starts)
    for span, periods in (({}, 200), ({"from": starts[7], "to": starts[-9] + HOUR}, 185)):
        score = rig.get("/assets/default/scoreboard", **span)["strategies"]["high"]
        assert (score["periods"], score["days"], score["verdict"]) == (periods, periods, "better")


def test_a_gain_at_a_stand_in_price_is_shown_but_not_judged_until_the_trades_are_reported(quick_rig):
    rig, starts = quick_rig, [NOON + number * DAY for number in range(16)]
    rig.put_asset(
        strategy={"name": "forecast"}, shadows=[HIGH, LOW], settlement="single_price", markets=["ida1"]
    )
    periods = [{"delivery_start": start} for start in starts]
    ok(rig.post("/offer/batch", items=[period | {"forecast_mwh": 40} for period in periods]))
    outcome = {"production_mwh": 50, "forward_price": 50, "imbalance_price": 40}
    ok(rig.post("/settle/batch", items=[period | outcome for period in periods]))

    def judged():
        board = rig.get("/assets/default/scoreboard")
        high, low = board["strategies"]["high"], board["strategies"]["low"]
        assert high["gain_interval_eur_per_mwh"] == pytest.approx([1, 1])
        assert board["stand_in_price"] == high["stand_in_price"] == bool(board["stand_in_note"])
        return high["stand_in_price"], high["verdict"], low["verdict"]

    assert judged() == (True, "unclear", "unclear")
    fills = [markets.trade(number, "ida1", 40, 50, start) for number, start in enumerate(starts)]
    ok(markets.report(rig, *fills, correction=True))
    assert judged() == (False, "better", "worse")
