"""The three forms in which a caller or a table can give a period's prices."""

from collections.abc import Mapping

from windbid.errors import InvalidInputError
from windbid.market.settlement import Prices, Rule, one_price, two_prices

PRICE_FORMS = (
    ("forward_price", "imbalance_price"),
    ("forward_price", "up_price", "down_price"),
    ("surplus_penalty", "shortfall_penalty"),
)
PRICE_FIELDS = tuple(dict.fromkeys(field for form in PRICE_FORMS for field in form))


def check_form(given: Mapping[str, float], rule: Rule) -> None:
    nearest = max(PRICE_FORMS, key=lambda form: len(given.keys() & form))
    choices = "; or ".join(" and ".join(form) for form in PRICE_FORMS)
    for field in PRICE_FIELDS:
        if (field in given) != (field in nearest):
            fault = "does not go with the other prices" if field in given else "is missing"
            raise InvalidInputError(f"{field} {fault}. Give {choices}", field)
    if "up_price" in given and rule == "single_price":
        raise InvalidInputError(
            "The asset settles at a single price: give imbalance_price, not up_price and down_price",
            "up_price",
        )


def prices_of(given: Mapping[str, float], rule: Rule) -> Prices:
    if "surplus_penalty" in given:
        return Prices(None, given["surplus_penalty"], given["shortfall_penalty"])
    if "up_price" in given:
        return two_prices(given["forward_price"], given["up_price"], given["down_price"])
    return one_price(given["forward_price"], given["imbalance_price"], rule)
