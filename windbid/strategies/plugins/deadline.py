"""Gives up on a user's code that hangs, so that it cannot hold back every asset's gate."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from windbid.strategies.plugins.calls import Failure, StrategyFailedError

LIMIT_S = 10.0
REST_S = 60.0  # or a fleet would wait once for each of its assets

Answer = TypeVar("Answer")

# By strategy: the call that ran over, which Python cannot stop, and when the next may be tried.
_overruns: dict[str, tuple[threading.Thread, float]] = {}


def in_time(name: str, method: str, call: Callable[[], Answer]) -> Answer:
    if (overrun := _overruns.get(name)) is not None and (
        overrun[0].is_alive() or time.monotonic() < overrun[1]
    ):
        raise StrategyFailedError(Failure(method, f"an earlier call took more than {LIMIT_S:g} s"))
    answer: Future[Answer] = Future()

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
