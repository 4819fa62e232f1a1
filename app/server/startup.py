"""Opening the service that the settings describe."""

from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import SecretStr

from app.assets.config import read_config
from app.controls.asset_changes import apply_declared
from app.delivery.notices import destinations
from app.exchange import curve_rows
from app.ledger.service import Service
from app.settings import Settings
from windbid.clock import Clock, wall_clock
from windbid.history import coordination
from windbid.history.store import open_database
from windbid.sources import http


@contextmanager
def open_service(settings: Settings, clock: Clock = wall_clock, *, create: bool = True) -> Iterator[Service]:
    """Migrate the database and yield the service. Without `create`, a missing SQLite file is an error."""
    config = read_config(settings.config)
    with open_database(settings, create=create) as database:
        with database.read() as connection:
            # A command run without the service's settings must still queue the offers that it makes.
            has_webhook = settings.webhook_url is not None or coordination.read(connection).has_webhook
            is_set = (
                "nordpool_environment" in settings.model_fields_set or settings.nordpool_login is not None
            )
            environment = (
                settings.nordpool_environment if is_set else curve_rows.read_state(connection).environment
            )
        yield Service(database, config, clock, has_webhook, exchange_environment=environment)


def check_outside_addresses(settings: Settings) -> None:
    """Refuse at start the alert addresses, and the proxy and certificate variables, that would fail later."""
    destinations(settings)
    for name, value in settings:
        url = value.get_secret_value() if isinstance(value, SecretStr) else str(value)
        if name.endswith("_url") and url.lower().startswith(("http://", "https://")):
            http.check_usable(url)


def announce_webhook(service: Service, settings: Settings) -> None:
    """Record whether the process that runs the service has a webhook for offers."""
    service.has_webhook = settings.webhook_url is not None
    with service.database.write() as connection:
        coordination.change(connection, has_webhook=service.has_webhook)


def announce_exchange(service: Service, settings: Settings) -> None:
    """Record how the process that runs the service signs in to Nord Pool, so that commands order likewise."""
    service.exchange_environment = settings.nordpool_environment
    state = {"environment": settings.nordpool_environment, "has_login": settings.nordpool_login is not None}
    with service.database.write() as connection:
        if state.items() - curve_rows.read_state(connection)._asdict().items():
            curve_rows.change_state(connection, **state)


def declare_assets(service: Service, settings: Settings) -> None:
    """Apply the configuration's assets. The default ones go only into an empty database."""
    apply_declared(service, only_if_empty=settings.config is None)
