"""Expected production for `nowcast`: that of `mean`, with the forecast's shape and the signs of curtailment."""

import math

from windbid.strategies.base import Inputs
from windbid.strategies.builtin import mean
from windbid.strategies.builtin.terms import cos, curtailment, freshness, is_known, sin, steepness
from windbid.strategies.regression import RegressionSpec

LOOSENING = 2.0  # the priors of `mean` take months to overcome
NEWS = RegressionSpec(
    prior_sd={
        # Weather comes earlier or later than forecast, so the hours around delivery tell something.
        **dict.fromkeys(("raw_2h_before", "raw_1h_after", "raw_2h_after"), 0.4),
        # An error grows and shrinks with the forecast.
        "error_growth": 0.6,
        **dict.fromkeys(("third_day_sin", "third_day_cos"), 1.0),
        # Farms switch off at a negative forward price, and at a negative announced one.
        **dict.fromkeys(("newly_negative", "negative", "newly_announced"), 0.1),
    },
    memory_hours=mean.MODEL.memory_hours,
)
CALM_PCT = 5.0  # keeps the forecast's relative change finite in a calm


class NewsMean(mean.Mean):
    model = mean.MODEL.joined(NEWS, LOOSENING)

    def _regressors(self, inputs: Inputs) -> dict[str, float]:
        signal, forecast = inputs.signals.get, inputs.forecast_pct
        raw, error = signal("raw", forecast), signal("error_1", 0.0)
        reading_weight = freshness(signal("reading_age_h"), mean.WEATHER_LIFETIME_H)
        raw_then = signal("reading", raw) - error
        angle, steep = 3 * math.tau * signal("hour", 0.0) / 24, steepness(forecast)
        negative = 1.0 * (signal("price", 0.0) < 0)
        announced, announced_then = signal("activation_price"), signal("reading_announced_price")
        newly_announced = is_known(announced_then) * (curtailment(announced) - curtailment(announced_then))
        news = {
            "raw_2h_before": signal("raw_2h_before", raw) - raw,
            "raw_1h_after": signal("raw_1h_after", raw) - raw,
            "raw_2h_after": signal("raw_2h_after", raw) - raw,
            "error_growth": reading_weight * error * (raw - raw_then) / (abs(raw) + abs(raw_then) + CALM_PCT),
            "third_day_sin": steep * sin(angle),
            "third_day_cos": steep * cos(angle),
            "newly_negative": (negative - reading_weight * (signal("reading_price", 0.0) < 0)) * forecast,
            "negative": negative * forecast,
            "newly_announced": reading_weight * newly_announced * forecast,
        }
        return super()._regressors(inputs) | news
