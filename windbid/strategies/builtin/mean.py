"""Offer expected production: the forecast, corrected by robust recursive least squares."""

from collections.abc import Sequence
from typing import ClassVar, Literal

from windbid.signals.features import AREA_FEATURES
from windbid.signals.known_series import clip_pct
from windbid.signals.recent_history import IDLE_BELOW_PCT, WINDY_ABOVE_PCT
from windbid.strategies.base import Inputs, Outcome, State, StrategySettings
from windbid.strategies.builtin.period_inputs import vector
from windbid.strategies.builtin.terms import (
    DAILY_CYCLE,
    clipped_pct,
    curtailment,
    daily_cycle,
    freshness,
    steepness,
)
from windbid.strategies.regression import FadingMean, Regression, RegressionSpec

MODEL = RegressionSpec(
    prior_sd={
        # The shape of the forecast's bias, in percent of capacity.
        "bias": 1.0,
        "level": 1.0,
        "curve": 2.5,
        **dict.fromkeys(DAILY_CYCLE, 0.6),
        # Shares of a difference between two energies.
        **dict.fromkeys(("revision", "raw_before", "raw_after", "within_hour", "persistence"), 0.2),
        **dict.fromkeys(("error", "error_step", "error_1h", "error_steep", "error_6h"), 0.2),
        # Weak effects of large regressors.
        "curtailment": 0.07,
        "neighbours": 0.07,
    },
    memory_hours=1000,  # six weeks: a forecast's bias changes with the season
)
NOISE_PCT = 5.0  # a typical error, which sets how fast evidence outweighs the priors
GUST_LIFETIME_H = 3.0  # how long an error's latest movement tells something
WEATHER_LIFETIME_H = 24.0  # how long its level does
OUTLIER_MISSES = 1.5  # Huber's threshold in mean absolute errors: a trip or a bad reading pulls no harder
MIN_MISS_PCT = 0.5  # keeps that threshold open after a run of perfect forecasts
MISS_MEMORY_H = 200.0
IDLE_MEMORY_H = 12.0  # eight windy hours without output make a stop; curtailment is usually shorter


class MeanSettings(StrategySettings):
    name: Literal["mean"] = "mean"

    needs_signals: ClassVar[bool] = True

    def build(self, features: Sequence[str], period_minutes: int, state: State | None = None) -> "Mean":
        return Mean(features, period_minutes, state or {})


class Mean:
    """Offers m = π(forecast + x·θ), or nothing while the farm is stopped.

    A stop is not learned from, so the weights are as good after it as before.
    """

    model = MODEL

    def __init__(self, features: Sequence[str], period_minutes: int, state: State) -> None:
        self.period_hours = period_minutes / 60
        self.neighbour_columns = [column for column, name in enumerate(features) if name in AREA_FEATURES]
        self.correction = Regression(self.model, period_minutes, state.get("mean"))
        self.miss_pct = FadingMean(MISS_MEMORY_H, period_minutes, state.get("miss_pct", (0.0, 0.0)))
        self.idle_share = FadingMean(IDLE_MEMORY_H, period_minutes, state.get("idle_share", (0.0, 1.0)))

    def is_stopped(self, inputs: Inputs) -> bool:
        """Tell whether most recent windy periods had no output, and the newest reading shows no restart."""
        return self.idle_share.value > 0.5 and inputs.signals.get("reading", 0.0) < IDLE_BELOW_PCT

    def offer_pct(self, inputs: Inputs) -> float:
        if self.is_stopped(inputs):
            return 0.0
        return clip_pct(
            inputs.forecast_pct + self.correction.predict(vector(self.model, self._regressors, inputs))
        )

    def explain_pct(self, inputs: Inputs) -> dict[str, float]:
        if self.is_stopped(inputs):
            return {"forecast": inputs.forecast_pct, "stopped": -inputs.forecast_pct}
        parts = self.model.named(vector(self.model, self._regressors, inputs) * self.correction.theta)
        return {"forecast": inputs.forecast_pct, **parts}

    def learn(self, inputs: Inputs, outcome: Outcome) -> None:
        self.step(inputs, outcome.production_pct)

    def step(self, inputs: Inputs, production_pct: float) -> float | None:
        """Learn one period. Return what was expected of it beforehand, or None if it was part of a stop."""
        idle, stopped = production_pct < IDLE_BELOW_PCT, self.is_stopped(inputs)
        if not idle or inputs.signals.get("raw", inputs.forecast_pct) > WINDY_ABOVE_PCT:
            self.idle_share.add(float(idle))
        if stopped:
            return None
        x = vector(self.model, self._regressors, inputs)
        expected_pct = inputs.forecast_pct + self.correction.predict(x)
        error_pct = production_pct - expected_pct
        outlier_pct = OUTLIER_MISSES * (self.miss_pct.add(abs(error_pct)) + MIN_MISS_PCT)
        weight = outlier_pct / max(abs(error_pct), outlier_pct) / NOISE_PCT**2
        self.correction.step(x, slope=-weight * error_pct, curvature=weight)
        return clip_pct(expected_pct)

    def weights(self) -> dict[str, float]:
        return self.correction.weights()

    def state(self) -> State:
        return {
            "mean": self.correction.state(),
            "miss_pct": self.miss_pct.state(),
            "idle_share": self.idle_share.state(),
        }

    def _regressors(self, inputs: Inputs) -> dict[str, float]:
        """Build x. A regressor is zero when its signals are missing, and fades as they age."""
        signal, forecast = inputs.signals.get, inputs.forecast_pct
        raw, error = signal("raw", forecast), signal("error_1", 0.0)
        level, steep = clipped_pct(forecast) / 50 - 1, steepness(forecast)
        gust = freshness(signal("error_age_h"), GUST_LIFETIME_H)
        weather = freshness(signal("error_age_h"), WEATHER_LIFETIME_H)
        reading_weight = freshness(signal("reading_age_h"), WEATHER_LIFETIME_H)
        raw_before = signal("raw_before", raw) - raw
        newly_curtailed = curtailment(signal("price")) - reading_weight * curtailment(signal("reading_price"))
        neighbours = [clipped_pct(inputs.x[column]) - forecast for column in self.neighbour_columns]
        # An hourly forecast repeated over shorter periods misses the ramp inside the hour.
        hours_past_middle = (signal("hour", 0.0) + self.period_hours / 2) % 1 - 0.5
        return {
            "bias": 1.0,
            "level": level,
            "curve": level * steep**2,
            **daily_cycle(signal("hour"), steep),
            "revision": forecast - raw,
            "raw_before": raw_before,
            "raw_after": signal("raw_after", raw) - raw,
            "within_hour": -raw_before * hours_past_middle,
            "persistence": reading_weight * (signal("reading", forecast) - forecast),
            "error": gust * error,
            "error_step": gust * (error - signal("error_2", error)),
            "error_1h": gust * (error - signal("error_1h", error)),
            "error_steep": weather * error * steep,
            "error_6h": weather * signal("error_6h", 0.0),
            "curtailment": newly_curtailed * forecast,
            "neighbours": sum(neighbours) / max(len(neighbours), 1),
        }
