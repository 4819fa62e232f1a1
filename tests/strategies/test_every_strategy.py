"""The checks that every online strategy must pass."""

import json
import math
from dataclasses import replace
from functools import partial

import numpy as np
import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter, ValidationError

import windbid
from tests.support.world import START, bare_inputs, build, lessons, offers_pct, play, simulate
from windbid.market.plausible_bounds import MAX_PRICE_EUR_PER_MWH
from windbid.strategies.builtin import SETTINGS_BY_NAME, AnySettings, Outcome
from windbid.strategies.checks import CHECKS

pytestmark = pytest.mark.parametrize("name", SETTINGS_BY_NAME)
GATES = [{"lag": 1}, {"lag": 3}, {"lag": 30}, {"gate": "day_ahead"}]


def assert_sound(strategy, offers):
    assert ((offers >= 0) & (offers <= 100)).all()
    assert all(map(math.isfinite, strategy.weights().values()))
    json.dumps(strategy.state(), allow_nan=False)


def test_settings_are_chosen_by_name_and_refuse_unknown_keys(name):
    adapter = TypeAdapter(AnySettings)
    assert type(adapter.validate_python({"name": name})) is SETTINGS_BY_NAME[name]
    with pytest.raises(ValidationError, match="typo"):
        adapter.validate_python({"name": name, "typo": 1})


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
def test_the_checks_for_users_strategies_pass_through_an_outage(name, check, outage):
    check(partial(build, name), outage[400:600])


def test_check_strategy_passes(name):
    windbid.check_strategy(name)


def test_a_state_resumes_to_the_last_bit_whatever_the_order_of_its_keys(name, ordinary):
    unbroken = build(name)
    play(unbroken, ordinary[:100])
    resumed = build(name, orjson.loads(orjson.dumps(unbroken.state(), option=orjson.OPT_SORT_KEYS)))
    assert play(resumed, ordinary[100:150]).tolist() == play(unbroken, ordinary[100:150]).tolist()


def test_learning_leaves_a_saved_state_alone(name, ordinary):
    first = build(name)
    play(first, ordinary[:50])
    state = first.state()
    saved = json.dumps(state)
    for strategy in (first, build(name, state)):
        play(strategy, ordinary[50:100])
    assert json.dumps(state) == saved


def test_state_does_not_grow(name, ordinary):
    strategy = build(name)
    values = json.dumps(strategy.state()).count(",")
    play(strategy, ordinary[:500])
    assert json.dumps(strategy.state()).count(",") == values < (800 if name == "nowcast" else 400)


@pytest.mark.parametrize("gate", GATES, ids=str)
def test_offers_do_not_depend_on_outcomes_after_their_gate(name, gate):
    table, cut = simulate(days=12), 200
    columns = ("production_mwh", "surplus", "shortfall")
    other = replace(table, **{column: getattr(table, column).copy() for column in columns})
    for column in columns:
        getattr(other, column)[cut:] *= 0.3
    options = {**gate, "fit_until": table.start_of(150)}
    before, after = offers_pct(name, table, **options), offers_pct(name, other, **options)
    blind = cut + gate.get("lag", 13)
    np.testing.assert_array_equal(before[:blind], after[:blind])
    assert (before[blind:] != after[blind:]).any()


@pytest.mark.parametrize("period_minutes", [5, 15, 30, 60])
def test_a_2_mw_farm_behaves_like_a_2000_mw_farm(name, period_minutes):
    small, large = (
        offers_pct(name, simulate(3, period_minutes, capacity_mw), capacity_mw, fit_until=START)
        for capacity_mw in (2.0, 2000.0)
    )
    assert ((small >= 0) & (small <= 100)).all()
    np.testing.assert_allclose(small, large, atol=1e-6)


@pytest.mark.parametrize("stress", ["spike", "outage", "constant_year"])
def test_offers_and_state_stay_finite_under_stress(name, stress, ordinary, request):
    strategy = build(name)
    assert_sound(strategy, play(strategy, request.getfixturevalue(stress) + ordinary[:100]))


def test_a_forecast_and_outcomes_are_enough(name, ordinary):
    strategy = build(name)
    offers = play(strategy, [(bare_inputs(each.forecast_pct), outcome) for each, outcome in ordinary[:300]])
    assert_sound(strategy, offers)


def test_outcomes_may_come_in_any_order(name, ordinary):
    strategy = build(name)
    for t in np.random.default_rng(0).permutation(500):
        strategy.learn(*ordinary[t])
    offers = np.array([strategy.offer_pct(inputs) for inputs, _ in ordinary[500:700]])
    assert_sound(strategy, offers)
    assert np.abs(offers - [outcome.production_pct for _, outcome in ordinary[500:700]]).mean() < 10


ENERGY = st.floats(-20, 150)
PRICE = st.floats(-MAX_PRICE_EUR_PER_MWH, MAX_PRICE_EUR_PER_MWH)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(rows=st.lists(st.tuples(ENERGY, ENERGY, PRICE, PRICE), min_size=5, max_size=30))
def test_any_plausible_history_gives_offers_in_bounds(name, rows):
    production, forecast, price, spread = np.array(rows * 4).T
    table = replace(
        simulate(days=1),
        production_mwh=production,
        forecast_mwh=forecast,
        forward_price=price,
        surplus=spread,
        shortfall=-spread,
    )
    strategy = build(name)
    offers = play(strategy, lessons(table, lag=1), lag=1)
    strategy.learn(bare_inputs(50.0), Outcome(50.0, 5e-324, 0.0))
    assert_sound(strategy, offers)
