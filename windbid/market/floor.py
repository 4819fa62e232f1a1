"""Whether a farm should run or stop at a price. The service's advice and the backtest both ask here."""

from typing import Literal, NamedTuple

from windbid.market.activation import Activation

Action = Literal["run", "stop"]


class Advice(NamedTuple):
    """Whether to run or stop. `price` was compared with the floor; `warning` names a price that was missing."""

    action: Action
    price: float | None
    reason: str
    warning: str | None = None


def is_below_floor(price: float | None, floor_eur_per_mwh: float | None) -> bool:
    """Tell whether a known price is below a floor that is set. At the floor itself a farm sells and runs."""
    return price is not None and floor_eur_per_mwh is not None and price < floor_eur_per_mwh


def advise(
    floor_eur_per_mwh: float,
    day_ahead_price: float | None,
    activation: Activation | None = None,
    *,
    stop_on_imbalance: bool = False,
    last_cleared: tuple[str, float] | None = None,
) -> Advice:
    """Advise a farm to run or stop for one quarter. None is an unknown value; with no price the farm runs.

    What was sold is sunk by then, so with `stop_on_imbalance` the expected imbalance price decides alone.
    Otherwise `last_cleared`, the last market with a price and that price, goes before the day-ahead price.

    >>> advise(0.0, 35.0, Activation(-120.0, -8.5), stop_on_imbalance=True)[:3]
    ('stop', -8.5, 'The activation price is below the floor.')
    >>> advise(0.0, -2.0, Activation(80.0, 40.0))[:3]
    ('stop', -2.0, 'The day-ahead price is below the floor.')
    """
    price, named, warning = day_ahead_price, "The day-ahead price", None
    if last_cleared is not None and last_cleared[0] != "day_ahead":
        price, named = last_cleared[1], f"The {last_cleared[0]} price"
    elif last_cleared is not None:
        price = last_cleared[1]
    if stop_on_imbalance:
        if activation is not None and activation.mw == 0:
            price, named = day_ahead_price, "Nothing was requested, and the day-ahead price"
        elif activation is not None and activation.price is not None:
            price, named = activation.price, "The activation price"
        else:
            warning = f"The quarter's activation is not known, so the advice follows t{named[1:]}."
    if price is None:
        return Advice("run", None, "No price is known.", "No price is known, so the advice is to run.")
    if is_below_floor(price, floor_eur_per_mwh):
        return Advice("stop", price, f"{named} is below the floor.", warning)
    return Advice("run", price, f"{named} is not below the floor.", warning)
