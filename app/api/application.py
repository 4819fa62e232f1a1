"""The HTTP application around a service."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from pydantic import SecretStr
from starlette.types import Lifespan

from app.api.access import Guard, Keyring
from app.api.errors import RESPONSES, handle_errors
from app.api.routes import (
    advice,
    assets,
    control,
    dashboard,
    exchange,
    exports,
    health,
    history,
    monitoring,
    outages,
    own_data,
    portfolio,
    trades,
    trading,
    weather,
)
from app.ledger.service import Service
from app.server.connections import ConnectionChecker
from app.settings import Settings

DESCRIPTION = (
    "Offers for a wind farm's energy, their settlement, and the model that learns from them. Times are "
    "ISO 8601 with an offset, and come back in UTC. Energy is MWh for the period; prices are EUR/MWh."
)
TOPICS = (
    trading,
    trades,
    advice,
    health,
    assets,
    outages,
    history,
    own_data,
    weather,
    control,
    exchange,
    exports,
    portfolio,
    monitoring,
    dashboard,
)


class _Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Add the API key to the OpenAPI schema, since `Guard` checks it outside the routes."""
        schema = super().openapi()
        schema["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        schema["security"] = [{"key": []}, {}]
        return schema


def create_api(
    service: Service,
    api_key: SecretStr | None = None,
    lifespan: Lifespan[FastAPI] | None = None,
    settings: Settings | None = None,
) -> FastAPI:
    """Build the FastAPI application. Without `settings`, no route calls an outside service."""
    api = _Api(
        title="Windbid",
        version=version("windbid"),
        description=DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        responses=RESPONSES,
        lifespan=lifespan,
        generate_unique_id_function=lambda route: route.name,
    )
    api.state.service, api.state.settings = service, settings
    api.state.checker = ConnectionChecker(service, settings)
    api.state.keyring = Keyring(service, api_key)
    api.add_middleware(Guard, keyring=api.state.keyring)
    handle_errors(api)
    for topic in TOPICS:
        api.include_router(topic.router)
    return api
