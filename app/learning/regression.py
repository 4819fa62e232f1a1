"""Online regression by Newton steps, with forgetting."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.market.arrays import Floats


class Regression:
    """Weights θ that minimise a fading sum of losses, plus a ridge Σ (θᵢ / σᵢ)² / 2 that never fades.

    With a squared loss this is recursive least squares. The ridge keeps the Hessian invertible, so constant
    inputs cannot wind it up. State is kept by name: a regressor that a saved state lacks starts at zero.
    """

    def __init__(
        self, prior_sd: Mapping[str, float], forgetting: float, state: dict[str, Any] | None
    ) -> None:
        self.names = list(prior_sd)
        self.forgetting = forgetting
        self.ridge: Floats = np.array(list(prior_sd.values())) ** -2.0
        self._ridge_matrix = np.diag(self.ridge)
        self.theta: Floats = np.zeros(len(self.names))
        self.hessian: Floats = np.zeros_like(self._ridge_matrix)
        if state is not None:
            self._restore(state)

    def predict(self, x: Floats) -> float:
        return float(x.dot(self.theta))

    def step(self, x: Floats, slope: float, curvature: float) -> None:
        """Learn one loss, given its first and second derivative in x·θ."""
        self.hessian *= self.forgetting
        self.hessian += curvature * (x[:, None] * x)
        gradient = slope * x + (1 - self.forgetting) * self.ridge * self.theta
        self.theta -= np.linalg.solve(self.hessian + self._ridge_matrix, gradient)

    def named(self, values: Floats, prefix: str = "") -> dict[str, float]:
        return {prefix + name: value for name, value in zip(self.names, values.tolist(), strict=True)}

    def state(self) -> dict[str, Any]:
        triangle = self.hessian[_upper_triangle(len(self.names))]
        return {"names": list(self.names), "theta": self.theta.tolist(), "hessian": triangle.tolist()}

    def _restore(self, state: dict[str, Any]) -> None:
        saved_names, theta = state["names"], np.array(state["theta"])
        hessian = np.empty((len(theta), len(theta)))
        upper = _upper_triangle(len(theta))
        hessian[upper] = hessian.T[upper] = np.array(state["hessian"])
        if saved_names == self.names:
            self.theta, self.hessian = theta, hessian
            return
        here = [index for index, name in enumerate(self.names) if name in saved_names]
        there = [saved_names.index(self.names[index]) for index in here]
        self.theta[here] = theta[there]
        self.hessian[np.ix_(here, here)] = hessian[np.ix_(there, there)]


@cache
def _upper_triangle(size: int) -> NDArray[np.bool_]:
    return np.triu(np.ones((size, size), dtype=bool))
