"""The fresh news that `nowcast` reads beside the signals, as named numbers. What is not known is left out."""

import math
from typing import NamedTuple

from app.learning.known import Known

NEWS_HOURS = 6  # an older activation says nothing of the system now


class Announced(NamedTuple):
    """A period's activation. `price` is the imbalance price that it announced, and `spread` that ψ⁺ - ψ⁻."""

    offset: int
    mw: float
    price: float | None
    spread: float


def newest_activations(known: Known, count: int) -> list[Announced]:
    """Return up to `count` recent activations from before delivery, newest first."""
    found: list[Announced] = []
    (requests_mw, first), prices = known.activation_mw, known.activation_price.values
    oldest = max(first, -NEWS_HOURS * 60 // known.period_minutes)
    for offset in range(min(first + len(prices), 0) - 1, oldest - 1, -1):
        mw, price = requests_mw.item(offset - first), prices.item(offset - first)
        forward = known.forward_price.at(offset)
        if mw == 0 or math.isnan(price):
            if math.isnan(mw):
                continue
            found.append(Announced(offset, mw, forward, 0.0))
        else:
            spread = 0.0 if forward is None else forward - price
            found.append(Announced(offset, 0.0 if math.isnan(mw) else mw, price, spread))
        if len(found) == count:
            break
    return found


def news(known: Known) -> dict[str, float]:
    """Summarise the news. Every value is finite, whatever is missing."""
    found: dict[str, float] = {}
    for number, activation in enumerate(newest_activations(known, 2), 1):
        found |= {f"activation_mw_{number}": activation.mw, f"activation_spread_{number}": activation.spread}
    return found
