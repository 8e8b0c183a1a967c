"""What the routes share: the jobs, the gate, the limits, and a way to wait for a job."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

from fastapi import Depends, Request
from starlette.concurrency import run_in_threadpool

from rareq.api.access import Gate
from rareq.api.problems import Refusal
from rareq.api.settings import Limits
from rareq.worker.allowance import Allowance
from rareq.worker.jobs import Jobs
from rareq.worker.scheduler import Scheduler
from rareq.worker.store import Record, StoreUnavailable

# The store's word that a job has finished can get lost, so a waiter also looks this often.
_LOOK_SECONDS = 0.5


class Service:
    def __init__(
        self, scheduler: Scheduler, limits: Limits, keys: Iterable[str], local_only: bool
    ) -> None:
        allowance = Allowance(
            nodes=limits.max_nodes,
            level=limits.max_level,
            sweep_points=limits.max_sweep_points,
            seconds=limits.max_job_seconds,
            memory_mb=limits.max_memory_mb,
        )
        self.limits = limits
        self.store = scheduler.store
        self.jobs = Jobs(scheduler, allowance, limits.max_queued_jobs)
        self.gate = Gate(keys, local_only, limits.max_requests_per_second)
        # Set at shutdown, which would otherwise wait for every open stream.
        self.closing = False
        self._waiters: defaultdict[str, set[asyncio.Event]] = defaultdict(set)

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

    async def purge_forever(self) -> None:
        seconds = self.limits.retention_days * 86_400
        while True:
            with suppress(StoreUnavailable):
                await run_in_threadpool(self.jobs.purge, seconds)
            await asyncio.sleep(min(max(seconds / 2, 0.2), 60))

    async def body(self, request: Request) -> bytes:
        """Read no further than the limit."""
        most = self.limits.max_body_bytes
        refusal = Refusal(413, "body_too_large", f"this server accepts at most {most} bytes")
        if float(request.headers.get("content-length", 0)) > most:
            raise refusal
        body = bytearray()
        async for piece in request.stream():
            body += piece
            if len(body) > most:
                raise refusal
        return bytes(body)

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
