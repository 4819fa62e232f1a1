"""The class that a user's strategy extends."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from windbid.strategies.base import Inputs, Outcome, State


class Strategy(ABC):
    """A bidding strategy. It needs only `name` and `offer_pct`. Energy is in percent of the period's capacity.

    Windbid sets `features`, the names of the values in `inputs.x`, and `period_minutes` before any other call.
    The service makes a new object for each offer and update, so only what `state` returns is remembered there.
    """

    name: str
    needs_news: bool = False  # True adds the newest activations to `inputs.signals`
    features: Sequence[str] = ()
    period_minutes: int = 60

    @abstractmethod
    def offer_pct(self, inputs: Inputs) -> float:
        """Return a period's offer, from 0 to 100 percent of capacity, and change nothing."""

    def learn(self, inputs: Inputs, outcome: Outcome) -> None:  # noqa: B027 - optional
        """Take in the outcome of the period that had these inputs. Outcomes can come late and out of order."""

    def state(self) -> State:
        """Return all that the strategy has learned, as a dict of JSON values."""
        return {}

    def restore(self, state: State) -> None:
        """Resume the strategy from what `state` returned. By default each key becomes an attribute."""
        for key, value in state.items():
            setattr(self, key, value)

    def explain_pct(self, inputs: Inputs) -> dict[str, float]:
        """Return named parts that add up to the offer before it is clipped."""
        return {"forecast": inputs.forecast_pct, "strategy": self.offer_pct(inputs) - inputs.forecast_pct}

    def weights(self) -> dict[str, float]:
        """Return the strategy's named numbers, which are charted over time."""
        return {}
