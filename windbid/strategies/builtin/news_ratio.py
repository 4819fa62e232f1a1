"""The critical ratio for `nowcast`: that of `quantile`, with the activations and the forward price's shape."""

from windbid.strategies.base import Inputs
from windbid.strategies.builtin import ratio
from windbid.strategies.builtin.terms import asinh, freshness, is_known
from windbid.strategies.regression import RegressionSpec, logistic

NEWS = RegressionSpec(
    prior_sd={
        # The system's direction runs on, and so does a change in it.
        "request": 0.8,
        "request_change": 0.5,
        "request_days": 0.15,
        **dict.fromkeys(("announced_spread", "above_announced"), 0.15),
        # Schedules follow the auction in steps, while wind, sun and demand do not.
        "price_peak": 0.3,
        "price_step": 0.15,
    },
    memory_hours=2000,  # three months: the balancing market's rules still change
)
ACTIVATION_LIFETIME_H = 1.5  # how long a request tells something
MIN_REQUEST_MW = 10.0  # keeps the scale of requests open after a quiet spell
CHANGE_SHARE = 0.5  # a usual change between two requests, as a share of a usual request
SHAPE_SHARE = 0.1  # a usual peak of the forward price, as a share of a usual stake
CONFIDENCE = 1.15  # the ridge holds the log odds back; this much more costs no penalty, and earns money


class NewsRatio(ratio.CriticalRatio):
    model = ratio.MODEL.joined(NEWS)

    def _ratio(self, log_odds: float, inputs: Inputs) -> float:
        """Trust weak log odds too while there is a fresh activation behind them."""
        if "activation_age_h" in inputs.signals:
            return logistic(CONFIDENCE * log_odds)
        return super()._ratio(log_odds, inputs)

    def _regressors(self, inputs: Inputs) -> dict[str, float]:
        """Build x. Requests are measured in recent requests, so the size of an area does not matter."""
        signal = inputs.signals.get
        stake = signal("stake_48h", 0.0) + ratio.MIN_STAKE_EUR_PER_MWH
        usual_mw = signal("activation_48h_mw", 0.0) + MIN_REQUEST_MW
        fresh = freshness(signal("activation_age_h"), ACTIVATION_LIFETIME_H)
        request_mw, price = signal("activation_mw", 0.0), signal("price", 0.0)
        change_mw = request_mw - signal("activation_mw_2", request_mw)
        above_announced = is_known(signal("price")) * (price - signal("activation_price", price))
        # Without a known stake there is nothing to measure prices in.
        per_stake = is_known(signal("stake_48h")) / stake
        news = {
            "request": fresh * asinh(request_mw / usual_mw),
            "request_change": fresh * asinh(change_mw / usual_mw / CHANGE_SHARE),
            "request_days": asinh(signal("activation_days_mw", 0.0) / usual_mw),
            "announced_spread": fresh * asinh(signal("activation_spread", 0.0) * per_stake),
            "above_announced": fresh * asinh(above_announced * per_stake),
            "price_peak": asinh(signal("price_peak", 0.0) * per_stake / SHAPE_SHARE),
            "price_step": asinh(signal("price_step", 0.0) * per_stake / SHAPE_SHARE),
        }
        return super()._regressors(inputs) | news
