"""The routes under /v1."""

import math
import re
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Query, Request, Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from rareq._facade import InvalidJob, JobDocument, JobPage, Result, parse_json, show
from rareq.api import openapi
from rareq.api.problems import Refusal
from rareq.api.service import Owner, Service, Serving, owner
from rareq.worker.jobs import NoSuchJob, Submission
from rareq.worker.store import Record, Status, StoreUnavailable

_LONGEST_WAIT = 300
_SNAPSHOT_SECONDS = 0.2
_KEEP_ALIVE_SECONDS = 15
_WAIT = re.compile(r'(?:^|[,;])\s*wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)"?\s*(?:$|[,;])', re.IGNORECASE)

router = APIRouter(prefix="/v1", dependencies=[Depends(owner)], tags=["jobs"])


async def _patience(
    prefer: Annotated[
        str,
        Header(
            description=f"`wait=N`: answer when it ends, or after N ≤ {_LONGEST_WAIT} seconds.",
            examples=["wait=10"],
        ),
    ] = "",
) -> float:
    """A preference that is not understood is ignored, as RFC 7240 asks."""
    asked = _WAIT.search(prefer)
    return min(float(asked[1]), _LONGEST_WAIT) if asked else 0.0


Patience = Annotated[float, Depends(_patience)]


def _json(body: bytes, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(body, status, headers, "application/json")


def _applied(patience: float) -> dict[str, str]:
    return {"Preference-Applied": f"wait={patience:g}"} if patience else {}


def _depth(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)


def _accept(service: Service, owner: str, body: bytes, key: str | None) -> Submission:
    document = parse_json(body)
    if (depth := _depth(document)) > (most := service.limits.max_nesting):
        detail = f"values are nested {depth} deep; this server accepts at most {most}"
        raise InvalidJob.at((), "too_deep", detail)
    return service.jobs.submit(owner, document, key)


@router.post(
    "/jobs",
    status_code=201,
    response_model=JobDocument,
    responses=openapi.problems(413, 415, 422),
    openapi_extra=openapi.JOB_BODY,
)
async def submit_job(
    request: Request,
    service: Serving,
    owner: Owner,
    patience: Patience,
    idempotency_key: Annotated[
        str | None,
        Header(
            min_length=1,
            max_length=255,
            description="Repeating a request with the same key gives the same job, not a new one.",
        ),
    ] = None,
) -> Response:
    """Store a job and queue it. Once this has answered, no crash loses the job."""
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type != "application/json":
        detail = f"send the job with Content-Type: application/json; got {show(media_type)}"
        raise Refusal(415, "unsupported_media_type", detail)
    body = await service.body(request)
    record, is_new, document = await run_in_threadpool(
        _accept, service, owner, body, idempotency_key
    )
    request.state.job_id = record.id
    # The job is stored, and the caller must learn its id whatever happens now.
    with suppress(StoreUnavailable):
        if patience:
            record = await service.wait(record, patience)
            document = await run_in_threadpool(service.jobs.document, record)
    headers = {
        "Location": f"{request.scope['root_path']}/v1/jobs/{record.id}",
        **_applied(patience),
    }
    return _json(document, 201, headers if is_new else headers | {"Idempotent-Replayed": "true"})


@router.get("/jobs", response_model=JobPage, responses=openapi.problems(422))
def list_jobs(
    service: Serving,
    owner: Owner,
    status: Status | None = None,
    cursor: Annotated[
        str | None, Query(pattern="^[0-9a-f]{32}$", description="The `next` of the page before.")
    ] = None,
    limit: Annotated[int, Query(ge=1, le=1_000)] = 50,
) -> Response:
    """This key's jobs, newest first. A page of large jobs may end before `limit`."""
    return _json(service.jobs.page(owner, status, cursor, limit))


@router.get("/jobs/{id}", response_model=JobDocument, responses=openapi.problems(404))
async def get_job(id: str, service: Serving, owner: Owner, patience: Patience) -> Response:
    """The job with its progress, or its result."""
    record = await service.wait(await run_in_threadpool(service.jobs.record, owner, id), patience)
    return _json(await run_in_threadpool(service.jobs.document, record), 200, _applied(patience))


@router.get(
    "/jobs/{id}/events",
    response_class=StreamingResponse,
    responses=openapi.text("text/event-stream") | openapi.problems(404),
)
async def follow_job(id: str, service: Serving, owner: Owner) -> Response:
    """Server-sent events, each the whole job document; the last is that of the finished job."""
    record = await run_in_threadpool(service.jobs.record, owner, id)
    headers = {"X-Accel-Buffering": "no"}
    return StreamingResponse(_snapshots(service, record), 200, headers, "text/event-stream")


async def _snapshots(service: Service, record: Record) -> AsyncIterator[bytes]:
    shown, sent_at = None, -math.inf
    # A client that finds the stream ended early connects again, and misses nothing.
    with suppress(NoSuchJob, StoreUnavailable):
        while not service.closing:
            if shown != (record.status, record.progress):
                shown, sent_at = (record.status, record.progress), time.monotonic()
                yield b"data: %s\n\n" % await run_in_threadpool(service.jobs.document, record)
            elif time.monotonic() > sent_at + _KEEP_ALIVE_SECONDS:
                sent_at = time.monotonic()
                yield b": still here\n\n"
            if record.done:
                return
            record = await service.wait(record, _SNAPSHOT_SECONDS)


@router.get(
    "/jobs/{id}/result.csv",
    response_class=Response,
    responses=openapi.text("text/csv") | openapi.problems(404, 409),
)
def get_table(id: str, service: Serving, owner: Owner) -> Response:
    """The result as a table, with one row per point of a sweep or curve."""
    record = service.jobs.record(owner, id)
    result = service.jobs.result(record)
    if result is None:
        raise Refusal(409, "no_result", f"the job has no result; its status is {record.status}")
    return Response(Result.model_validate_json(result).to_csv(), media_type="text/csv")


@router.post("/jobs/{id}/cancel", response_model=JobDocument, responses=openapi.problems(404))
def cancel_job(id: str, service: Serving, owner: Owner) -> Response:
    """Stop the job and keep its partial result. A finished job stays as it is."""
    return _json(service.jobs.document(service.jobs.cancel(owner, id)))


@router.delete("/jobs/{id}", status_code=204, responses=openapi.problems(404))
def delete_job(id: str, service: Serving, owner: Owner) -> None:
    """Remove the job, stopping it if it runs."""
    service.jobs.delete(owner, id)
