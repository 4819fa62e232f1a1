"""Opening the service that the settings describe."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from app.clock import Clock, wall_clock
from app.settings import Settings
from app.storage.database import Database
from app.storage.migrate import migrate
from app.trading.config import read_config
from app.trading.configuring import apply_declared
from app.trading.service import Service


@contextmanager
def open_service(settings: Settings, clock: Clock = wall_clock, *, create: bool = True) -> Iterator[Service]:
    """Migrate the database and lend the service. Without `create`, a missing SQLite file is an error."""
    config = read_config(settings.config)
    with closing(Database(settings.database_url.get_secret_value())) as database:
        database.check_file(create=create)
        migrate(database)
        yield Service(database, config, clock, has_webhook=settings.webhook_url is not None)


def declare_assets(service: Service, settings: Settings) -> None:
    """Apply the configuration's assets. The default ones go only into an empty database."""
    apply_declared(service, only_if_empty=settings.config is None)
