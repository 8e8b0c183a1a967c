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

from rareq._facade import __version__
from rareq.api import edge, monitoring, openapi, page, problems, routes
from rareq.api.service import Service

_log = logging.getLogger(__name__)


def create_app(service: Service) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        service.listen()
        housekeeping = asyncio.create_task(service.housekeeping())
        await service.lanes.open()
        yield
        housekeeping.cancel()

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


def serve(service: Service, listener: socket.socket, root_path: str) -> None:
    """Answer requests until SIGINT or SIGTERM."""

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            service.close()
            super().handle_exit(sig, frame)

    config = uvicorn.Config(
        edge.wrap(create_app(service), service.gate.origins, root_path),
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
