"""Files that appear whole or not at all."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from windbid.errors import InvalidInputError


@contextmanager
def drafted(flag: str, path: Path, *, replace: bool = True) -> Iterator[Path]:
    """Yield a temporary file that becomes `path` if the block succeeds. A bad `path` is refused first."""
    try:
        with ExitStack() as cleanup:
            if path.exists() and not (replace and path.is_file()):
                cause = "is not a regular file" if replace else "exists already; name a new file"
                raise InvalidInputError(f"{flag} {path} {cause}")
            if path.exists() and _is_database(path):
                raise InvalidInputError(f"{flag} {path} is a database, and would be overwritten")
            folder = cleanup.enter_context(TemporaryDirectory(prefix=".windbid-", dir=path.parent))
            yield Path(folder, "draft")
            Path(folder, "draft").replace(path)
    except OSError as error:
        raise InvalidInputError(f"{flag} {path} cannot be written: {error.strerror}") from None


def _is_database(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(16) == b"SQLite format 3\0"
