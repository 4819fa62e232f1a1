"""The calls to a user's strategy. Each gives a checked answer, or raises `StrategyFailedError`."""

import math
import reprlib
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from copy import deepcopy
from numbers import Real
from typing import NamedTuple, TypeVar

import numpy as np
import orjson

from windbid.signals.known_series import FULL_PCT, clip_pct
from windbid.strategies.base import Inputs, Outcome, State
from windbid.strategies.plugins.strategy import Strategy

ROUNDING_PCT = 1e-9
PARTS_SLACK_PCT = 1e-4
MAX_STATE_BYTES = 1024**2  # it is written with every update
MAX_NAMED_NUMBERS = 1000
MAX_NUMBER = 1e100  # far from overflow, whatever it is multiplied by
MAX_CAUSE = 300
Returned = TypeVar("Returned")
LIMIT_S = 10.0
REST_S = 60.0  # or a fleet would wait once for each of its assets

# By strategy: the call that ran over, which Python cannot stop, and when the next may be tried.
_overruns: dict[str, tuple[threading.Thread, float]] = {}


class AnswerError(ValueError):
    """A method of a user's strategy returned what it must not."""


def checked_offer(answer: object) -> float:
    offer_pct = _number(answer)
    if not -ROUNDING_PCT <= offer_pct <= FULL_PCT + ROUNDING_PCT:
        raise AnswerError(f"returned {offer_pct:g}, which is not from 0 to 100")
    return clip_pct(offer_pct)


def checked_numbers(answer: object) -> dict[str, float]:
    if not isinstance(answer, Mapping) or not all(
        isinstance(name, str) and name.isprintable() for name in answer
    ):
        raise AnswerError(f"returned {reprlib.repr(answer)}, which is not a dict of names and numbers")
    if len(answer) > MAX_NAMED_NUMBERS:
        raise AnswerError(f"returned more than {MAX_NAMED_NUMBERS} numbers")
    return {str(name): _number(value) for name, value in answer.items()}


def checked_parts(answer: object, offer_pct: float) -> dict[str, float]:
    parts_pct = checked_numbers(answer)
    if abs(clip_pct(sum(parts_pct.values())) - offer_pct) > PARTS_SLACK_PCT:
        raise AnswerError(f"returned parts that add up to {sum(parts_pct.values()):g}, not to {offer_pct:g}")
    return parts_pct


def checked_state(answer: object) -> State:
    """Copy a strategy's state as it will be after saving: tuples and numpy's values become plain ones."""
    if not isinstance(answer, dict):
        raise AnswerError(f"returned {reprlib.repr(answer)}, which is not a dict")
    try:
        text = orjson.dumps(_plain(answer))
        orjson.dumps([[[[orjson.loads(text)]]]])  # the model that holds it nests it further
    except (TypeError, RecursionError) as error:
        raise AnswerError(f"returned what JSON cannot hold ({error})") from None
    if len(text) > MAX_STATE_BYTES:
        raise AnswerError(f"returned more than {MAX_STATE_BYTES // 1024**2} MiB")
    state: State = orjson.loads(text)
    return state


def cause_of(method: str, error: BaseException) -> str:
    """Word a strategy's failure as one short line that any database and page can hold."""
    try:
        words = str(error) if isinstance(error, AnswerError) else f"raised {type(error).__name__}: {error}"
    except Exception:  # noqa: BLE001 - the user's code, too
        words = f"raised {type(error).__name__}"
    line = " ".join(f"{method} {words}".split()).rstrip(":.")[:MAX_CAUSE]
    return "".join(character if character.isprintable() else "?" for character in line)


def _number(answer: object) -> float:
    if isinstance(answer, bool) or not isinstance(answer, Real) or not abs(float(answer)) < MAX_NUMBER:
        raise AnswerError(f"returned {reprlib.repr(answer)} in place of a finite number")
    return float(answer)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    if isinstance(value, float) and not math.isfinite(value):
        raise TypeError(value)
    if value is not None and not isinstance(value, str | int | float):
        raise TypeError(f"a {type(value).__name__}")
    return value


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
    """Return the forecast, which is offered when a user's strategy fails to offer."""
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
    """Copy a period's inputs, so that a strategy can change neither the backtest's table nor another's inputs.

    A raw forecast can be a little out of bounds, and an offer that follows it should not fail for that.
    """
    return Inputs(clip_pct(inputs.forecast_pct), inputs.x.copy(), dict(inputs.signals.items()))


def in_time(name: str, method: str, call: Callable[[], Returned]) -> Returned:
    """Call a user's code, and give up if it hangs, so that it cannot hold back every asset's gate."""
    overrun = _overruns.get(name)
    if overrun is not None and (overrun[0].is_alive() or time.monotonic() < overrun[1]):
        raise StrategyFailedError(Failure(method, f"an earlier call took more than {LIMIT_S:g} s"))
    answer: Future[Returned] = Future()

    def run() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:  # noqa: BLE001 - raised again in the caller
            answer.set_exception(error)

    thread = threading.Thread(target=run, name=f"strategy {name}", daemon=True)
    thread.start()
    try:
        return answer.result(LIMIT_S)
    except TimeoutError:
        _overruns[name] = thread, time.monotonic() + REST_S
        raise StrategyFailedError(Failure(method, f"{method} took more than {LIMIT_S:g} s")) from None
