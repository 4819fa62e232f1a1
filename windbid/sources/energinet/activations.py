"""A quarter's scheduled mFRR activation, from the requests and prices in its two directions."""

from collections.abc import Mapping

from windbid.market.values import Quantity

# The dataset's other columns include what happens during the quarter, so their history shows the future.
UP_MW, UP_PRICE, DOWN_MW, DOWN_PRICE = "mFRRSAUpReqMW", "mFRRSAUpEUR", "mFRRSADownReqMW", "mFRRSADownEUR"
ACTIVATION_COLUMNS: dict[str, Quantity] = {
    UP_MW: "activation_mw",
    UP_PRICE: "activation_price",
    DOWN_MW: "activation_mw",
    DOWN_PRICE: "activation_price",
}


def net_activation(cells: Mapping[str, float]) -> dict[Quantity, float]:
    """Take a row's filled cells. An empty request is none, but a row without prices is not published yet.

    A request comes with its price or not at all, so that no revision pairs it with the other direction's.

    >>> net_activation({UP_MW: 20.0, UP_PRICE: 90.0, DOWN_MW: 50.0, DOWN_PRICE: -5.0})
    {'activation_mw': -30.0, 'activation_price': -5.0}
    >>> net_activation({UP_PRICE: 90.0, DOWN_PRICE: -5.0})
    {'activation_mw': 0.0}
    """
    up_mw, down_mw = cells.get(UP_MW, 0.0), cells.get(DOWN_MW, 0.0)
    if not cells or min(up_mw, down_mw) < 0:
        return {}
    if up_mw == down_mw:
        return {"activation_mw": 0.0}
    price = cells.get(UP_PRICE if up_mw > down_mw else DOWN_PRICE)
    return {} if price is None else {"activation_mw": up_mw - down_mw, "activation_price": price}
