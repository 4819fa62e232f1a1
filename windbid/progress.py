"""How long work tells its caller how far it has come."""

from collections.abc import Iterable, Sequence
from typing import Protocol, TypeVar

Item = TypeVar("Item")


class Progress(Protocol):
    def __call__(self, items: Sequence[Item], task: str, /) -> Iterable[Item]:
        """Yield `items`, showing how many are done."""


def untold(_line: str, /) -> None:
    """Discard a progress message. It is the default for a `tell` callback."""


def silent(items: Sequence[Item], _task: str, /) -> Iterable[Item]:
    return items
