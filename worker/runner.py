"""The work of one machine, the same under Celery and in the embedded server.

Each slot claims tasks and watches its sandbox perform them. Sampling comes in short tasks, so
owners and their jobs take turns. A solve cannot be cut up; while such tasks hold every slot, a
spare slot serves the jobs whose tasks are short.
"""

import logging
import math
import os
import queue
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from rareq._facade import Failure, Outcome
from rareq.worker.sandbox import Crashed, OutOfMemory, Sandbox
from rareq.worker.scheduler import LEASE_SECONDS, Claim, Scheduler, holds
from rareq.worker.store import StoreUnavailable

T = TypeVar("T")
_log = logging.getLogger(__name__)

# A slot stays with one job this long before it looks whether another is first in line.
_TURN_SECONDS = 0.25
_LOOK_SECONDS = 0.2
_ROUND_SECONDS = 1.0
# Sampling comes in shorter tasks than this.
_STUCK_SECONDS = 0.75
_SPARE_TASK_SECONDS = 5.0
# The spare slot drops its task for an owner who has used less than this part of the time.
_YIELDING_SHARE = 0.5
# A task that outlives its job's `max_seconds` by this much is ended from outside.
_OVERTIME_SECONDS = 5.0
_WARM_SLOTS = 2
_MOST_UNANSWERED = 5


class _Watch:
    """Decides whether a running task is still wanted, and keeps its lease alive while it is."""

    def __init__(
        self,
        scheduler: Scheduler,
        claim: Claim,
        stopping: threading.Event,
        most_seconds: float,
        yields: bool,
    ) -> None:
        self._scheduler, self._claim, self._stopping = scheduler, claim, stopping
        self._most_seconds, self._yields = most_seconds, yields
        self._started = self._looked = self._renewed = self._charged = time.monotonic()

    def charge(self) -> None:
        """Count the time so far against the owner's share."""
        since, self._charged = self._charged, time.monotonic()
        self._scheduler.shares.charge(self._claim.owner, self._charged - since)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def __call__(self) -> bool:
        now = time.monotonic()
        if self._stopping.is_set() or self.seconds > self._most_seconds:
            return False
        if now - self._looked < _LOOK_SECONDS:
            return True
        self._looked = now
        self.charge()
        # Work goes on while the store is away.
        with suppress(StoreUnavailable):
            if now - self._renewed > LEASE_SECONDS / 4:
                self._scheduler.renew(self._claim)
                self._renewed = now
            if self._yields and self._is_in_the_way():
                return False
            return holds(self._scheduler.store.record(self._claim.job_id), self._claim)
        return True

    def _is_in_the_way(self) -> bool:
        head, used = self._scheduler.next_in_line(quick_only=True), self._scheduler.shares.used
        return head is not None and used(head[0]) < _YIELDING_SHARE * used(self._claim.owner)


class Runner:
    def __init__(self, scheduler: Scheduler, slots: int) -> None:
        self.stopping = threading.Event()
        self._scheduler, self._store, self._slots = scheduler, scheduler.store, slots
        self._name = f"{socket.gethostname()}:{os.getpid()}@{scheduler.version}"
        self._spare = Sandbox()
        self._sandboxes = [Sandbox() for _ in range(slots)]
        # Last in, first out: a light load keeps to the processes that are already running.
        self._idle: queue.LifoQueue[Sandbox] = queue.LifoQueue()
        self._busy_since: dict[Sandbox, float] = {}
        self._unanswered = 0
        self._left_alone: set[str] = set()
        self._threads = [
            threading.Thread(target=duty, daemon=True) for duty in (self._watchdog, self._stand_by)
        ]

    def start(self) -> None:
        for sandbox in self._sandboxes[-_WARM_SLOTS:]:
            sandbox.start()
        for sandbox in self._sandboxes:
            self._idle.put(sandbox)
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """Give back the tasks in hand, and end the sandboxes."""
        self.stopping.set()
        for thread in self._threads:
            thread.join()
        for _ in self._sandboxes:
            self._idle.get().close()
        self._spare.close()
        with suppress(StoreUnavailable):
            self._store.announce(self._name, self._slots, until=0)

    def work(self) -> None:
        """Occupy a slot until no task is waiting."""
        try:
            sandbox = self._idle.get_nowait()
        except queue.Empty:
            return
        self._unanswered = 0
        try:
            self._serve(sandbox, lambda: True)
        finally:
            self._idle.put(sandbox)

    def _serve(self, sandbox: Sandbox, needed: Callable[[], bool]) -> None:
        quick_only = sandbox is self._spare
        try:
            while not self.stopping.is_set() and needed():
                claim = self._scheduler.claim(quick_only)
                if claim is None:
                    return
                turn_ends = time.monotonic() + _TURN_SECONDS
                while claim:
                    claim = self._carry_out(sandbox, claim, turn_ends)
        except StoreUnavailable:
            # The watchdog reports the outage, and notifies the slots when it is over.
            return
        except Exception:
            _log.exception("a slot broke down")
            sandbox.close()

    def _carry_out(self, sandbox: Sandbox, claim: Claim, turn_ends: float) -> Claim | None:
        """Perform a task and report on it; the job's next task if its turn goes on."""
        scheduler, spare = self._scheduler, sandbox is self._spare
        overtime = (
            math.inf if claim.task.seconds is None else claim.task.seconds + _OVERTIME_SECONDS
        )
        patience = _SPARE_TASK_SECONDS if spare else math.inf
        most_seconds = min(claim.seconds, overtime, patience)
        watch = _Watch(scheduler, claim, self.stopping, most_seconds, yields=spare)
        started = self._busy_since[sandbox] = time.time()
        try:
            outcome = sandbox.perform(claim, watch)
        except Crashed as crash:
            cause = str(crash)
            return self._insist(lambda: scheduler.give_back(claim, crash=cause))
        except OutOfMemory:
            detail = f"the job needs more than the {claim.memory_mb} MB that this server allows"
            failure = Failure(code="memory_limit", detail=detail)
            outcome = Outcome(started, time.time(), failure=failure)
        finally:
            del self._busy_since[sandbox]
            watch.charge()
        if outcome is None:
            if watch.seconds > claim.seconds:
                return self._insist(lambda: scheduler.halt(claim.job_id, "server_limit"))
            if watch.seconds <= overtime:
                slow = watch.seconds > patience
                return self._insist(lambda: scheduler.give_back(claim, slow=slow))
            outcome = Outcome(started, time.time(), interrupted=True)

        def settle() -> Claim | None:
            go_on = time.monotonic() < turn_ends or (
                not spare and scheduler.next_in_line() in (None, (claim.owner, claim.job_id))
            )
            return scheduler.settle(claim, outcome, go_on and not self.stopping.is_set())

        return self._insist(settle)

    def _insist(self, report: Callable[[], T]) -> T | None:
        """Keep trying until the store is back, so that finished work is not lost."""
        while True:
            try:
                return report()
            except StoreUnavailable:
                if self.stopping.wait(_LOOK_SECONDS):
                    return None

    def _watchdog(self) -> None:
        """Make up for dead workers and lost messages."""
        healthy_rounds, reachable = 0, True
        while not self.stopping.is_set():
            try:
                self._store.announce(self._name, self._slots, time.time() + LEASE_SECONDS)
                # After an outage, the workers that are alive get time to renew their leases.
                if healthy_rounds >= 2:
                    self._scheduler.recover()
                    self._take_over()
                self._call_idle_slot()
                if not reachable:
                    _log.info("store is back")
                healthy_rounds, reachable = healthy_rounds + 1, True
            except StoreUnavailable as error:
                if reachable:
                    _log.warning("store is unavailable", extra={"cause": str(error)})
                healthy_rounds, reachable = 0, False
            except Exception:
                _log.exception("the watchdog broke down")
            self.stopping.wait(_ROUND_SECONDS)

    def _take_over(self) -> None:
        left_alone = self._scheduler.take_over()
        for version in left_alone - self._left_alone:
            _log.warning("jobs of another version are left to its workers", extra={"of": version})
        self._left_alone = left_alone

    def _call_idle_slot(self) -> None:
        """Notify while work waits for a free slot; if no message gets through, do without."""
        if self._idle.empty() or not self._scheduler.next_in_line():
            self._unanswered = 0
            return
        self._scheduler.notify()
        self._unanswered += 1
        if self._unanswered > _MOST_UNANSWERED:
            _log.warning("working without a message")
            threading.Thread(target=self.work, daemon=True).start()

    def _stand_by(self) -> None:
        while not self.stopping.wait(_LOOK_SECONDS):
            # Its process takes a second to start, which a small job should not have to wait for.
            if self._all_stuck(_STUCK_SECONDS / 3):
                with suppress(StoreUnavailable, OSError):
                    if self._scheduler.next_in_line(quick_only=True):
                        self._spare.start()
            self._serve(self._spare, self._all_stuck)

    def _all_stuck(self, seconds: float = _STUCK_SECONDS) -> bool:
        long_ago = time.time() - seconds
        return all(self._busy_since.get(each, math.inf) < long_ago for each in self._sandboxes)
