"""Where requests queue for an executor, so that none is computed in the API's own process.

Small requests and large ones have a lane each, and in each lane the keys take turns.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import TypeVar

from starlette.concurrency import run_in_threadpool

from rareq._facade import InvalidJob
from rareq.api.problems import busy
from rareq.worker import offloaded
from rareq.worker.allowance import Allowance
from rareq.worker.executor import Budget, Executor, OverBudget
from rareq.worker.shares import Shares

T = TypeVar("T")

# A request up to this size takes milliseconds to parse.
SMALL_BYTES = 32_000
_MOST_WAITING = 256
# Less than the time that `rareq.Client` waits for an answer.
_PATIENCE_SECONDS = 20.0
# A job that is larger, or whose examination needs more, is accepted and examined by a worker.
_EXAMINED_BYTES = 1_000_000
_EXAMINATION = Budget(seconds=2, megabytes=120)
# A key whose small job proved costly is sent to the slow lane for this long.
_DEMOTED_SECONDS = 60.0


class _Lane:
    def __init__(self) -> None:
        self.executor = Executor()
        self.waiting: dict[str, list[asyncio.Future[None]]] = {}
        self._shares = Shares()
        self._is_taken = False

    @asynccontextmanager
    async def turn(self, owner: str) -> AsyncIterator[None]:
        if self._is_taken:
            await self._queue_up(owner)
        self._is_taken, started = True, time.monotonic()
        try:
            yield
        finally:
            self._shares.charge(owner, time.monotonic() - started)
            self._call_next()

    async def _queue_up(self, owner: str) -> None:
        line = self.waiting.setdefault(owner, [])
        if len(line) >= _MOST_WAITING:
            raise busy(f"this key has {len(line)} requests waiting to be read")
        line.append(called := asyncio.get_running_loop().create_future())
        try:
            await asyncio.wait([called], timeout=_PATIENCE_SECONDS)
        except asyncio.CancelledError:
            if called.done():
                self._call_next()
            raise
        finally:
            if not called.done():
                self._leave(owner, called)
        if not called.done():
            raise busy(f"the request waited {_PATIENCE_SECONDS:g} s to be read")

    def _call_next(self) -> None:
        owner = self._shares.first(self.waiting)
        self._is_taken = owner is not None
        if owner is not None:
            called = self.waiting[owner][0]
            self._leave(owner, called)
            called.set_result(None)

    def _leave(self, owner: str, place: asyncio.Future[None]) -> None:
        self.waiting[owner].remove(place)
        if not self.waiting[owner]:
            del self.waiting[owner]


class Lanes:
    """For the event loop's thread only."""

    def __init__(self) -> None:
        self._quick, self._slow = _Lane(), _Lane()
        self._demoted: dict[str, float] = {}
        self._quick.executor.start()

    async def open(self) -> None:
        await run_in_threadpool(self._quick.executor.get_ready)

    def close(self) -> None:
        for lane in (self._quick, self._slow):
            lane.executor.stop()

    async def call(
        self, owner: str, size: int, function: Callable[..., T], *arguments: object
    ) -> T:
        """Run a function on `size` bytes in an executor; `OverBudget` if that costs too much."""
        lane = self._lane(owner, size)
        async with lane.turn(owner):
            return await self._run(lane, owner, _budget(size), function, *arguments)

    async def admit(
        self, owner: str, body: bytes, allowance: Allowance, most_nesting: int
    ) -> offloaded.Admitted:
        lane = self._lane(owner, len(body))
        async with lane.turn(owner):
            try:
                arguments = body, allowance, most_nesting
                job = await self._run(lane, owner, _budget(len(body)), offloaded.read, *arguments)
            except OverBudget:
                detail = "reading this job takes more time or memory than this server allows"
                raise InvalidJob.at((), "server_limit", detail) from None
            if lane is self._quick or (len(body) <= _EXAMINED_BYTES and not lane.waiting):
                with suppress(OverBudget):
                    await self._run(lane, owner, _EXAMINATION, offloaded.examine, job)
        return job

    def _lane(self, owner: str, size: int) -> _Lane:
        is_demoted = time.monotonic() < self._demoted.get(owner, 0)
        return self._slow if size > SMALL_BYTES or is_demoted else self._quick

    async def _run(
        self,
        lane: _Lane,
        owner: str,
        budget: Budget,
        function: Callable[..., T],
        *arguments: object,
    ) -> T:
        try:
            return await run_in_threadpool(lane.executor.call, budget, function, *arguments)
        except OverBudget:
            if lane is self._quick:
                self._demoted[owner] = time.monotonic() + _DEMOTED_SECONDS
                lane.executor.start()
            raise


def _budget(size: int) -> Budget:
    """Several times what any valid job of this size needs."""
    return Budget(seconds=5 + 3 * size / 1e6, megabytes=200 + 50 * size / 1e6)
