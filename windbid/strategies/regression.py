"""Online estimates that forget: a regression by Newton steps, and a mean.

Memory and evidence are counted in hours, so that every period length learns at the same pace.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windbid.market.arrays import Floats

try:  # the routine inside np.linalg.solve, whose checks take three times as long as the solving
    from numpy.linalg._umath_linalg import solve1 as _solve
except ImportError:
    from numpy.linalg import solve as _solve  # type: ignore[assignment]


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
        self.model = model
        self.period_hours = period_minutes / 60
        self.forgetting = math.exp(-self.period_hours / model.memory_hours)
        self._faded_ridge = (1 - self.forgetting) * model.ridge
        # As arrays, since numpy is slow to convert a float.
        self._fading, self._factor = np.array(self.forgetting), np.array(0.0)
        self.theta: Floats = np.zeros(len(model.names))
        self.hessian: Floats = np.zeros(model.ridge_matrix.shape)
        if state is not None:
            self._restore(state)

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
        triangle = self.hessian[_upper_triangle(len(self.theta))]
        return {"names": list(self.model.names), "theta": self.theta.tolist(), "hessian": triangle.tolist()}

    def _restore(self, state: Mapping[str, Any]) -> None:
        names, saved_names, theta = self.model.names, state["names"], np.array(state["theta"], dtype=float)
        hessian = np.empty((len(theta), len(theta)))
        upper = _upper_triangle(len(theta))
        hessian[upper] = hessian.T[upper] = np.array(state["hessian"], dtype=float)
        if saved_names == names:
            self.theta, self.hessian = theta, hessian
            return
        here = [index for index, name in enumerate(names) if name in saved_names]
        there = [saved_names.index(names[index]) for index in here]
        self.theta[here] = theta[there]
        self.hessian[np.ix_(here, here)] = hessian[np.ix_(there, there)]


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


@cache
def _upper_triangle(size: int) -> NDArray[np.bool_]:
    return np.triu(np.ones((size, size), dtype=bool))
