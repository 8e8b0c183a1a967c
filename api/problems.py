"""Every error leaves the server as application/problem+json (RFC 9457)."""

import json
import logging
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from http import HTTPMethod, HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from rareq._facade import Fault, InvalidJob, MissingExtra, show
from rareq.worker.executor import OverBudget
from rareq.worker.jobs import NoSuchJob
from rareq.worker.store import QueueFull, StoreFull, StoreUnavailable

_log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"


class Problem(BaseModel):
    """Why a request was not carried out."""

    type: str = "about:blank"
    title: str
    status: int
    code: str = Field(description="A stable name for the cause.")
    detail: str
    errors: list[Fault] = Field(default_factory=list, description="With 422: each fault.")


class Refusal(Exception):
    def __init__(
        self,
        status: int,
        code: str,
        detail: str,
        headers: Mapping[str, str] | None = None,
        errors: Iterable[Fault] = (),
    ) -> None:
        self.status, self.code, self.detail = status, code, detail
        self.headers, self.errors = headers, errors

    def response(self) -> Response:
        body = {
            "type": "about:blank",
            "title": HTTPStatus(self.status).phrase,
            "status": self.status,
            "code": self.code,
            "detail": self.detail,
            "errors": [asdict(fault) for fault in self.errors],
        }
        return Response(json.dumps(body), self.status, self.headers, MEDIA_TYPE)


def busy(cause: str) -> Refusal:
    return Refusal(429, "busy", f"{cause}; try again", {"Retry-After": "1"})


def closing() -> Refusal:
    headers = {"Retry-After": "1", "Connection": "close"}
    return Refusal(503, "shutting_down", "the server is shutting down; try again", headers)


def _refusal(error: Exception, request: Request) -> Refusal:
    if isinstance(error, InvalidJob | OverBudget) and request.app.state.service.closing:
        # Its executor may have been stopped.
        return closing()
    match error:
        case Refusal():
            return error
        case InvalidJob():
            return Refusal(422, "invalid_job", str(error), errors=error.errors)
        case RequestValidationError():
            faults = [
                Fault.at((), "invalid_parameter", _parameter_fault(each)) for each in error.errors()
            ]
            return Refusal(422, "invalid_parameter", str(InvalidJob(faults)), errors=faults)
        case NoSuchJob():
            detail = "there is no such job; it may have been deleted, or have expired"
            return Refusal(404, "not_found", detail)
        case QueueFull():
            most = request.app.state.service.limits.max_queued_jobs
            detail = f"this key has {most} unfinished jobs, the most allowed; wait, or cancel some"
            return Refusal(429, "queue_full", detail, {"Retry-After": "1"})
        case OverBudget():
            detail = "this request takes more time or memory than the server allows"
            return _refusal(InvalidJob.at((), "server_limit", detail), request)
        case StoreFull():
            _log.warning("store is full", extra={"cause": str(error)})
            detail = "the job store is full; delete some jobs, or wait until some expire"
            return Refusal(503, "store_unavailable", detail, {"Retry-After": "1"})
        case StoreUnavailable():
            _log.warning("store is unavailable", extra={"cause": str(error)})
            detail = "the job store is unavailable; try again, with the same Idempotency-Key"
            return Refusal(503, "store_unavailable", detail, {"Retry-After": "1"})
        case MissingExtra():
            return Refusal(415, "missing_extra", f"on the server, {error}")
        case ClientDisconnect():
            return Refusal(400, "incomplete_body", "the connection closed before the body ended")
        case HTTPException():
            code = HTTPStatus(error.status_code).name.lower()
            detail = f"{request.method} {show(request.scope['path'])}: {error.detail}; see /docs"
            headers = {**(error.headers or {})}
            if error.status_code == 405:
                headers["Allow"] = _allowed(request)
            return Refusal(error.status_code, code, detail, headers)
    return Refusal(500, "internal_error", "the server broke down on this request; see its log")


def _allowed(request: Request) -> str:
    """Starlette names only the methods of the first route that has the path."""
    if "app_root_path" in request.scope:
        # A folder of static files.
        return "GET, HEAD"
    return ", ".join(
        method
        for method in HTTPMethod
        for route in request.app.routes
        if route.matches({**request.scope, "method": method})[0] is Match.FULL
    )


def _parameter_fault(error: Mapping[str, object]) -> str:
    assert isinstance(error["loc"], tuple)
    demand = str(error["msg"]).replace("Input should", "must").replace("String should", "must")
    return f"{error['loc'][-1]} {demand}; got {show(error.get('input'))}"


def install(app: FastAPI) -> None:
    async def handle(request: Request, error: Exception) -> Response:
        return _refusal(error, request).response()

    for kind in (
        Refusal,
        InvalidJob,
        RequestValidationError,
        NoSuchJob,
        QueueFull,
        OverBudget,
        StoreUnavailable,
        MissingExtra,
        ClientDisconnect,
        HTTPException,
        Exception,
    ):
        app.add_exception_handler(kind, handle)
