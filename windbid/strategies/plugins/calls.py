"""The calls to a user's strategy. Each gives a checked answer, or raises `StrategyFailedError`."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import NamedTuple, TypeVar

from windbid.signals.known_series import clip_pct
from windbid.strategies.base import Inputs, Outcome, State
from windbid.strategies.plugins.answers import (
    cause_of,
    checked_numbers,
    checked_offer,
    checked_parts,
    checked_state,
)
from windbid.strategies.plugins.strategy import Strategy

Returned = TypeVar("Returned")


class Failure(NamedTuple):
    method: str
    cause: str
    error: BaseException | None = None


class StrategyFailedError(Exception):
    def __init__(self, failure: Failure) -> None:
        super().__init__(failure.cause)
        self.failure = failure


def attempt(method: str, call: Callable[[], Returned]) -> Returned:
    """Call a user's code, and turn whatever goes wrong in it into one kind of error. Ctrl+C passes."""
    try:
        return call()
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        raise StrategyFailedError(Failure(method, cause_of(method, error), error)) from error


def resumed(own: Strategy, features: Sequence[str], period_minutes: int, saved: State | None) -> Strategy:
    vars(own).update(features=tuple(features), period_minutes=period_minutes)  # also in a frozen dataclass
    if saved:
        attempt("restore", lambda: own.restore(deepcopy(saved)))
    return own


def copied(own: Strategy) -> Strategy:
    return attempt("copying it", lambda: deepcopy(own))


def offer_pct(own: Strategy, inputs: Inputs) -> float:
    return attempt("offer_pct", lambda: checked_offer(own.offer_pct(_own_copy(inputs))))


def stand_in_pct(inputs: Inputs) -> float:
    """Return what is offered in place of an offer that failed."""
    return clip_pct(inputs.forecast_pct)


def parts_pct(own: Strategy, inputs: Inputs, offered_pct: float) -> dict[str, float]:
    return attempt("explain_pct", lambda: checked_parts(own.explain_pct(_own_copy(inputs)), offered_pct))


def learn(own: Strategy, inputs: Inputs, outcome: Outcome) -> None:
    attempt("learn", lambda: own.learn(_own_copy(inputs), outcome))


def weights(own: Strategy) -> dict[str, float]:
    return attempt("weights", lambda: checked_numbers(own.weights()))


def state(own: Strategy) -> State:
    return attempt("state", lambda: checked_state(own.state()))


def _own_copy(inputs: Inputs) -> Inputs:
    """Return inputs through which a strategy can reach neither the table nor another strategy's inputs.

    A raw forecast can be a little out of bounds, and an offer that follows it should not fail for that.
    """
    return Inputs(clip_pct(inputs.forecast_pct), inputs.x.copy(), dict(inputs.signals.items()))
