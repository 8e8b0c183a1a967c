"""The outermost layers of the application: what browsers and proxies need."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from starlette.datastructures import MutableHeaders
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Nothing is loaded from another host. Only the API browser has a script in its page.
_POLICY = "default-src 'self'{}; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'"


def wrap(app: ASGIApp, origins: Sequence[str], root_path: str) -> ASGIApp:
    """Outside the application's own handling of errors, so that a page can read a 500 too."""
    if origins:
        app = CORSMiddleware(
            app,
            allow_origins=origins,
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["*"],
            allow_private_network=True,
            expose_headers=["Location", "Retry-After", "Preference-Applied", "Idempotent-Replayed"],
        )
    return _Edge(app, root_path)


class _Edge:
    """Puts each request under the prefix, and tells browsers what they may do with the answer."""

    def __init__(self, app: ASGIApp, root_path: str) -> None:
        self._app, self._root = app, root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        root, path = self._root, scope["path"]
        if root and path == root:
            # The page's own addresses are relative.
            return await RedirectResponse(f"{root}/")(scope, receive, send)
        # Some proxies strip the prefix, and some do not. ASGI wants it in both fields.
        if path.startswith(f"{root}/"):
            path = path.removeprefix(root)
        scope = {**scope, "root_path": root, "path": root + path}

        async def harden(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                inline = " 'unsafe-inline'" if path == "/docs" else ""
                headers["Content-Security-Policy"] = _POLICY.format(inline)
                headers["X-Content-Type-Options"] = "nosniff"
                headers["Cache-Control"] = "no-cache" if "etag" in headers else "no-store"
            await send(message)

        # At shutdown uvicorn cancels what is left, says so, and would add a traceback for each.
        with suppress(asyncio.CancelledError):
            await self._app(scope, receive, harden)
