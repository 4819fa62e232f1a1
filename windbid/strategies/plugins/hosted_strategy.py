"""A registered strategy as the service runs it: made anew from its saved state for every offer and update.

So a failure leaves nothing half changed, and no restart or replica can make a difference.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from typing import NotRequired, TypedDict, TypeVar

from windbid.strategies.base import Inputs, Outcome, State
from windbid.strategies.plugins import calls
from windbid.strategies.plugins.calls import Failure, StrategyFailedError, attempt, in_time
from windbid.strategies.plugins.registry import find_plugin
from windbid.strategies.plugins.strategy import Strategy

log = logging.getLogger("app.learning.plugins.hosted")  # its released name

Returned = TypeVar("Returned")


class PluginAnswer(TypedDict):
    """What the ledger keeps of one offer or update of a user's strategy. After a `failure`, parts are missing."""

    package: str | None
    failure: NotRequired[str]
    offer_pct: NotRequired[float]
    parts_pct: NotRequired[dict[str, float]]


class HostedStrategy:
    """A user's strategy in the service. `doubt` says why a replay of the ledger could not rebuild its state."""

    def __init__(
        self,
        name: str,
        arguments: Mapping[str, object],
        features: Sequence[str],
        period_minutes: int,
        state: State,
    ) -> None:
        self.name, self.plugin = name, find_plugin(name)
        self._arguments, self._features, self._period_minutes = arguments, features, period_minutes
        self._saved: State = {"state": state.get("state"), "weights": state.get("weights", {})}
        self.doubt: str | None = None
        self._has_logged = False

    def answer(self, inputs: Inputs, *, explained: bool) -> PluginAnswer:
        answer = PluginAnswer(package=self.plugin.package)
        try:
            answer["offer_pct"] = offer_pct = self._ask("offer_pct", lambda own: calls.offer_pct(own, inputs))
            if explained:
                answer["parts_pct"] = self._ask(
                    "explain_pct", lambda own: calls.parts_pct(own, inputs, offer_pct)
                )
        except StrategyFailedError as failed:
            answer["failure"] = failed.failure.cause
        return answer

    def take_lesson(self, inputs: Inputs, outcome: Outcome) -> PluginAnswer:
        """Update the strategy on one period's outcome. On any failure it keeps the state that it had."""

        def learn(own: Strategy) -> State:
            calls.learn(own, inputs, outcome)
            return {"state": calls.state(own), "weights": calls.weights(own)}

        try:
            self._saved = self._ask("learn", learn)
        except StrategyFailedError as failed:
            return PluginAnswer(package=self.plugin.package, failure=failed.failure.cause)
        return PluginAnswer(package=self.plugin.package)

    def repeat_lesson(self, inputs: Inputs, outcome: Outcome, recorded: PluginAnswer) -> None:
        if "failure" not in recorded:
            repeated = self.take_lesson(inputs, outcome)
            self.doubt = self.doubt or why_unlike(recorded, repeated)

    def offer_pct(self, inputs: Inputs) -> float:
        return offer_of(self.answer(inputs, explained=False), inputs)

    def explain_pct(self, inputs: Inputs) -> dict[str, float]:
        return parts_of(self.answer(inputs, explained=True), inputs)

    def learn(self, inputs: Inputs, outcome: Outcome) -> None:
        self.take_lesson(inputs, outcome)

    def weights(self) -> dict[str, float]:
        return dict(self._saved["weights"])

    def state(self) -> State:
        return self._saved

    def _ask(self, method: str, call: Callable[[Strategy], Returned]) -> Returned:
        try:
            return in_time(self.name, method, lambda: call(self._revived()))
        except StrategyFailedError as failed:
            if failed.failure.error is not None and not self._has_logged:
                self._has_logged = True
                log.warning("The strategy %s failed: %s", self.name, failed, exc_info=failed.failure.error)
            raise

    def _revived(self) -> Strategy:
        if (kind := self.plugin.kind) is None:
            raise StrategyFailedError(Failure("__init__", self.plugin.fault))
        own = attempt("__init__", lambda: kind(**deepcopy(dict(self._arguments))))
        return calls.resumed(own, self._features, self._period_minutes, self._saved["state"])


def offer_of(answer: PluginAnswer, inputs: Inputs) -> float:
    return answer.get("offer_pct", calls.stand_in_pct(inputs))


def parts_of(answer: PluginAnswer, inputs: Inputs) -> dict[str, float]:
    if "offer_pct" not in answer:
        return {"forecast": inputs.forecast_pct}
    return answer.get("parts_pct", {"strategy": answer["offer_pct"]})


def why_unlike(recorded: PluginAnswer, repeated: PluginAnswer) -> str | None:
    """Say why a strategy's repeated answer cannot be compared with its recorded one, or return None if it can."""
    if "failure" in repeated:
        return repeated["failure"]
    if recorded["package"] != repeated["package"]:
        return f"it ran with {recorded['package']}, and {repeated['package']} is installed"
    return None


def offer_warnings(answers: Mapping[str, PluginAnswer]) -> list[str]:
    return [
        f"The strategy {label} {'gave no explanation' if 'offer_pct' in answer else 'offers the forecast'}: "
        f"{answer['failure']}."
        for label, answer in answers.items()
        if "failure" in answer
    ]


def lesson_warnings(answers: Mapping[str, PluginAnswer]) -> list[str]:
    return [
        f"The strategy {label} missed a lesson: {answer['failure']}."
        for label, answer in answers.items()
        if "failure" in answer
    ]
