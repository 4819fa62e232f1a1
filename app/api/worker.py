"""One server process: the API and its scheduler, made from the environment."""

import gc
import sys
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager

from fastapi import FastAPI
from starlette.concurrency import run_in_threadpool

from app.api.application import create_api
from app.logs import start_logging
from app.server.scheduler import scheduled
from app.server.startup import open_service
from app.settings import read_settings
from windbid.garbage import YOUNG_OBJECTS

THREAD_SWITCH_S = 0.001  # a request needs the interpreter many times, and must not wait 5 ms each on a cycle


def create_worker() -> FastAPI:
    settings, opened = read_settings(), ExitStack()
    start_logging(settings.log_format)
    service = opened.enter_context(open_service(settings))

    @asynccontextmanager
    async def running(_: FastAPI) -> AsyncIterator[None]:
        opened.enter_context(scheduled(service, settings))
        yield
        await run_in_threadpool(opened.close)

    api = create_api(service, settings.api_key, running, settings)
    opened.callback(api.state.checker.close)
    tune_interpreter()
    return api


def tune_interpreter() -> None:
    """Keep a cycle in one thread from holding up the requests in the others."""
    sys.setswitchinterval(THREAD_SWITCH_S)
    gc.freeze()  # a full collection would otherwise walk every imported module, with all threads stopped
    gc.set_threshold(YOUNG_OBJECTS)
