"""SQLAlchemy's compiled statements, kept from one test to the next. Compiling anew takes a tenth of a short test."""

from sqlalchemy.util import LRUCache


class SharedStatements:
    """A `compiled_cache` for many engines. SQLAlchemy's keys begin with an engine's own dialect object."""

    def __init__(self):
        self._compiled = LRUCache(3000)

    def get(self, key):
        dialect, *statement = key
        return self._compiled.get((dialect.name, *statement))

    def __setitem__(self, key, compiled):
        dialect, *statement = key
        self._compiled[dialect.name, *statement] = compiled
