"""Puts the FastAPI application together, and serves it."""

import asyncio
import logging
import signal
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from types import FrameType

import uvicorn
from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rareq._facade import __version__, preload
from rareq.api import monitoring, openapi, page, problems, routes
from rareq.api.service import Service

_log = logging.getLogger(__name__)

# Nothing is loaded from another host. Only the API browser has a script in its page.
_POLICY = "default-src 'self'{}; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'"


class _Hardened:
    """Middleware that tells browsers what they may do with each response."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def harden(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                inline = " 'unsafe-inline'" if scope["path"] == "/docs" else ""
                headers["Content-Security-Policy"] = _POLICY.format(inline)
                headers["X-Content-Type-Options"] = "nosniff"
                headers["Cache-Control"] = "no-cache" if "etag" in headers else "no-store"
            await send(message)

        await self._app(scope, receive, harden)


def create_app(service: Service) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        service.listen()
        purging = asyncio.create_task(service.purge_forever())
        yield
        purging.cancel()

    app: FastAPI = FastAPIOffline(
        title="rareq",
        summary="Rare events in queueing networks: overflow, loss and buffer sizes.",
        version=__version__,
        redoc_url=None,
        lifespan=lifespan,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.service = service
    app.state.registry = monitoring.registry_for(service.store)
    app.include_router(routes.router)
    app.include_router(monitoring.router)
    page.install(app)
    app.add_middleware(_Hardened)
    app.add_middleware(monitoring.Observed, registry=app.state.registry)
    problems.install(app)
    openapi.complete(app, service.gate.needs_key)
    return app


def bind(host: str, port: int) -> socket.socket:
    try:
        family, *_ = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server((host, port), family=family, backlog=2_048)
    except (OSError, UnicodeError) as error:
        raise OSError(f"cannot listen on {host} port {port}: {error}") from None
    # Connections inherit this; without it, a response's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def serve(service: Service, listener: socket.socket) -> None:
    """Answer requests until SIGINT or SIGTERM."""

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            service.closing = True
            super().handle_exit(sig, frame)

    preload()
    config = uvicorn.Config(
        create_app(service),
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        timeout_graceful_shutdown=3,
    )
    # uvicorn raises the signal again when it is done, which must not cut the runner's stop short.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: None)
    host, port = listener.getsockname()[:2]
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    _log.info(f"serving at {url}", extra={"url": url, "store": service.store.name})
    Server(config).run(sockets=[listener])
