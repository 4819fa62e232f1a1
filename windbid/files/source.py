"""A file's bytes, and the size past which none is read."""

import io
from pathlib import Path
from typing import NamedTuple, Self

from windbid.errors import InvalidInputError

MAX_BYTES = 1024**3
MAX_ROWS = 5_000_000
MAX_COLUMNS = 1000
BLOCK_BYTES = 1024**2


class Source(NamedTuple):
    """A file's content, with the name that messages call it by."""

    name: str
    data: bytes

    @classmethod
    def from_path(cls, path: str | Path) -> Self:
        name, file, content = str(path), Path(path), io.BytesIO()
        try:
            check_size(name, file.stat().st_size)
            with file.open("rb") as stream:
                while content.write(stream.read(BLOCK_BYTES)):
                    check_size(name, content.tell())  # a pipe states no size
        except FileNotFoundError:
            raise InvalidInputError(f"{name}: there is no such file") from None
        except IsADirectoryError:
            raise InvalidInputError(f"{name}: this is a folder, not a file") from None
        except OSError as error:
            raise InvalidInputError(f"{name}: cannot be read ({error.strerror})") from None
        return cls(name, content.getvalue())


def check_size(name: str, size_bytes: int, rows: int = 0) -> None:
    if size_bytes > MAX_BYTES or rows > MAX_ROWS:
        limit = f"{MAX_ROWS:,} rows" if rows > MAX_ROWS else f"{MAX_BYTES / 1024**2:,.0f} MiB, unpacked"
        raise InvalidInputError(f"{name}: holds more than the limit of {limit}; split it or cut its span")
