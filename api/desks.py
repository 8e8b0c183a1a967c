"""Where requests wait for a clerk, so that none is computed in the API's own process.

Small requests and large ones have a desk each, and at each desk the keys take turns.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import TypeVar

from starlette.concurrency import run_in_threadpool

from rareq._facade import InvalidJob
from rareq.api.problems import busy
from rareq.worker import errands
from rareq.worker.allowance import Allowance
from rareq.worker.clerk import Clerk, Overrun, Ration
from rareq.worker.shares import Shares

T = TypeVar("T")

# A request up to this size takes milliseconds to parse.
SMALL_BYTES = 32_000
_MOST_WAITING = 256
# Less than the time that `rareq.Client` waits for an answer.
_PATIENCE_SECONDS = 20.0
# A job that is larger, or whose examination needs more, is accepted and examined by a worker.
_EXAMINED_BYTES = 1_000_000
_EXAMINATION = Ration(seconds=2, megabytes=120)
# A key whose small job proved costly is sent to the other desk for this long.
_BANISHED_SECONDS = 60.0


class _Desk:
    def __init__(self) -> None:
        self.clerk = Clerk()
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


class Desks:
    """For the event loop's thread only."""

    def __init__(self) -> None:
        self._quick, self._slow = _Desk(), _Desk()
        self._banished: dict[str, float] = {}
        self._quick.clerk.start()

    async def open(self) -> None:
        await run_in_threadpool(self._quick.clerk.get_ready)

    def close(self) -> None:
        for desk in (self._quick, self._slow):
            desk.clerk.dismiss()

    async def call(self, owner: str, size: int, errand: Callable[..., T], *arguments: object) -> T:
        """Have a clerk run an errand on `size` bytes. Raises `Overrun` if that costs too much."""
        desk = self._desk(owner, size)
        async with desk.turn(owner):
            return await self._run(desk, owner, _ration(size), errand, *arguments)

    async def admit(
        self, owner: str, body: bytes, allowance: Allowance, most_nesting: int
    ) -> errands.Admitted:
        desk = self._desk(owner, len(body))
        async with desk.turn(owner):
            try:
                arguments = body, allowance, most_nesting
                job = await self._run(desk, owner, _ration(len(body)), errands.read, *arguments)
            except Overrun:
                detail = "reading this job takes more time or memory than this server allows"
                raise InvalidJob.at((), "server_limit", detail) from None
            if desk is self._quick or (len(body) <= _EXAMINED_BYTES and not desk.waiting):
                with suppress(Overrun):
                    await self._run(desk, owner, _EXAMINATION, errands.examine, job)
        return job

    def _desk(self, owner: str, size: int) -> _Desk:
        is_banished = time.monotonic() < self._banished.get(owner, 0)
        return self._slow if size > SMALL_BYTES or is_banished else self._quick

    async def _run(
        self, desk: _Desk, owner: str, ration: Ration, errand: Callable[..., T], *arguments: object
    ) -> T:
        try:
            return await run_in_threadpool(desk.clerk.call, ration, errand, *arguments)
        except Overrun:
            if desk is self._quick:
                self._banished[owner] = time.monotonic() + _BANISHED_SECONDS
                desk.clerk.start()
            raise


def _ration(size: int) -> Ration:
    """Several times what any valid job of this size needs."""
    return Ration(seconds=5 + 3 * size / 1e6, megabytes=200 + 50 * size / 1e6)
