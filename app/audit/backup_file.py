"""The backup file: gzipped JSON lines, the same for SQLite and Postgres.

The first line is the `BackupHeader`. Each table is a line that names it and its columns, and then a list for each
row. The last line holds the SHA-256 of all before it.
"""

import gzip
import hashlib
import os
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any, NamedTuple

import orjson

from windbid.errors import ConflictError, InvalidInputError
from windbid.fields import Checked, Time

KIND = "windbid-backup"
FORMAT = 1
MAX_LINE_BYTES = 64 * 1024**2
ROWS_IN_A_CHUNK = 1000


class BackupHeader(Checked):
    schema_version: str
    release: str
    made_at: Time


class Chunk(NamedTuple):
    """A batch of one table's rows in a backup."""

    table: str
    columns: list[str]
    rows: Sequence[Sequence[Any]]


def write(path: Path, header: BackupHeader, chunks: Iterable[Chunk], *, overwrite: bool) -> int:
    """Write a backup file, whole or not at all, and count its rows."""
    digest, rows, table = hashlib.sha256(), 0, None
    with _appearing_whole(path, overwrite=overwrite) as file, gzip.GzipFile("", "wb", 3, file, 0) as packed:

        def put(lines: Iterable[object]) -> None:
            options = orjson.OPT_APPEND_NEWLINE | orjson.OPT_NAIVE_UTC | orjson.OPT_UTC_Z
            data = b"".join(orjson.dumps(line, option=options) for line in lines)
            digest.update(data)
            packed.write(data)

        put([{"kind": KIND, "format": FORMAT} | header.model_dump()])
        for chunk in chunks:
            if chunk.table != table:
                put([{"table": (table := chunk.table), "columns": chunk.columns}])
            put(chunk.rows)
            rows += len(chunk.rows)
        put([{"sha256": digest.hexdigest()}])
    return rows


def checked_header(path: Path) -> BackupHeader:
    """Read a backup file to its end, and return its header if the file is intact."""
    lines = _lines(path)
    first = orjson.loads(next(lines))
    for _ in lines:
        pass
    return BackupHeader.model_validate({name: first.get(name) for name in BackupHeader.model_fields})


def chunks(path: Path) -> Iterator[Chunk]:
    lines = map(orjson.loads, _lines(path))
    next(lines)
    heading: dict[str, Any] = {}
    rows: list[list[Any]] = []
    for line in chain(lines, [{}]):
        if rows and (isinstance(line, dict) or len(rows) == ROWS_IN_A_CHUNK):
            yield Chunk(heading["table"], heading["columns"], rows)
            rows = []
        if isinstance(line, dict):
            heading = line
        else:
            rows.append(line)


def damaged(path: Path, cause: str) -> InvalidInputError:
    return InvalidInputError(f"{path}: the backup is damaged ({cause}). Nothing was changed.")


def _lines(path: Path) -> Iterator[bytes]:
    """Yield a backup's lines but the last, and then raise unless that one's checksum matches them."""
    digest, line = hashlib.sha256(), b""
    try:
        with gzip.open(path) as packed:
            line = packed.readline(MAX_LINE_BYTES)
            _check_format(path, line)
            while following := packed.readline(MAX_LINE_BYTES):
                digest.update(line)
                yield line
                line = following
    except EOFError:
        raise damaged(path, "it is cut short") from None
    except (gzip.BadGzipFile, zlib.error):
        raise (damaged(path, "its compression is broken") if line else _foreign(path)) from None
    except OSError as error:
        raise InvalidInputError(f"{path}: cannot be read ({error.strerror})") from None
    if line != orjson.dumps({"sha256": digest.hexdigest()}, option=orjson.OPT_APPEND_NEWLINE):
        raise damaged(path, "its checksum is wrong or missing")


def _check_format(path: Path, first_line: bytes) -> None:
    try:
        first = orjson.loads(first_line)
    except orjson.JSONDecodeError:
        first = None
    if not isinstance(first, dict) or first.get("kind") != KIND:
        raise _foreign(path)
    if first.get("format") != FORMAT:
        raise ConflictError(
            f"{path}: the backup has format {first.get('format')!r}, from a newer Windbid. Upgrade Windbid. "
            "Nothing was changed."
        )


def _foreign(path: Path) -> InvalidInputError:
    return InvalidInputError(
        f"{path}: is not a Windbid backup, or its start is damaged. Nothing was changed."
    )


@contextmanager
def _appearing_whole(path: Path, *, overwrite: bool) -> Iterator[IO[bytes]]:
    """Open a file that only its owner can read, and that takes its name once it is all on disk."""
    exists = ConflictError(f"{path} exists; choose another name, or pass --overwrite")
    if os.path.lexists(path) and not overwrite:
        raise exists
    if path.exists() and not path.is_file():
        raise InvalidInputError(f"{path}: is not an ordinary file; give the backup's own name")
    try:
        descriptor, draft = tempfile.mkstemp(".partial", f".{path.name}.", path.parent)
        try:
            with os.fdopen(descriptor, "wb") as file:
                yield file
                file.flush()
                os.fsync(descriptor)
            if overwrite:
                Path(draft).replace(path)
            else:
                _name_if_free(Path(draft), path)
            _sync_folder(path.parent)
        finally:
            Path(draft).unlink(missing_ok=True)
    except FileExistsError:
        raise exists from None
    except OSError as error:
        raise InvalidInputError(f"{path}: cannot be written ({error.strerror})") from None


def _name_if_free(draft: Path, path: Path) -> None:
    try:
        path.hardlink_to(draft)
    except OSError:  # the name was taken meanwhile, or the file system has no links
        path.touch(0o600, exist_ok=False)
        draft.replace(path)


def _sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
