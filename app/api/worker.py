"""One server process: the API and its scheduler, made from the environment."""

import sys
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager

from fastapi import FastAPI
from starlette.concurrency import run_in_threadpool

from app.api.application import create_api
from app.logs import start_logging
from app.settings import read_settings
from app.trading.opening import open_service
from app.trading.scheduler import scheduled

THREAD_SWITCH_S = 0.001  # a request needs the interpreter many times, and must not wait 5 ms each on a cycle


def create_worker() -> FastAPI:
    settings, opened = read_settings(), ExitStack()
    start_logging(settings.log_format)
    sys.setswitchinterval(THREAD_SWITCH_S)
    service = opened.enter_context(open_service(settings))

    @asynccontextmanager
    async def running(_: FastAPI) -> AsyncIterator[None]:
        opened.enter_context(scheduled(service, settings))
        yield
        await run_in_threadpool(opened.close)

    return create_api(service, settings.api_key, running)
