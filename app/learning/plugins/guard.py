"""Runs a user's strategy so that no failure of it costs an offer or a settlement."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import NamedTuple, TypeVar

from app.learning.known import clip_pct
from app.learning.plugins.answers import cause_of, checked_numbers, checked_offer
from app.learning.plugins.strategy import Strategy
from app.learning.strategies.base import Inputs, Outcome, State

Answer = TypeVar("Answer")


class Failure(NamedTuple):
    method: str
    cause: str
    error: BaseException | None = None


class StrategyFailedError(Exception):
    def __init__(self, failure: Failure) -> None:
        super().__init__(failure.cause)
        self.failure = failure


def attempt(method: str, call: Callable[[], Answer]) -> Answer:
    """Call a user's code, and turn whatever goes wrong in it into one kind of error. Ctrl+C passes."""
    try:
        return call()
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        raise StrategyFailedError(Failure(method, cause_of(method, error), error)) from error


def prepared(strategy: Strategy, features: Sequence[str], period_minutes: int) -> Strategy:
    vars(strategy).update(features=tuple(features), period_minutes=period_minutes)
    return strategy


def own_copy(inputs: Inputs) -> Inputs:
    """Return inputs through which a strategy can reach neither the table nor another strategy's inputs.

    A raw forecast can be a little out of bounds, and an offer that follows it should not fail for that.
    """
    return inputs._replace(
        forecast_pct=clip_pct(inputs.forecast_pct), x=inputs.x.copy(), signals=dict(inputs.signals)
    )


class Guard:
    """Answers as a built-in strategy does. After a failure it offers the forecast, or skips the lesson."""

    def offer_pct(self, inputs: Inputs) -> float:
        offer_pct = self._ask("offer_pct", lambda own: checked_offer(own.offer_pct(own_copy(inputs))))
        return clip_pct(inputs.forecast_pct) if offer_pct is None else offer_pct

    def explain_pct(self, inputs: Inputs) -> dict[str, float]:
        return self._ask("explain_pct", lambda own: checked_numbers(own.explain_pct(own_copy(inputs)))) or {}

    def learn(self, inputs: Inputs, outcome: Outcome) -> None:
        self._ask("learn", lambda own: own.learn(own_copy(inputs), outcome))

    def weights(self) -> dict[str, float]:
        return self._ask("weights", lambda own: checked_numbers(own.weights())) or {}

    def _ask(self, method: str, call: Callable[[Strategy], Answer]) -> Answer | None:
        try:
            strategy = self._strategy()
            return attempt(method, lambda: call(strategy))
        except StrategyFailedError as failed:
            self._note(failed.failure._replace(method=method))
            return None

    def _strategy(self) -> Strategy:
        raise NotImplementedError

    def _note(self, failure: Failure) -> None:
        raise NotImplementedError


class Resident(Guard):
    """One object for a whole backtest, so it need not save its state. It counts each method's failures."""

    def __init__(self, strategy: Strategy, features: Sequence[str], period_minutes: int) -> None:
        # A copy, or a second backtest would start from what the first one learned: from the future.
        self.strategy = prepared(deepcopy(strategy), features, period_minutes)
        self.first_failures: dict[str, Failure] = {}
        self.counts: dict[str, int] = {}

    def state(self) -> State:
        return self.strategy.state()

    def _strategy(self) -> Strategy:
        return self.strategy

    def _note(self, failure: Failure) -> None:
        self.first_failures.setdefault(failure.method, failure)
        self.counts[failure.method] = self.counts.get(failure.method, 0) + 1
