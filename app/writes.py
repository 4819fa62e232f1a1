"""Writing a transaction's changes in few trips to the database."""

import re
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

import orjson
from sqlalchemy import (
    Boolean,
    Column,
    Connection,
    Date,
    Dialect,
    Table,
    Text,
    TextClause,
    bindparam,
    exc,
    text,
)

_PARAMETER = re.compile(r":(\w+)")
Batches = dict[tuple[Table, str], list[dict[str, Any]]]  # the rows for each statement


class Write(NamedTuple):
    """A statement for one row. Each `:parameter` in it is named after a column of `table`."""

    table: Table
    sql: str
    values: dict[str, Any]


@lru_cache(maxsize=1024)
def insert_sql(table: Table, names: tuple[str, ...]) -> str:
    return f"INSERT INTO {table.name} ({', '.join(names)}) VALUES (:{', :'.join(names)})"  # noqa: S608 - no user's text


@lru_cache(maxsize=1024)
def _update_sql(table: Table, names: tuple[str, ...]) -> str:
    key = " AND ".join(f"{name} = :{name}" for name in _key_names(table))
    return f"UPDATE {table.name} SET {', '.join(f'{name} = :{name}' for name in names)} WHERE {key}"  # noqa: S608 - as above


@lru_cache
def _key_names(table: Table) -> list[str]:
    return [
        str(column.name) for column in table.primary_key
    ]  # orjson refuses SQLAlchemy's own kind of string


def saving(table: Table, before: "NamedTuple | None", after: NamedTuple) -> list[Write]:
    """Insert a new row without its empty columns, or update just the columns that changed."""
    if before is None:
        given = {name: value for name, value in zip(after._fields, after, strict=True) if value is not None}
        return [Write(table, insert_sql(table, tuple(given)), given)]
    changed = {
        name: new
        for name, old, new in zip(after._fields, before, after, strict=True)
        if new is not old and new != old
    }
    key = {name: getattr(after, name) for name in _key_names(table)}
    return [Write(table, _update_sql(table, tuple(changed)), changed | key)] if changed else []


def write(connection: Connection, writes: Sequence[Write]) -> None:
    """Run writes that touch different rows. Those alike go as a batch, and on Postgres a few go as one."""
    batches: Batches = defaultdict(list)
    for table, sql, row in writes:
        batches[table, sql].append(row)
    (_write_sqlite if connection.dialect.name == "sqlite" else _write_postgres)(connection, batches)


def _write_sqlite(connection: Connection, batches: Batches) -> None:
    """Hand the statements straight to SQLite's driver, since all other writers wait meanwhile."""
    cursor = connection.connection.cursor()
    for (table, sql), rows in batches.items():
        positional, encode = _for_sqlite(table, sql, connection.dialect)
        try:
            cursor.executemany(positional, encode(rows))
        except sqlite3.Error as error:
            raise exc.DBAPIError.instance(sql, None, error, sqlite3.Error) from error


@lru_cache(maxsize=1024)
def _for_sqlite(
    table: Table, sql: str, dialect: Dialect
) -> tuple[str, Callable[[list[dict[str, Any]]], list[Any]]]:
    """Return a statement with positional parameters, which bind quicker, and the function that encodes its rows."""
    names = _PARAMETER.findall(sql)
    columns = [(itemgetter(name), _encoder(table.c[name], dialect)) for name in names]

    def encode(rows: list[dict[str, Any]]) -> list[Any]:
        encoded = [map(each, map(pick, rows)) if each else map(pick, rows) for pick, each in columns]
        return list(zip(*encoded, strict=True))

    return _PARAMETER.sub("?", sql), encode


def _encoder(column: Column[Any], dialect: Dialect) -> Callable[[Any], Any] | None:
    """Return the function that encodes a column's values. Days and flags are few, so they are remembered."""
    encoder = column.type.dialect_impl(dialect).bind_processor(dialect)
    return lru_cache(encoder) if encoder and isinstance(column.type, Date | Boolean) else encoder


def _write_postgres(connection: Connection, batches: Batches) -> None:
    """Send each batch to Postgres in one trip, and all together where each has one set of parameters."""
    for (table, sql), rows in list(batches.items()):
        if sql.startswith("INSERT") or (sql.startswith("UPDATE") and len(rows) > 1):
            batches[table, _from_json(table, sql)] = [
                {"rows": orjson.dumps(batches.pop((table, sql))).decode()}
            ]
    if len(batches) > 1 and all(len(rows) == 1 for rows in batches.values()):
        numbered = enumerate(row for (row,) in batches.values())
        values = {f"{name}_{number}": value for number, row in numbered for name, value in row.items()}
        connection.execute(_joined(tuple(batches)), values)
        return
    for (table, sql), rows in batches.items():
        connection.execute(_alone(table, sql), rows)


@lru_cache(maxsize=1024)
def _from_json(table: Table, sql: str) -> str:
    """Reword a write to take its rows as one JSON parameter: several times quicker than binding each value."""
    source = f"json_populate_recordset(CAST(NULL AS {table.name}), CAST(:rows AS json))"
    if sql.startswith("UPDATE"):
        changes, key = _PARAMETER.sub(r"given.\1", sql).split(" WHERE ")
        return f"{changes} FROM {source} AS given WHERE " + re.sub(r"(\w+) =", rf"{table.name}.\1 =", key)
    return re.sub(r"VALUES \((.*?)\)", lambda found: f"SELECT {found[1].replace(':', '')} FROM {source}", sql)  # noqa: S608 - as above


@lru_cache(maxsize=1024)
def _alone(table: Table, sql: str) -> TextClause:
    return text(sql).bindparams(*_typed(table, sql, ""))


@lru_cache(maxsize=256)
def _joined(statements: tuple[tuple[Table, str], ...]) -> TextClause:
    """Make one Postgres statement of several. Each parameter gains its statement's number as a suffix."""
    *first, last = (_PARAMETER.sub(rf":\1_{number}", sql) for number, (_, sql) in enumerate(statements))
    joined = text(
        f"WITH {', '.join(f'write_{number} AS ({sql})' for number, sql in enumerate(first))} {last}"
    )
    return joined.bindparams(
        *(each for number, (table, sql) in enumerate(statements) for each in _typed(table, sql, f"_{number}"))
    )


def _typed(table: Table, sql: str, suffix: str) -> Iterable[Any]:
    return (
        bindparam(name + suffix, type_=table.c[name].type if name in table.c else Text)
        for name in set(_PARAMETER.findall(sql))
    )
