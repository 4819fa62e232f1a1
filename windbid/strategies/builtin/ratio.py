"""The critical ratio E[ψ⁺] / (E[ψ⁺] + E[ψ⁻]), by online logistic regression."""

from typing import NamedTuple

from windbid.strategies.base import Inputs, Outcome, State
from windbid.strategies.builtin.period_inputs import vector
from windbid.strategies.builtin.terms import DAILY_CYCLE, asinh, clipped_pct, daily_cycle, freshness, tanh
from windbid.strategies.regression import FadingMean, Regression, RegressionSpec, logistic

MODEL = RegressionSpec(
    prior_sd={
        # Regulation runs on, so these two may grow large.
        "direction": 0.7,
        "spread_6h": 0.5,
        # One side may be the dearer for good.
        "bias": 0.3,
        # Everything else is a faint effect in loud noise.
        **dict.fromkeys(("spread_1h", "spread_day", "level", "surprise"), 0.1),
        **dict.fromkeys(DAILY_CYCLE, 0.06),
    },
    memory_hours=4000,  # half a year: a few spikes decide a month's mean
)
REGULATION_LIFETIME_H = 4.0  # how long the system's direction tells something
MIN_STAKE_EUR_PER_MWH = 0.1  # smaller spreads are rounding, not regulation
MAX_STAKES = 30.0  # a spike's weight in mean stakes; a tight cap would understate the side that spikes
STAKE_MEMORY_H = 500.0
SURPRISE_PCT = 4.0  # a usual distance of the error from its two-day mean
MISTAKE_CURVATURE = 0.05  # keeps the Newton step short after a confident mistake
DOUBT_LOG_ODDS = 0.3  # log odds much smaller than this are mostly estimation noise, and are shrunk away


class RatioUpdate(NamedTuple):
    """One period as the regression saw it: the ratio it predicted, and its weight in mean stakes."""

    ratio: float
    weight: float


class CriticalRatio:
    """Fits the share ψ⁺ / (ψ⁺ + ψ⁻), each period weighted by its stake ψ⁺ + ψ⁻.

    With those weights the best fit is the ratio of the expectations, which is what the newsvendor needs.
    """

    model = MODEL

    def __init__(self, period_minutes: int, state: State) -> None:
        self.log_odds = Regression(self.model, period_minutes, state.get("ratio"))
        self.mean_stake = FadingMean(STAKE_MEMORY_H, period_minutes, state.get("stake", (0.0, 0.0)))

    def predict(self, inputs: Inputs) -> float:
        return self._ratio(self.log_odds.predict(vector(self.model, self._regressors, inputs)), inputs)

    def step(self, inputs: Inputs, outcome: Outcome) -> RatioUpdate | None:
        """Learn one period, or return None if nothing was at stake in it."""
        stake = outcome.surplus_penalty + outcome.shortfall_penalty
        capped = min(stake, MAX_STAKES * max(self.mean_stake.value, MIN_STAKE_EUR_PER_MWH))
        weight = capped / max(self.mean_stake.add(capped), MIN_STAKE_EUR_PER_MWH)
        if stake == 0:
            return None
        x = vector(self.model, self._regressors, inputs)
        log_odds = self.log_odds.predict(x)
        ratio, share = logistic(log_odds), outcome.surplus_penalty / stake
        curvature = max(ratio * (1 - ratio), MISTAKE_CURVATURE * abs(ratio - share))
        self.log_odds.step(x, slope=weight * (ratio - share), curvature=weight * curvature)
        return RatioUpdate(self._ratio(log_odds, inputs), weight)

    def weights(self) -> dict[str, float]:
        return self.log_odds.weights("ratio.")

    def state(self) -> State:
        return {"ratio": self.log_odds.state(), "stake": self.mean_stake.state()}

    def _ratio(self, log_odds: float, inputs: Inputs) -> float:  # noqa: ARG002 - nowcast needs it
        return logistic(log_odds * log_odds**2 / (log_odds**2 + DOUBT_LOG_ODDS**2))

    def _regressors(self, inputs: Inputs) -> dict[str, float]:
        """Build x. Spreads are measured in recent stakes, so the price level of a year does not matter."""
        signal = inputs.signals.get
        scale = signal("stake_48h", 0.0) + MIN_STAKE_EUR_PER_MWH
        fresh = freshness(signal("spread_age_h"), REGULATION_LIFETIME_H)
        surprise = (signal("error_1", 0.0) - signal("error_48h", 0.0)) / SURPRISE_PCT
        return {
            "direction": fresh * tanh(signal("spread_1", 0.0) / MIN_STAKE_EUR_PER_MWH),
            "spread_6h": fresh * asinh(signal("spread_6h", 0.0) / scale),
            "bias": 1.0,
            "spread_1h": fresh * asinh(signal("spread_1h", 0.0) / scale),
            "spread_day": asinh(signal("spread_day", 0.0) / scale),
            "level": clipped_pct(inputs.forecast_pct) / 30 - 1,
            "surprise": freshness(signal("error_age_h"), REGULATION_LIFETIME_H) * asinh(surprise),
            **daily_cycle(signal("hour")),
        }
