import highspy
import numpy as np
import pytest

from windbid.backtesting.engine.benchmarks import (
    MAX_UNPOOLED_SAMPLES,
    NewsvendorLp,
    best_scale,
    best_weights,
)
from windbid.backtesting.engine.history import Samples


def samples_of(count, seed=0):
    """Production often sits at a bound, so the capacity constraints bind."""
    random = np.random.default_rng(seed)
    x = np.column_stack([np.ones(count), random.uniform(0, 100, count), random.normal(0, 5, count)])
    production_pct = np.clip(1.3 * x[:, 1] - 15 + x[:, 2] + random.normal(0, 8, count), 0, 100)
    spread = random.normal(0, 10, count)
    return Samples(x, production_pct, np.maximum(spread - 2, 0), np.maximum(-spread - 2, 0))


def cost(samples, offer_pct):
    error_pct = samples.production_pct - offer_pct
    return samples.surplus_penalty @ error_pct.clip(min=0) - samples.shortfall_penalty @ error_pct.clip(max=0)


def primal_cost(samples):
    model = highspy.Highs()
    model.silent()
    q = [model.addVariable(lb=-highspy.kHighsInf) for _ in samples.x[0]]
    for x, production_pct, surplus, shortfall in zip(*(column.tolist() for column in samples), strict=True):
        offer = model.addVariable(lb=0, ub=100)
        model.addConstr(offer == sum(value * weight for value, weight in zip(x, q, strict=True)))
        model.addConstr(
            offer + model.addVariable(obj=surplus) - model.addVariable(obj=shortfall) == production_pct
        )
    model.run()
    return model.getObjectiveValue()


def assert_optimal(samples, q, least):
    offer_pct = samples.x @ q
    assert -1e-5 <= offer_pct.min() <= offer_pct.max() <= 100 + 1e-5
    assert cost(samples, offer_pct) == pytest.approx(least, rel=1e-7)


def test_each_warm_window_reaches_the_optimum_of_the_papers_primal():
    samples = samples_of(500)
    lp = NewsvendorLp(samples)
    for first, end in [(0, 80), (0, 120), (24, 144), (24, 144), (48, 168), (140, 260), (400, 500)]:
        window = samples.take(slice(first, end))
        assert_optimal(window, lp.solve(first, end), primal_cost(window))


def test_repeated_and_empty_features_are_no_obstacle():
    samples = samples_of(100)
    padded = samples._replace(x=np.column_stack([samples.x, samples.x[:, 1], np.zeros(100)]))
    assert_optimal(padded, best_weights(padded), primal_cost(samples))


@pytest.mark.parametrize("scale", [(1, 1), (5, 1), (0, 1), (0, 0)])
def test_pooling_a_long_span_loses_nothing(scale):
    count = MAX_UNPOOLED_SAMPLES + 1000
    x, production_pct, surplus, shortfall = samples_of(count)
    samples = Samples(x, production_pct, scale[0] * surplus, scale[1] * shortfall)
    unpooled = NewsvendorLp(samples).solve(0, count)
    assert_optimal(samples, best_weights(samples), cost(samples, x @ unpooled))


@pytest.mark.parametrize("seed", range(3))
def test_no_multiple_of_a_forecast_is_cheaper_than_the_best_scale(seed):
    samples = samples_of(200, seed)
    forecast_pct = samples.x[:, 1]
    least = min(cost(samples, scale * forecast_pct) for scale in samples.production_pct / forecast_pct)
    assert cost(samples, best_scale(forecast_pct, samples) * forecast_pct) == pytest.approx(least)
