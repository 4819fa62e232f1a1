"""Where history is kept: all that fetching and reading it needs, with or without a running service."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Connection

from windbid.clock import Clock, wall_clock
from windbid.config import MarketConfig, read_toml
from windbid.history.database import Database
from windbid.history.market import Market, MarketCache
from windbid.history.migrations import migrate
from windbid.market.periods import DAY
from windbid.settings import HistorySettings

WARM_UP_SPAN = timedelta(days=90)  # of history, from which a new strategy learns before it offers


class DataNeeds(NamedTuple):
    """What the stored assets need of Energinet. `declared_activations` is for those of the configuration."""

    activations: bool = False
    declared_activations: bool = False
    until_next_gate: timedelta = DAY


@dataclass
class HistoryStore:
    """A database of market history, with no assets. The service extends it with what its assets need."""

    database: Database
    config: MarketConfig
    clock: Clock

    def market(self, connection: Connection, now: datetime) -> Market:
        return Market(connection, MarketCache(), self.config.wind_capacity_mw, now)

    def data_needs(self, _connection: Connection, _now: datetime, /) -> DataNeeds:
        return DataNeeds()

    def oldest_awaiting_market(self, _connection: Connection, _since: datetime, /) -> datetime | None:
        """Return the start of the oldest period that cannot be settled until Energinet's values come."""
        return None


@contextmanager
def open_database(settings: HistorySettings, *, create: bool, migrated: bool = True) -> Iterator[Database]:
    """Lend the database that the settings name. Without `create`, a missing SQLite file is an error."""
    with closing(Database(settings.database_url.get_secret_value())) as database:
        database.check_file(create=create)
        if migrated:
            migrate(database)
        yield database


@contextmanager
def open_history(settings: HistorySettings) -> Iterator[HistoryStore]:
    """Create or migrate the database, and lend the store."""
    config = read_toml(MarketConfig, settings.config)
    with open_database(settings, create=True) as database:
        yield HistoryStore(database, config, wall_clock)
