import json
import math

import numpy as np
import pytest
from pydantic import ValidationError

from windbid.strategies.builtin import Inputs, Outcome
from windbid.strategies.builtin.olnv import OlnvSettings, cost_slope, project


def inputs(*x):
    return Inputs(x[0], np.array(x, dtype=float), {})


@pytest.mark.parametrize("index", range(3))
def test_offers_and_weights_match_the_authors_program(shared, index):
    case = json.loads((shared / "data" / "olnv-cases.json").read_text())[index]
    olnv = OlnvSettings(
        **{key: case[key] for key in ("eta", "mu", "alpha", "rho", "epsilon", "anchor")},
        initial_weights=dict(zip(case["features"], case["initial_weights"], strict=True)),
    ).build(case["features"], 60)
    outcomes = map(Outcome, case["production"], case["surplus_penalty"], case["shortfall_penalty"])
    offers = []
    for x, outcome in zip(case["x"], outcomes, strict=True):
        offers.append(olnv.offer_pct(inputs(*x)))
        olnv.learn(inputs(*x), outcome)
    assert offers == pytest.approx(case["expected_offers"], abs=1e-8)
    assert list(olnv.weights().values()) == pytest.approx(case["expected_final_weights"], abs=1e-10)


@pytest.mark.parametrize(
    ("production", "gradient"), [(60, -(0.7 * 10 + 0.3) * 50), (40, (0.7 * 4 + 0.6) * 50)]
)
def test_a_step_follows_the_anchored_penalty_of_the_side_that_was_missed(production, gradient):
    olnv = OlnvSettings(anchor=(1, 2), epsilon=1e4).build(["forecast"], 60)
    olnv.learn(inputs(50), Outcome(production, 10, 4))
    expected = 1 - 0.001 * gradient / math.sqrt(0.05 * gradient**2 + 1e4)
    assert olnv.weights() == {"forecast": pytest.approx(expected, abs=1e-12)}


def test_the_gradient_uses_the_unclipped_offer():
    olnv = OlnvSettings().build(["forecast"], 60)
    olnv.learn(inputs(120), Outcome(100, 10, 10))
    assert olnv.state()["forecast"][1] > 0


@pytest.mark.parametrize(
    ("error", "alpha", "slope"),
    [(1, None, -8), (-1, None, 2), (0, None, 0), (0, 5, -3), (math.log(4), 1, -6), (-1e9, 1e-3, 2)],
)
def test_cost_slope(error, alpha, slope):
    assert cost_slope(error, 8, 2, alpha) == pytest.approx(slope)


@pytest.mark.parametrize(
    ("weights", "nearest"), [([1, 1], [1, 1]), ([30, 15], [24, 7]), ([-3, -4], [0, 0]), ([1, -7], [4, -3])]
)
def test_projection_finds_the_nearest_weights_that_offer_within_bounds(weights, nearest):
    assert project(np.array(weights, dtype=float), np.array([3.0, 4.0])) == pytest.approx(nearest)


def test_a_new_feature_starts_from_its_initial_weight_and_the_rest_keep_theirs():
    state = {"forecast": [0.9, 2.0], "dropped": [5.0, 1.0]}
    olnv = OlnvSettings(initial_weights={"gust": 0.2}).build(["gust", "forecast", "other"], 60, state)
    assert olnv.state() == {"gust": [0.2, 0], "forecast": [0.9, 2], "other": [0.01, 0]}


@pytest.mark.parametrize(
    "setting",
    [{"eta": 0}, {"eta": math.nan}, {"mu": 1.1}, {"rho": 1}, {"alpha": 0}, {"anchor": (-1, 1)}],
    ids=str,
)
def test_unsound_settings_are_refused(setting):
    with pytest.raises(ValidationError, match=next(iter(setting))):
        OlnvSettings(**setting)
