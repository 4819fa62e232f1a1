"""The online newsvendor.

Algorithm 1 of Muñoz, Pinson and Kazempour, "Online Decision Making for Trading Wind Energy".
"""

import math
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from windbid.market.arrays import Floats
from windbid.market.plausible_bounds import MAX_FEATURE, MAX_PRICE_EUR_PER_MWH
from windbid.signals.known_series import FULL_PCT, clip_pct
from windbid.strategies.base import Inputs, Outcome, State, StrategySettings

Anchor = Annotated[float, Field(ge=0, le=MAX_PRICE_EUR_PER_MWH)]
Weight = Annotated[float, Field(ge=-MAX_FEATURE, le=MAX_FEATURE)]


class OlnvSettings(StrategySettings):
    name: Literal["olnv"] = "olnv"
    eta: float = Field(0.001, gt=0, le=1000, description="Learning rate η.")
    mu: float = Field(0.7, ge=0, le=1, description="Share μ of the real penalties; the rest is the anchor.")
    rho: float = Field(0.95, ge=0, lt=1, description="Decay ρ of the mean squared gradient.")
    epsilon: float = Field(1e-6, gt=0, description="ε, which keeps the adaptive rate finite.")
    alpha: float | None = Field(
        None, gt=0, description="Smoothing α of the cost; null takes the subgradient."
    )
    anchor: tuple[Anchor, Anchor] = Field((1.0, 1.0), description="Anchors for ψ⁺ and ψ⁻, in EUR/MWh.")
    initial_weights: dict[str, Weight] = Field(
        default_factory=dict, description="By feature; otherwise 1 for `forecast` and 0.01 for the rest."
    )

    def initial_weight(self, feature: str) -> float:
        return self.initial_weights.get(feature, 1.0 if feature == "forecast" else 0.01)

    def build(self, features: Sequence[str], period_minutes: int, state: State | None = None) -> "Olnv":  # noqa: ARG002
        return Olnv(self, features, state)


class Olnv:
    """Offers π(x·q), and moves q one adaptive gradient step for each outcome.

    State is kept by feature name: a feature that a saved state lacks starts from its initial weight.

    >>> olnv = OlnvSettings().build(["forecast"], 60)
    >>> inputs = Inputs(50.0, np.array([50.0]), {})
    >>> olnv.learn(inputs, Outcome(production_pct=60.0, surplus_penalty=10.0, shortfall_penalty=0.0))
    >>> round(olnv.offer_pct(inputs), 3)
    50.224
    """

    def __init__(self, settings: OlnvSettings, features: Sequence[str], state: State | None = None) -> None:
        self.settings = settings
        self.features = tuple(features)
        saved = [(state or {}).get(name, (settings.initial_weight(name), 0.0)) for name in features]
        self.q: Floats = np.array([weight for weight, _ in saved], dtype=float)
        self.mean_g2 = [float(mean_g2) for _, mean_g2 in saved]
        self._constants = (
            settings.eta,
            settings.mu,
            settings.rho,
            settings.epsilon,
            settings.alpha,
            *settings.anchor,
        )

    def offer_pct(self, inputs: Inputs) -> float:
        return clip_pct(float(inputs.x.dot(self.q)))

    def explain_pct(self, inputs: Inputs) -> dict[str, float]:
        return dict(zip(self.features, (inputs.x * self.q).tolist(), strict=True))

    def learn(self, inputs: Inputs, outcome: Outcome) -> None:
        eta, mu, rho, epsilon, alpha, anchor_plus, anchor_minus = self._constants
        x, mean_g2, o = inputs.x, self.mean_g2, self.q.tolist()
        psi_plus = mu * outcome.surplus_penalty + (1 - mu) * anchor_plus
        psi_minus = mu * outcome.shortfall_penalty + (1 - mu) * anchor_minus
        slope = cost_slope(outcome.production_pct - float(x.dot(self.q)), psi_plus, psi_minus, alpha)
        for i, x_i in enumerate(x.tolist()):  # for a dozen features, a loop is faster than numpy's calls
            g = slope * x_i
            mean_g2[i] = rho * mean_g2[i] + (1.0 - rho) * g * g
            o[i] -= eta / math.sqrt(mean_g2[i] + epsilon) * g
        self.q = project(np.array(o), x)

    def weights(self) -> dict[str, float]:
        return dict(zip(self.features, self.q.tolist(), strict=True))

    def state(self) -> State:
        return dict(
            zip(self.features, map(list, zip(self.q.tolist(), self.mean_g2, strict=True)), strict=True)
        )


def cost_slope(error_pct: float, psi_plus: float, psi_minus: float, alpha: float | None) -> float:
    """Return the cost's derivative in x·q, where `error_pct` is E - x·q; times x it is the gradient."""
    if alpha is not None:
        # 1 / (1 + e^z) written with tanh, which cannot overflow.
        return -psi_plus + (psi_plus + psi_minus) * (1 - math.tanh(error_pct / alpha / 2)) / 2
    if error_pct > 0:
        return -psi_plus
    return psi_minus if error_pct < 0 else 0.0


def project(o: Floats, x: Floats) -> Floats:
    """Return Π(o, x): the weights nearest to `o` for which 0 ≤ x·q ≤ 100."""
    offer_pct = float(x.dot(o))
    if 0.0 <= offer_pct <= FULL_PCT:
        return o
    norm2 = float(x.dot(x))
    return o if norm2 == 0.0 else o + (clip_pct(offer_pct) - offer_pct) / norm2 * x
