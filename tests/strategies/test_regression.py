import numpy as np
import pytest

from windbid.strategies.regression import FadingMean, Regression, RegressionSpec, logistic


def fit(regression, xs, ys):
    for x, y in zip(xs, ys, strict=True):
        regression.step(x, regression.predict(x) - y, 1.0)
    return regression


@pytest.mark.parametrize("period_minutes", [15, 60])
def test_squared_loss_gives_the_fading_ridge_solution(period_minutes):
    rng, hours = np.random.default_rng(0), period_minutes / 60
    xs, ys = rng.normal(size=(200, 2)), rng.normal(size=200)
    weighted = xs.T * hours * np.exp(-np.arange(200)[::-1] * hours / 30)
    exact = np.linalg.solve(weighted @ xs + np.diag([4, 0.25]), weighted @ ys)
    regression = fit(Regression(RegressionSpec({"a": 0.5, "b": 2}, 30), period_minutes), xs, ys)
    np.testing.assert_allclose(regression.theta, exact)


def test_a_weight_without_evidence_returns_to_zero():
    regression = fit(Regression(RegressionSpec({"a": 1, "b": 1}, 10), 60), np.ones((20, 2)), [8] * 20)
    assert regression.theta[1] > 3
    fit(regression, np.tile([1.0, 0.0], (500, 1)), [8] * 500)
    assert regression.theta[1] == pytest.approx(0, abs=1e-9)


def test_a_saved_state_is_matched_to_new_regressors_by_name():
    old = fit(Regression(RegressionSpec({"a": 1, "b": 1, "c": 1}, 10), 60), [np.array([1.0, 2.0, 3.0])], [15])
    new = Regression(RegressionSpec({"c": 1, "new": 1, "a": 1}, 10), 60, old.state())
    assert new.weights() == pytest.approx({"c": 3, "new": 0, "a": 1})
    assert new.hessian.tolist() == [[9, 0, 3], [0, 0, 0], [3, 0, 1]]


@pytest.mark.parametrize("period_minutes", [5, 60])
def test_a_mean_fades_by_the_clock(period_minutes):
    mean = FadingMean(12, period_minutes, (1.0, 1.0))
    for _ in range(12 * 60 // period_minutes):
        mean.add(0.0)
    assert mean.value == pytest.approx(1 / np.e)


def test_the_logistic_cannot_overflow():
    assert [logistic(z) for z in (-1e9, np.log(3), 1e9)] == pytest.approx([0, 0.75, 1])
