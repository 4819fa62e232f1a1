"""A file's bytes, and the size past which none is read."""

from pathlib import Path
from typing import NamedTuple, Self

from app.errors import InvalidInputError

MAX_BYTES = 1024**3
MAX_ROWS = 5_000_000


class Source(NamedTuple):
    """A file's content, with the name that messages call it by."""

    name: str
    data: bytes

    @classmethod
    def from_path(cls, path: str | Path) -> Self:
        name, file = str(path), Path(path)
        try:
            check_size(name, file.stat().st_size)
            with file.open("rb") as stream:
                data = stream.read(MAX_BYTES + 1)  # a pipe states no size
        except FileNotFoundError:
            raise InvalidInputError(f"{name}: there is no such file") from None
        except IsADirectoryError:
            raise InvalidInputError(f"{name}: this is a folder, not a file") from None
        except OSError as error:
            raise InvalidInputError(f"{name}: cannot be read ({error.strerror})") from None
        check_size(name, len(data))
        return cls(name, data)


def check_size(name: str, size_bytes: int) -> None:
    if size_bytes > MAX_BYTES:
        raise InvalidInputError(
            f"{name}: holds more than the limit of {MAX_BYTES / 1024**2:,.0f} MiB; split it"
        )
