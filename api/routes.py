"""The routes under /v1."""

import math
import re
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Depends, Header, Query, Request, Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from rareq._facade import JobDocument, JobPage, show
from rareq.api import openapi
from rareq.api.memory import PacedResponse, Reservation
from rareq.api.problems import Refusal
from rareq.api.service import Owner, Reserved, Service, Serving, owner
from rareq.worker import documents, offloaded
from rareq.worker.jobs import NoSuchJob
from rareq.worker.store import Record, Status, StoreUnavailable

_LONGEST_WAIT = 300
_SNAPSHOT_SECONDS = 0.2
_KEEP_ALIVE_SECONDS = 15
_WAIT = re.compile(r'(?:^|[,;])\s*wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)"?\s*(?:$|[,;])', re.IGNORECASE)

router = APIRouter(prefix="/v1", dependencies=[Depends(owner)], tags=["jobs"])


async def _patience(
    request: Request,
    prefer: Annotated[
        str,
        Header(
            description=f"`wait=N`: answer when it ends, or after N ≤ {_LONGEST_WAIT} seconds.",
            examples=["wait=10"],
        ),
    ] = "",
) -> float:
    """A preference that is not understood is ignored, as RFC 7240 asks; several lines are one."""
    asked = _WAIT.search(",".join(request.headers.getlist("prefer")))
    return min(float(asked[1]), _LONGEST_WAIT) if asked else 0.0


Patience = Annotated[float, Depends(_patience)]
Brief = Annotated[bool, Query(description="Give `job` as `{}`; a large one takes megabytes.")]


def _json(body: bytes, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return PacedResponse(body, status, headers, "application/json")


def _applied(patience: float) -> dict[str, str]:
    return {"Preference-Applied": f"wait={patience:g}"} if patience else {}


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
    memory: Reserved,
    patience: Patience,
    brief: Brief = False,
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
    job = await service.lanes.admit(
        owner,
        await service.body(request, memory),
        service.jobs.allowance,
        service.limits.max_nesting,
    )
    record, is_new = await run_in_threadpool(service.jobs.submit, owner, job, idempotency_key)
    request.state.job_id = record.id
    if is_new:
        document = documents.assemble(record, b"{}" if brief else job.text, None, None)
    else:
        document = await service.document(record, memory, brief)
    del job
    memory.resize(min(len(document), memory.size))
    # The job is stored, and the caller must learn its id whatever happens now.
    with suppress(StoreUnavailable, Refusal):
        if patience:
            document = await service.document(await service.wait(record, patience), memory, brief)
    headers = {
        "Location": f"{request.scope['root_path']}/v1/jobs/{record.id}",
        **_applied(patience),
    }
    return _json(document, 201, headers if is_new else headers | {"Idempotent-Replayed": "true"})


@router.get("/jobs", response_model=JobPage, responses=openapi.problems(422))
async def list_jobs(
    service: Serving,
    owner: Owner,
    memory: Reserved,
    status: Status | None = None,
    cursor: Annotated[
        str | None, Query(pattern="^[0-9a-f]{32}$", description="The `next` of the page before.")
    ] = None,
    limit: Annotated[int, Query(ge=1, le=1_000)] = 50,
    brief: Brief = False,
) -> Response:
    """This key's jobs, newest first. A page of large jobs may end before `limit`."""
    page = await run_in_threadpool(service.jobs.page, owner, status, cursor, limit, brief)
    memory.resize(page.size)
    return _json(await run_in_threadpool(service.jobs.listing, page, brief))


@router.get("/jobs/{id}", response_model=JobDocument, responses=openapi.problems(404))
async def get_job(
    id: str,
    service: Serving,
    owner: Owner,
    memory: Reserved,
    patience: Patience,
    brief: Brief = False,
) -> Response:
    """The job with its progress, or its result."""
    record = await service.wait(await run_in_threadpool(service.jobs.record, owner, id), patience)
    return _json(await service.document(record, memory, brief), 200, _applied(patience))


@router.get(
    "/jobs/{id}/events",
    response_class=StreamingResponse,
    responses=openapi.text("text/event-stream") | openapi.problems(404),
)
async def follow_job(
    id: str, service: Serving, owner: Owner, memory: Reserved, brief: Brief = False
) -> Response:
    """Server-sent events, each the whole job document; the last is that of the finished job."""
    record = await run_in_threadpool(service.jobs.record, owner, id)
    memory.resize(await service.size(record, brief))
    events = _snapshots(service, record, memory, brief)
    return StreamingResponse(events, 200, {"X-Accel-Buffering": "no"}, "text/event-stream")


async def _snapshots(
    service: Service, record: Record, memory: Reservation, brief: bool
) -> AsyncIterator[bytes]:
    shown, sent_at = None, -math.inf
    # A client that finds the stream ended early connects again, and misses nothing.
    with suppress(NoSuchJob, StoreUnavailable, Refusal):
        while not service.closing:
            if shown != (state := (record.status, record.progress, record.rows)):
                shown, sent_at = state, time.monotonic()
                yield b"data: %s\n\n" % await service.document(record, memory, brief)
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
async def get_table(id: str, service: Serving, owner: Owner, memory: Reserved) -> Response:
    """The result as a table, with one row per point of a sweep or curve, or of a report."""
    record = await run_in_threadpool(service.jobs.record, owner, id)
    memory.resize(await service.size(record, brief=True))
    result = await run_in_threadpool(service.jobs.result, record)
    if result is None:
        raise Refusal(409, "no_result", f"the job has no result; its status is {record.status}")
    table = await service.lanes.call(owner, len(result), offloaded.table, result)
    return PacedResponse(table, media_type="text/csv")


@router.post("/jobs/{id}/cancel", response_model=JobDocument, responses=openapi.problems(404))
async def cancel_job(
    id: str, service: Serving, owner: Owner, memory: Reserved, brief: Brief = False
) -> Response:
    """Stop the job and keep its partial result. A finished job stays as it is."""
    record = await run_in_threadpool(service.jobs.record, owner, id)
    if not record.done:
        await service.cancel(record, memory)
        record = await run_in_threadpool(service.jobs.record, owner, id)
    return _json(await service.document(record, memory, brief))


@router.delete("/jobs/{id}", status_code=204, responses=openapi.problems(404))
def delete_job(id: str, service: Serving, owner: Owner) -> None:
    """Remove the job, stopping it if it runs."""
    service.jobs.delete(owner, id)
