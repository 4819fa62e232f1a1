"""A Postgres connection that gives up on a silent server. Keep-alives cannot, since a hung proxy answers them."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import psycopg
from psycopg.abc import PQGen

Result = TypeVar("Result")


_DESCRIPTIONS: dict[tuple[object, ...], list[psycopg.Column]] = {}  # by the columns' names and types


class QuickCursor(psycopg.Cursor[Any]):
    """A cursor that describes each shape of result once. For one wide row, that costs as much as the query."""

    @property
    def description(self) -> list[psycopg.Column] | None:
        if (result := self.pgresult) is None or not (columns := range(result.nfields)):
            return super().description
        shape = (*map(result.fname, columns), *map(result.ftype, columns), *map(result.fmod, columns))
        if shape not in _DESCRIPTIONS:
            _DESCRIPTIONS[shape] = super().description or []
        return _DESCRIPTIONS[shape]


class TimedConnection(psycopg.Connection[Any]):
    """A connection that fails once the server has been silent for `patience_s` in one exchange."""

    patience_s: Callable[[], float]

    def wait(self, gen: PQGen[Result], *args: Any, **kwargs: Any) -> Result:  # noqa: ANN401
        return super().wait(self._timed(gen, self.patience_s()), *args, **kwargs)

    def _timed(self, exchange: PQGen[Result], patience_s: float) -> PQGen[Result]:
        """Relay an exchange, and time its silences. psycopg resumes it ten times a second, ready or not."""
        try:
            waits_for, heard_at = next(exchange), time.monotonic()
            while True:
                if ready := (yield waits_for):
                    heard_at = time.monotonic()
                elif time.monotonic() - heard_at > patience_s:
                    self.pgconn.finish()  # which makes the pool replace all its connections
                    raise psycopg.OperationalError(f"it gave no answer for {patience_s:g} s")
                waits_for = exchange.send(ready)
        except StopIteration as done:
            result: Result = done.value
            return result

    def is_pooled(self) -> bool:
        """Tell whether a pooler such as PgBouncer stands between: it names a server process of its own making."""
        return self.execute("SELECT pg_backend_pid()").fetchone() != (self.info.backend_pid,)
