"""The server as one application, and running it."""

import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from adapt.errors import AdaptError
from adapt.serve.apps.realtime import LARGEST_EVENT, realtime_routes
from adapt.serve.apps.routes import openai_routes
from adapt.serve.gate import Gate, is_loopback
from adapt.serve.notes.routes import note_routes
from adapt.serve.page_routes import page_routes
from adapt.serve.refusals import Refusal, refusal_of
from adapt.serve.service import Service

log = logging.getLogger(__name__)
_SHUTDOWN_SECONDS = 3


def application(service: Service, token: str | None) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        await run_in_threadpool(service.close)

    app = FastAPI(lifespan=lifespan, openapi_url=None)
    app.add_middleware(Gate, token=token, limits=service.limits)
    for kind in (Refusal, AdaptError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _refused)
    app.include_router(openai_routes(service))
    app.include_router(realtime_routes(service))
    app.include_router(page_routes(service))
    app.include_router(note_routes(service))
    app.mount("/", StaticFiles(directory=Path(__file__).with_name("page"), html=True))
    return app


def listening_socket(host: str, port: int, token: str | None) -> socket.socket:
    """Before the model loads, so that a mistake need not wait for that."""
    if token is None and not is_loopback(host):
        raise AdaptError(
            f"host={host} would let other machines reach the speakers' voices, so it needs "
            "token=SECRET, which they then give as their API key"
        )
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, OverflowError) as error:
        raise AdaptError(
            f"cannot listen on {host}, port {port}: {error}; name another port"
        ) from None
    # Otherwise each answer's body would wait for the client to acknowledge its header.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def server_of(app: FastAPI) -> uvicorn.Server:
    """It logs no requests, and trusts no proxy's headers."""
    settings: dict[str, Any] = {"log_level": "warning", "access_log": False, "proxy_headers": False}
    settings |= {"ws": "websockets-sansio", "ws_max_size": LARGEST_EVENT}
    return uvicorn.Server(
        uvicorn.Config(app, timeout_graceful_shutdown=_SHUTDOWN_SECONDS, **settings)
    )


async def _refused(_: Request, error: Exception) -> JSONResponse:
    return refusal_of(error).response()
