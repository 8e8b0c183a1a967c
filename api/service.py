"""What the routes share: the jobs, the gate, the limits, and a way to wait for a job."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

from fastapi import Depends, Request
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from rareq._facade import Failure, InvalidJob
from rareq.api.access import Gate
from rareq.api.lanes import Lanes
from rareq.api.memory import MemoryQuota, Reservation
from rareq.api.problems import Refusal, closing
from rareq.api.settings import Limits
from rareq.worker import documents, offloaded
from rareq.worker.executor import OverBudget
from rareq.worker.jobs import Jobs
from rareq.worker.scheduler import Scheduler
from rareq.worker.store import Record, StoreUnavailable

_log = logging.getLogger(__name__)

# The store's word that a job has finished can get lost, so a waiter also looks this often.
_LOOK_SECONDS = 0.5
# A body must have come by then; until it has, it holds memory that others may need.
_UPLOAD_SECONDS = 120.0


class Service:
    def __init__(self, scheduler: Scheduler, limits: Limits, gate: Gate) -> None:
        self.limits, self.gate = limits, gate
        self.store, self.version = scheduler.store, scheduler.version
        self.jobs = Jobs(scheduler, limits.allowance, limits.max_queued_jobs)
        self.lanes = Lanes()
        self.quota = MemoryQuota(limits.max_body_bytes)
        # Set at shutdown, which would otherwise wait for every open stream.
        self.closing = False
        self._waiters: defaultdict[str, set[asyncio.Event]] = defaultdict(set)

    def close(self) -> None:
        self.closing = True
        self.lanes.close()

    def listen(self) -> None:
        """Have the store wake this event loop's waiters."""
        loop = asyncio.get_running_loop()

        def wake(job_id: str) -> None:
            for event in self._waiters.get(job_id, ()):
                event.set()

        def on_finished(job_id: str) -> None:
            # The loop ends before the store does.
            with suppress(RuntimeError):
                loop.call_soon_threadsafe(wake, job_id)

        self.store.watch(on_finished)

    async def wait(self, record: Record, seconds: float) -> Record:
        """The job once it has finished, or as it is after `seconds`."""
        loop = asyncio.get_running_loop()
        deadline, waiting = loop.time() + seconds, seconds > 0
        with self._finishing(record.id) as finished:
            while waiting and not record.done:
                record = await run_in_threadpool(self.jobs.record, record.owner, record.id)
                left = deadline - loop.time()
                waiting = left > 0 and not self.closing
                if waiting and not record.done:
                    with suppress(TimeoutError):
                        await asyncio.wait_for(finished.wait(), min(left, _LOOK_SECONDS))
                    finished.clear()
        return record

    async def document(self, record: Record, memory: Reservation, brief: bool = False) -> bytes:
        memory.resize(await self.size(record, brief))
        return await run_in_threadpool(self.jobs.document, record, brief)

    async def size(self, record: Record, brief: bool = False) -> int:
        if "job" in record.sizes:
            return self.jobs.size(record, brief)
        return await run_in_threadpool(self.jobs.size, record, brief)

    async def cancel(self, record: Record, memory: Reservation) -> None:
        position = record.position
        size = await self.size(record) + position.snapshot_bytes + position.journal_bytes
        memory.resize(size)
        extract = await run_in_threadpool(self.jobs.extract, record.owner, record.id)
        if extract.record.done:
            return
        partial: bytes | Failure = documents.LOST
        for replays in (True, False) if extract.blobs["job"] else ():
            try:
                call = offloaded.partial_result, extract, self.version, replays
                partial = await self.lanes.call(record.owner, size, *call)
                break
            except (OverBudget, InvalidJob, RuntimeError) as error:
                if self.closing:
                    raise closing() from None
                cause = str(error) or "it takes more time or memory than the server allows"
                partial = Failure(code="cancelled", detail=f"no partial result was made: {cause}")
        await run_in_threadpool(self.jobs.cancel, record.id, partial)

    async def housekeeping(self) -> None:
        """Delete the jobs that have expired, and repair what the store has lost."""
        seconds = self.limits.retention_days * 86_400
        while True:
            try:
                await run_in_threadpool(self.jobs.purge, seconds)
                await run_in_threadpool(self.store.repair)
            except StoreUnavailable:
                pass
            except Exception:
                _log.exception("housekeeping broke down")
            await asyncio.sleep(min(max(seconds / 2, 0.2), 60))

    async def body(self, request: Request, memory: Reservation) -> bytes:
        """Read no further than the limit, and no longer than the server runs."""
        most, loop = self.limits.max_body_bytes, asyncio.get_running_loop()
        refusal = Refusal(413, "body_too_large", f"this server accepts at most {most} bytes")
        if float(request.headers.get("content-length", 0)) > most:
            raise refusal
        body, deadline = bytearray(), loop.time() + _UPLOAD_SECONDS
        while not self.closing:
            if loop.time() > deadline:
                detail = f"the body did not come within {_UPLOAD_SECONDS:g} s"
                raise Refusal(408, "incomplete_body", detail, {"Connection": "close"})
            with suppress(TimeoutError):
                async with asyncio.timeout(_LOOK_SECONDS):
                    message = await request.receive()
                if message["type"] == "http.disconnect":
                    raise ClientDisconnect
                body += message.get("body", b"")
                if len(body) > most:
                    raise refusal
                memory.resize(len(body))
                if not message.get("more_body"):
                    return bytes(body)
        raise closing()

    @contextmanager
    def _finishing(self, job_id: str) -> Iterator[asyncio.Event]:
        event = asyncio.Event()
        self._waiters[job_id].add(event)
        try:
            yield event
        finally:
            self._waiters[job_id].discard(event)
            if not self._waiters[job_id]:
                del self._waiters[job_id]


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


Serving = Annotated[Service, Depends(_service)]


async def owner(request: Request, service: Serving) -> str:
    return service.gate.admit(request.headers)


Owner = Annotated[str, Depends(owner)]


async def _reservation(service: Serving, owner: Owner) -> AsyncIterator[Reservation]:
    """FastAPI runs the end of this once the answer has been sent."""
    memory = Reservation(service.quota, owner)
    try:
        yield memory
    finally:
        memory.resize(0)


Reserved = Annotated[Reservation, Depends(_reservation)]
