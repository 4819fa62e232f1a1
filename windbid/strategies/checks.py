"""The checks that every strategy faces, built in or not. Each takes a way to build it, and lessons to play."""

import math
from collections.abc import Callable, Sequence
from copy import deepcopy

import orjson

from windbid.errors import WindbidError
from windbid.signals.known_series import FULL_PCT
from windbid.strategies.base import Inputs, OnlineStrategy, Outcome, State
from windbid.strategies.plugins.calls import attempt, checked_numbers, checked_parts, checked_state

Build = Callable[[State | None], OnlineStrategy]
Lessons = Sequence[tuple[Inputs, Outcome]]
LAG = 3


class StrategyCheckError(WindbidError, AssertionError):
    """A strategy failed a check. A test runner shows it as a failed assertion."""


def offers_stay_in_bounds(build: Build, lessons: Lessons) -> None:
    strategy = build(None)
    for period, (inputs, _) in enumerate(lessons):
        if period >= LAG:
            strategy.learn(*lessons[period - LAG])
        offer_pct = strategy.offer_pct(inputs)
        _require(0 <= offer_pct <= FULL_PCT, f"it offered {offer_pct:g}, which is not from 0 to 100")
    attempt("weights", lambda: checked_numbers(strategy.weights()))
    attempt("state", lambda: checked_state(strategy.state()))


def offering_changes_nothing(build: Build, lessons: Lessons) -> None:
    """Compare a strategy that offers all the time with a twin that only learns, until the same last offer."""
    busy, quiet = build(None), build(None)
    for inputs, outcome in lessons:
        before = deepcopy((busy.state(), inputs.x.tolist(), inputs.signals))
        offer_pct = busy.offer_pct(inputs)
        _require(busy.offer_pct(inputs) == offer_pct, "the same inputs gave another offer the second time")
        busy.explain_pct(inputs)
        _require(
            (busy.state(), inputs.x.tolist(), inputs.signals) == before, "its state or its inputs changed"
        )
        busy.learn(inputs, outcome)
        quiet.learn(inputs, outcome)
    first, _ = lessons[0]
    _require(
        busy.offer_pct(first) == quiet.offer_pct(first), "a twin with the same lessons offered otherwise"
    )


def state_survives_saving(build: Build, lessons: Lessons) -> None:
    unbroken, state = build(None), None
    for inputs, outcome in lessons:
        resumed = build(state)
        offers_pct = unbroken.offer_pct(inputs), resumed.offer_pct(inputs)
        _require(
            math.isclose(*offers_pct, rel_tol=0, abs_tol=1e-12),
            "it offered {:g}, and {:g} once resumed; `state` must hold all that it learns".format(
                *offers_pct
            ),
        )
        resumed.learn(inputs, outcome)
        unbroken.learn(inputs, outcome)
        state = orjson.loads(orjson.dumps(resumed.state()))
    _require(state == unbroken.state(), "its last state differs from that of a run without saving")


def explanation_adds_up(build: Build, lessons: Lessons) -> None:
    strategy = build(None)

    def explain(inputs: Inputs) -> None:
        parts_pct, offer_pct = strategy.explain_pct(inputs), strategy.offer_pct(inputs)
        attempt("explain_pct", lambda: checked_parts(parts_pct, offer_pct))

    for inputs, outcome in lessons:
        explain(inputs)
        strategy.learn(inputs, outcome)


CHECKS = (offers_stay_in_bounds, offering_changes_nothing, state_survives_saving, explanation_adds_up)


def _require(holds: bool, fault: str) -> None:  # noqa: FBT001
    if not holds:
        raise StrategyCheckError(fault)
