"""A user's strategy in a backtest, and under `check_strategy`."""

import math
import random
import threading

import numpy as np
import pytest

import windbid


class Cautious(windbid.Strategy):
    name = "cautious"

    def offer_pct(self, inputs):
        return 0.95 * inputs.forecast_pct


class Counting(Cautious):
    lessons = 0

    def offer_pct(self, inputs):
        return min(self.lessons / 10, 100)

    def learn(self, inputs, outcome):
        self.lessons += 1

    def state(self):
        return {"lessons": np.int64(self.lessons)}


def like(base=Cautious, **members):
    return type("Mine", (base,), members)()


def offers_mwh(result, name="cautious"):
    columns = result.columns()
    return columns["offer_mwh"][columns["strategy"] == name]


@pytest.fixture
def play(farm_csv):
    return lambda *strategies, **options: windbid.backtest(
        farm_csv, capacity_mw=17, strategies=strategies, regret=False, **options
    )


def test_a_name_and_an_offer_are_enough(play):
    result = play("olnv", Cautious())
    assert offers_mwh(result) == pytest.approx(0.95 * offers_mwh(result, "forecast"))
    assert list(result.summary()["strategies"]) == ["forecast", "olnv", "cautious"]
    windbid.check_strategy(Cautious())


def test_a_copy_is_played_so_that_no_backtest_starts_from_the_future(play):
    mine = Counting()
    first, second = play(mine, lag=3), play(mine, lag=3)
    assert (mine.lessons, first.learned("cautious").lessons) == (0, 40 * 24 - 3)
    assert offers_mwh(first)[:5] == pytest.approx(np.array([0, 0, 0, 0.1, 0.2]) * 0.17)
    assert first.summary() == second.summary()


def test_its_inputs_are_its_own_and_lead_to_no_other_period(play):
    def spoil(self, inputs):
        assert inputs.x.base is None
        assert not hasattr(inputs, "batch")
        assert inputs.x[self.features.index("forecast")] == inputs.forecast_pct
        inputs.x[:] = 0
        inputs.signals.clear()
        return 50

    beside, alone = play(like(offer_pct=spoil), "olnv", "mean"), play("olnv", "mean")
    assert set(offers_mwh(beside)) == {8.5}
    assert all((offers_mwh(beside, name) == offers_mwh(alone, name)).all() for name in ("olnv", "mean"))


def test_where_it_fails_the_forecast_is_scored_and_a_note_says_so(play):
    result = play(like(offer_pct=lambda _, inputs: math.nan if inputs.signals["hour"] == 5 else 0))
    is_forecast = offers_mwh(result) == offers_mwh(result, "forecast")
    assert is_forecast.sum() == 40
    assert any(
        "cautious failed in 40 periods" in note and "nan" in note for note in result.summary()["notes"]
    )


def test_a_strategy_that_never_offers_is_an_error_with_its_own_traceback(play):
    with pytest.raises(
        windbid.InvalidInputError, match="made no offer: offer_pct raised AttributeError"
    ) as raised:
        play(like(offer_pct=lambda _, inputs: inputs.forcast_pct))
    assert isinstance(raised.value.__cause__, AttributeError)


def test_a_registered_strategy_is_named_and_set_like_a_built_in_one(play, package):
    summary = play("drift", settings=["drift.rate=0"]).summary()["strategies"]
    assert (summary["drift"]["gain_eur"], summary["drift"]["settings"]["rate"]) == (0, 0)
    assert play("drift").summary()["strategies"]["drift"]["gain_eur"] != 0
    windbid.check_strategy("drift")
    with pytest.raises(windbid.InvalidInputError, match="unexpected keyword argument 'rat'"):
        play("drift", settings={"drift.rat": 0})


@pytest.mark.parametrize(
    ("strategies", "cause"),
    [
        ([Cautious], r"pass Cautious\(\)"),
        ([Cautious(), Cautious()], "Two strategies are named 'cautious'"),
        ([like(name="forecast")], "built-in"),
        ([like(name="<b>")], "needs a `name`"),
        ([like(name=None)], "needs a `name`"),
        ([len], "neither a name nor"),
        (["os.system"], "Unknown strategy"),
        ([like(__init__=lambda self: setattr(self, "lock", threading.Lock()))], "plays a copy"),
    ],
)
def test_an_unusable_strategy_is_refused(play, strategies, cause):
    with pytest.raises(windbid.InvalidInputError, match=cause):
        play(*strategies)


def remember(self, inputs):
    self.lessons += 1
    return 50


def smooth(self, inputs):
    self.highest = max(getattr(self, "highest", 0), inputs.forecast_pct)
    return self.highest


@pytest.mark.parametrize(
    ("strategy", "fault"),
    [
        (like(offer_pct=lambda _, inputs: 1.05 * inputs.forecast_pct), "in bounds.*105"),
        (like(offer_pct=lambda _, inputs: math.nan), "in bounds.*nan"),
        (like(offer_pct=lambda _, inputs: inputs.signals["hour"]), "in bounds.*KeyError: 'hour'"),
        (like(offer_pct=lambda _, inputs: random.random()), "changes nothing.*second time"),
        (like(Counting, offer_pct=remember), "changes nothing.*state"),
        (like(offer_pct=smooth), "changes nothing.*twin"),
        (like(Counting, state=lambda _: {}), "survives saving"),
        (like(Counting, restore=lambda *_: None), "survives saving"),
        (like(state=lambda _: {"seen": set()}), "JSON cannot hold"),
        (like(explain_pct=lambda *_: {"all": 1.0}), "parts that add up to 1, not"),
    ],
)
def test_check_strategy_names_the_check_that_fails(strategy, fault):
    with pytest.raises(windbid.StrategyCheckError, match=fault):
        windbid.check_strategy(strategy)


def test_check_strategy_leaves_a_sound_learner_as_it_was():
    mine = Counting()
    windbid.check_strategy(mine)
    assert vars(mine) == {}
