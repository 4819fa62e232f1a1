"""What a verification finds: the first stored value that differs from its recomputed one, and what was covered."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime

from app.ledger.period import Period
from app.ledger.totals import TotalKey
from windbid.errors import ConflictError
from windbid.market.periods import iso

NOISE = 1e-9  # what another processor's rounding can do to a number, as a share of it or near zero
# Sums depend on the order of adding, and a correction takes a period out again.
SUM_NOISE = {"relative": 1e-12, "absolute": 1e-5}
SHOWN_CHARACTERS = 80


class DifferenceError(ConflictError):
    """The database contradicts itself."""

    def __init__(self, place: str, fault: str) -> None:
        super().__init__(f"{place}: {fault}")


def place_of(period: Period) -> str:
    return f"period {iso(period.delivery_start)}, offer {period.offer_number}"


def place_of_total(key: TotalKey) -> str:
    span = key.day.isoformat() if key.grain == "day" else f"{key.day:%Y-%m}"
    return f"{'paper ' * key.paper}totals of {span} for {key.strategy}"


def expect(
    place: str, stored: object, due: object, *, relative: float = NOISE, absolute: float = NOISE
) -> None:
    """Raise at the first stored value that differs beyond rounding. Dictionary keys name the values."""
    if stored == due:
        return
    for path, stored_value, due_value in _leaves("", stored, due):
        if isinstance(stored_value, int | float) and isinstance(due_value, float):
            is_same = math.isclose(stored_value, due_value, rel_tol=relative, abs_tol=absolute)
        else:
            is_same = stored_value == due_value
        if not is_same:
            fault = f"{path.lstrip('.')} is {_shown(stored_value)}, but must be {_shown(due_value)}"
            raise DifferenceError(place, fault)


def expect_fields(place: str, stored: tuple[object, ...], **due: object) -> None:
    expect(place, {name: getattr(stored, name) for name in due}, due)


@contextmanager
def reading(place: str) -> Iterator[None]:
    """Report a malformed stored value as a difference, not as a crash."""
    try:
        yield
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[: 3 * SHOWN_CHARACTERS]
        raise DifferenceError(place, f"a stored value cannot be used ({cause})") from error


def _leaves(path: str, stored: object, due: object) -> Iterator[tuple[str, object, object]]:
    if isinstance(stored, dict) and isinstance(due, dict):
        for name in due | stored:
            yield from _leaves(f"{path}.{name}", stored.get(name), due.get(name))
    elif isinstance(stored, list | tuple) and isinstance(due, list | tuple) and len(stored) == len(due):
        for position, pair in enumerate(zip(stored, due, strict=True)):
            yield from _leaves(f"{path}[{position}]", *pair)
    else:
        yield path, stored, due


def _shown(value: object) -> str:
    if value is None:
        return "absent"
    text = iso(value) if isinstance(value, datetime) else repr(value)
    return text if len(text) <= SHOWN_CHARACTERS else f"{text[:SHOWN_CHARACTERS]}..."


@dataclass
class AuditCounts:
    """What a verification covered. `offers` includes replaced ones; `warm_ups` were partly taken as given.

    `unchecked` counts the offers and states of users' strategies that could not be repeated, by the asset, the
    strategy, the cause and which of the two it is.
    """

    assets: int = 0
    checkpoints: int = 0
    warm_ups: int = 0
    offers: int = 0
    settlements: int = 0
    lessons: int = 0
    unchecked: Counter[tuple[str, str, str, str]] = field(default_factory=Counter)
    orders: int = 0
