"""Online estimates that forget: a regression by Newton steps, and a mean.

Memory and evidence are counted in hours, so that every period length learns at the same pace.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from operator import itemgetter
from typing import Any

import numpy as np

from windbid.market.arrays import Floats, Ints

try:  # the routine inside np.linalg.solve, whose checks take three times as long as the solving
    from numpy.linalg._umath_linalg import solve1 as _solve
except ImportError:
    from numpy.linalg import solve as _solve  # type: ignore[assignment]

UNLEARNED: Mapping[str, Any] = {"names": [], "theta": [], "hessian": []}


class RegressionSpec:
    """What all regressions of one kind share: their regressors, each weight's prior σ, and their memory."""

    def __init__(self, prior_sd: Mapping[str, float], memory_hours: float) -> None:
        self.prior_sd, self.names = prior_sd, list(prior_sd)
        self.memory_hours = memory_hours
        self.ridge: Floats = np.array(list(prior_sd.values())) ** -2.0
        self.ridge_matrix = np.diag(self.ridge)
        self._in_order = itemgetter(*self.names)

    def joined(self, more: "RegressionSpec", loosening: float = 1.0) -> "RegressionSpec":
        """Return these regressors, their priors widened by a factor, and then those of `more`, with its memory."""
        own = {name: loosening * sd for name, sd in self.prior_sd.items()}
        return RegressionSpec({**own, **more.prior_sd}, more.memory_hours)

    def vector(self, regressors: Mapping[str, float]) -> Floats:
        return np.array(self._in_order(regressors), float)

    def named(self, values: Floats, prefix: str = "") -> dict[str, float]:
        return {prefix + name: value for name, value in zip(self.names, values.tolist(), strict=True)}


class Regression:
    """Weights θ that minimise a fading sum of losses, plus a ridge Σ (θᵢ / σᵢ)² / 2 that never fades.

    With a squared loss this is recursive least squares. The ridge keeps the Hessian invertible, so constant
    inputs cannot wind it up. State is kept by name: a regressor that a saved state lacks starts at zero.

    >>> line = Regression(RegressionSpec({"bias": 1e3, "slope": 1e3}, memory_hours=100), period_minutes=60)
    >>> for x, y in [(np.array([1.0, 0.0]), 2.0), (np.array([1.0, 1.0]), 5.0)]:
    ...     line.step(x, slope=line.predict(x) - y, curvature=1.0)
    >>> line.theta.round(3).tolist()
    [2.0, 3.0]
    """

    def __init__(
        self, model: RegressionSpec, period_minutes: int, state: Mapping[str, Any] | None = None
    ) -> None:
        self.model, self.period_hours = model, period_minutes / 60
        self.forgetting, self._fading, self._faded_ridge = _forgetting(model, period_minutes)
        self._factor = np.empty(())  # an array, since numpy is slow to convert a float
        self.theta, self.hessian = _restored(model.names, UNLEARNED if state is None else state)

    def predict(self, x: Floats) -> float:
        return float(x.dot(self.theta))

    def step(self, x: Floats, slope: float, curvature: float) -> None:
        """Learn one period's loss, given its first and second derivative in x·θ."""
        # The product of a vector with itself is exactly symmetric, so that half of it can be saved.
        factor, hessian, theta = self._factor, self.hessian, self.theta
        factor[()] = math.sqrt(self.period_hours * curvature)
        root = factor * x
        hessian *= self._fading
        hessian += root[:, None].dot(root[None])
        factor[()] = self.period_hours * slope
        gradient = factor * x + self._faded_ridge * theta
        theta -= _solve(hessian + self.model.ridge_matrix, gradient)

    def weights(self, prefix: str = "") -> dict[str, float]:
        return self.model.named(self.theta, prefix)

    def state(self) -> dict[str, Any]:
        triangle = self.hessian.take(_triangle_places(len(self.theta))[0])
        return {"names": list(self.model.names), "theta": self.theta.tolist(), "hessian": triangle.tolist()}


def _restored(names: list[str], state: Mapping[str, Any]) -> tuple[Floats, Floats]:
    """Return a saved regression's weights and Hessian in the order of `names`."""
    saved_names, saved_theta = state["names"], np.array(state["theta"], float)
    triangle, in_triangle = _triangle_places(len(saved_theta))
    saved_hessian = np.array(state["hessian"], float).reshape(len(triangle))[in_triangle]
    if saved_names == names:
        return saved_theta, saved_hessian
    theta, hessian = np.zeros(len(names)), np.zeros((len(names), len(names)))
    if here := [index for index, name in enumerate(names) if name in saved_names]:
        there = [saved_names.index(names[index]) for index in here]
        theta[here], hessian[np.ix_(here, here)] = saved_theta[there], saved_hessian[np.ix_(there, there)]
    return theta, hessian


class FadingMean:
    """An exponentially weighted mean. Its state is the mean and the share of its memory that is filled.

    >>> mean = FadingMean(memory_hours=1000, period_minutes=60, state=(0.0, 0.0))
    >>> mean.add(10.0), round(mean.add(20.0), 1)
    (10.0, 15.0)
    """

    def __init__(self, memory_hours: float, period_minutes: int, state: Sequence[float]) -> None:
        self.rate = -math.expm1(-period_minutes / 60 / memory_hours)
        self.value, self.filled = state

    def add(self, value: float) -> float:
        """Take in one period's value and return the new mean."""
        self.filled += self.rate * (1 - self.filled)
        self.value += self.rate / self.filled * (value - self.value)
        return self.value

    def state(self) -> list[float]:
        return [self.value, self.filled]


def logistic(log_odds: float) -> float:
    """Return 1 / (1 + e^-z), written with tanh, which cannot overflow."""
    return (1 + math.tanh(log_odds / 2)) / 2


@lru_cache
def _forgetting(model: RegressionSpec, period_minutes: int) -> tuple[float, Floats, Floats]:
    """Return the share of evidence that outlives a period, the same as an array, and the ridge that fades."""
    kept = math.exp(-(period_minutes / 60) / model.memory_hours)
    return kept, np.array(kept), (1 - kept) * model.ridge


@cache
def _triangle_places(size: int) -> tuple[Ints, Ints]:
    """Return where a symmetric matrix has its upper triangle, and where that triangle has each of its cells."""
    rows, columns = np.triu_indices(size)
    in_triangle = np.empty((size, size), np.int64)
    in_triangle[rows, columns] = in_triangle[columns, rows] = np.arange(len(rows))
    return rows * size + columns, in_triangle
