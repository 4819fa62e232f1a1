"""A user's own package of strategies."""

import windbid

FAULTS = {}  # by method: what a test wants it to do in place of its work


class Drift(windbid.Strategy):
    """Offers the forecast plus its recent error."""

    name = "drift"

    def __init__(self, rate=0.1):
        self.rate, self.error_pct, self.lessons = float(rate), 0.0, 0

    def offer_pct(self, inputs):
        return FAULTS.get("offer_pct", lambda: windbid.clip_pct(inputs.forecast_pct + self.error_pct))()

    def explain_pct(self, inputs):
        return FAULTS.get("explain_pct", lambda: {"forecast": inputs.forecast_pct, "drift": self.error_pct})()

    def learn(self, inputs, outcome):
        self.error_pct += self.rate * (outcome.production_pct - inputs.forecast_pct - self.error_pct)
        FAULTS.get("learn", lambda: None)()
        self.lessons += 1

    def state(self):
        return FAULTS.get("state", lambda: {"error_pct": self.error_pct, "lessons": self.lessons})()

    def restore(self, state):
        FAULTS.get("restore", lambda: None)()
        super().restore(state)

    def weights(self):
        return FAULTS.get("weights", lambda: {"error_pct": self.error_pct, "lessons": self.lessons})()
