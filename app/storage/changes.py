"""Writing back only the columns of a row that changed."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from sqlalchemy import Connection, Table, bindparam, update


class Updater:
    def __init__(self, table: Table) -> None:
        self._key = [column.name for column in table.primary_key]
        self._statement = update(table).where(
            *(table.c[name] == bindparam(f"key_{name}") for name in self._key)
        )

    def write(self, connection: Connection, changes: Iterable[tuple[NamedTuple, NamedTuple]]) -> None:
        """Write (before, after) pairs, with one statement for each set of changed columns."""
        groups: dict[tuple[str, ...], list[dict[str, Any]]] = defaultdict(list)
        for before, after in changes:
            changed = {
                name: new
                for name, old, new in zip(after._fields, before, after, strict=True)
                if new is not old and new != old
            }
            if changed:
                groups[tuple(changed)].append(changed | {f"key_{n}": getattr(after, n) for n in self._key})
        for rows in groups.values():
            connection.execute(self._statement, rows)
