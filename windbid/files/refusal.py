"""A file's refusal, with what the user needs to try again: its columns, and the options likely to mend it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from pydantic import ValidationError

from windbid.errors import InvalidInputError
from windbid.files.options import ReadOptions, split_pairs
from windbid.files.source import Source

Suggested = str | int | bool | list[str]
MAX_TRIALS = 4
MAX_TRIED_BYTES = 8 * 1024**2


class FileColumn(NamedTuple):
    heading: str
    sample: str


class FileError(InvalidInputError):
    """`options` holds fields of `ReadOptions`, to be added to those given. They are guesses, for the user to judge."""

    def __init__(
        self, message: str, columns: Sequence[FileColumn] = (), options: Mapping[str, Suggested] | None = None
    ) -> None:
        super().__init__(message)
        self.columns = list(columns)
        self.options = dict(options or {})
        self.source: str | None = None
        self.is_one_of_several = False

    def add(self, line: str) -> None:
        self.message += f"\n{line}"
        self.args = (self.message,)


@contextmanager
def foreseeing(source: Source, options: ReadOptions, read: Callable[[ReadOptions], object]) -> Iterator[None]:
    """Try a refusal's suggestions, and add those that would come next, so that one more command is enough."""
    try:
        yield
    except FileError as refusal:
        refusal.source = source.name
        for _ in range(MAX_TRIALS if refusal.options and len(source.data) <= MAX_TRIED_BYTES else 0):
            further = _refusal_of(read, _joined(options.model_dump(exclude_unset=True), refusal.options))
            if further is None or (joined := _joined(refusal.options, further.options)) == refusal.options:
                break
            refusal.options = joined
            first, *rest = further.message.splitlines()
            rows = [line for line in rest if line.startswith("  ")]
            refusal.message += "\n".join([f"\nThen: {first}", *rows[:1], *rest[len(rows) :]])
        refusal.args = (refusal.message,)
        raise


def _refusal_of(read: Callable[[ReadOptions], object], options: Mapping[str, Suggested]) -> FileError | None:
    try:
        read(ReadOptions.model_validate(options))
    except (InvalidInputError, ValidationError) as refusal:  # an odd heading may make an option invalid
        return refusal if isinstance(refusal, FileError) else None
    return None


def _joined(given: Mapping[str, Suggested], added: Mapping[str, Suggested]) -> dict[str, Suggested]:
    joined = {**given, **added}
    for field, new in added.items():
        if isinstance(new, list) and isinstance(old := given.get(field), list | tuple):
            both = (*old, *new)
            pairs = [f"{name}={value}" for name, value in split_pairs(both).items()]
            joined[field] = list(dict.fromkeys(both)) if field == "missing" else pairs
    return joined
