"""A user's strategy outside the service: one object that lives on, and so need not save its state."""

from collections import Counter
from collections.abc import Sequence

from windbid.strategies.base import Inputs, Outcome, State
from windbid.strategies.plugins import calls
from windbid.strategies.plugins.calls import Failure, StrategyFailedError
from windbid.strategies.plugins.strategy import Strategy


class StrictStrategy:
    """Runs a copy of a user's strategy, and raises `StrategyFailedError` at any failure."""

    def __init__(
        self, strategy: Strategy, features: Sequence[str], period_minutes: int, state: State | None = None
    ) -> None:
        # A copy, or a second backtest would start from what the first one learned: from the future.
        self.strategy = calls.resumed(calls.copied(strategy), features, period_minutes, state)

    def offer_pct(self, inputs: Inputs) -> float:
        return calls.offer_pct(self.strategy, inputs)

    def explain_pct(self, inputs: Inputs) -> dict[str, float]:
        return calls.parts_pct(self.strategy, inputs, self.offer_pct(inputs))

    def learn(self, inputs: Inputs, outcome: Outcome) -> None:
        calls.learn(self.strategy, inputs, outcome)

    def weights(self) -> dict[str, float]:
        return calls.weights(self.strategy)

    def state(self) -> State:
        return calls.state(self.strategy)


class ResidentStrategy(StrictStrategy):
    """Runs a user's strategy in a backtest. It goes on after a failure, as the service would, and counts them."""

    def __init__(self, strategy: Strategy, features: Sequence[str], period_minutes: int) -> None:
        super().__init__(strategy, features, period_minutes)
        self.first_failures: dict[str, Failure] = {}
        self.counts: Counter[str] = Counter()

    def offer_pct(self, inputs: Inputs) -> float:
        try:
            return super().offer_pct(inputs)
        except StrategyFailedError as failed:
            self._note(failed.failure)
            return calls.stand_in_pct(inputs)

    def learn(self, inputs: Inputs, outcome: Outcome) -> None:
        try:
            super().learn(inputs, outcome)
        except StrategyFailedError as failed:
            self._note(failed.failure)

    def weights(self) -> dict[str, float]:
        try:
            return super().weights()
        except StrategyFailedError as failed:
            self._note(failed.failure)
            return {}

    def _note(self, failure: Failure) -> None:
        self.first_failures.setdefault(failure.method, failure)
        self.counts[failure.method] += 1
