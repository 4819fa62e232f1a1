"""Energinet's scheduled mFRR activation: the freshest news of the system's balance that a gate can have."""

import math
from typing import NamedTuple, Self

from windbid.market.values import ACTIVATION, Publication

ACTIVATION_FIELDS: tuple[str, ...] = ACTIVATION
QUARTER_MINUTES = 15
NOTICE_MINUTES = Publication().activation_lead_minutes
USUAL_GATE_MINUTES = 60


class Activation(NamedTuple):
    """A quarter's mFRR activation: MW up less MW down, and its price in EUR/MWh. Either may be unknown."""

    mw: float | None
    price: float | None

    @classmethod
    def of(cls, mw: float, price: float) -> Self | None:
        """Build an activation from cells in which NaN is empty. A price beside a request of 0 MW is dropped.

        >>> Activation.of(0.0, 55.0), Activation.of(math.nan, math.nan)
        (Activation(mw=0.0, price=None), None)
        """
        if math.isnan(mw):
            return None if math.isnan(price) else cls(None, price)
        return cls(mw, None if mw == 0 or math.isnan(price) else price)


def activation_lag(period_minutes: int, lead_minutes: float = USUAL_GATE_MINUTES) -> int:
    """Return the lag, in periods, of the newest period whose activations are all published by the gate.

    >>> activation_lag(15), activation_lag(60), activation_lag(15, lead_minutes=0)
    (4, 2, 1)
    """
    last_quarter_minutes = max(period_minutes - QUARTER_MINUTES, 0)
    return max(math.ceil((lead_minutes + last_quarter_minutes - NOTICE_MINUTES) / period_minutes), 1)
