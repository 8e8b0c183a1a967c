"""Every change to a job that is under way. Any process may make any of them.

A change reads the job, moves its execution on, and writes both back if nobody else has in the
meantime. Workers hold tasks under leases; an outcome counts only with its lease, so it counts
once, and a task whose worker has died is offered again.
"""

import logging
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

from rareq._facade import Failure, InvalidJob, Outcome, Task, refusal
from rareq.worker.replica import Outdated, Replica
from rareq.worker.store import Change, Lease, Record, Status, Store, StoreUnavailable, token

_log = logging.getLogger(__name__)

LEASE_SECONDS = 8.0
MOST_LOSSES = 5
# Tasks grow with the job's age between these lengths: a small job overshoots little, and a
# long one spends little on bookkeeping.
_TASK_SECONDS = 0.02, 0.5
# A job ranks behind newcomers by its time worked, up to this; so nobody starves.
_MOST_HANDICAP = 10.0
_PROGRESS_SECONDS = 0.1
_REPLICAS_KEPT = 32


@dataclass(frozen=True)
class Claim:
    job_id: str
    token: str
    task: Task
    # What is left of the server's time limit.
    seconds: float
    memory_mb: int


class _Step:
    """One change to one job, made in memory."""

    def __init__(self, record: Record, replica: Replica) -> None:
        self.record, self.replica, self.execution = record, replica, replica.execution
        self.claim: Claim | None = None

    def release(self, claim: Claim) -> bool:
        held = holds(self.record, claim)
        if held:
            del self.record.leases[claim.task.key]
        return held

    def absorb(self, key: str, outcome: Outcome) -> None:
        self.replica.absorb(key, outcome)
        if self.execution.seconds >= self.record.allowance.seconds:
            self.execution.halt("server_limit")

    def fail_task(self, key: str, failure: Failure) -> None:
        self.absorb(key, Outcome(started=0.0, ended=0.0, failure=failure))

    def count_loss(self, key: str, cause: str) -> None:
        losses = self.record.losses[key] = self.record.losses.get(key, 0) + 1
        _log.warning("task lost", extra={"job_id": self.record.id, "task": key, "cause": cause})
        if losses >= MOST_LOSSES:
            detail = f"a part of this job was tried {losses} times; the last time, {cause}"
            self.fail_task(key, Failure(code="crashed", detail=detail))

    def take(self) -> None:
        record, allowance = self.record, self.record.allowance
        while task := self._free_task():
            try:
                # The points of a sweep or search are first seen here.
                allowance.check(task.job)
            except InvalidJob as error:
                # Without `errors`: a search would take those for a property of the network.
                self.fail_task(task.key, Failure(code="server_limit", detail=str(error)))
                continue
            lease = Lease(token=token(), expires=time.time() + LEASE_SECONDS)
            record.leases[task.key] = lease
            record.status, record.started = "running", record.started or time.time()
            left = allowance.seconds - self.execution.seconds
            self.claim = Claim(record.id, lease.token, task, left, allowance.memory_mb)
            return

    def conclude(self) -> Change:
        """Bring the record up to date with the execution."""
        record, execution, now = self.record, self.execution, time.time()
        waiting = self._free_task() is not None
        if execution.failure:
            return _fail(record, execution.failure)
        if result := execution.result:
            _finish(record, "cancelled" if result.stopped_by == "cancelled" else "succeeded")
            return Change(result=result.model_dump_json().encode())
        pending = set(execution.pending())
        record.leases = {key: lease for key, lease in record.leases.items() if key in pending}
        record.losses = {key: count for key, count in record.losses.items() if key in pending}
        record.rank = now + min(execution.seconds, _MOST_HANDICAP) if waiting else None
        if record.started and abs(now - record.progress_at) >= _PROGRESS_SECONDS:
            record.progress = execution.progress().model_dump(mode="json")
            record.progress_at = now
        return self.replica.save(record)

    def _free_task(self) -> Task | None:
        if self.execution.done:
            return None
        for key in self.execution.pending():
            if key not in self.record.leases:
                return self.execution.task(key)
        shortest, longest = _TASK_SECONDS
        return self.replica.issue(min(max(self.execution.seconds / 2, shortest), longest))


class Scheduler:
    """`ring` tells the workers that a task is waiting. It may be lost or repeated."""

    def __init__(self, store: Store, ring: Callable[[], None]) -> None:
        self.store, self.ring = store, ring
        self._replicas: OrderedDict[str, Replica] = OrderedDict()
        self._replicas_lock = threading.Lock()

    def claim(self, quick_only: bool = False) -> Claim | None:
        """A task of the job that is first in line."""
        while job_id := self.store.first_waiting(quick_only):
            if claim := self._change(job_id, _Step.take):
                return claim
        return None

    def settle(self, claim: Claim, outcome: Outcome, take_next: bool) -> Claim | None:
        """Hand in an outcome, and perhaps take the same job's next task in the same write."""

        def act(step: _Step) -> None:
            if step.release(claim):
                step.absorb(claim.task.key, outcome)
            if take_next:
                step.take()

        return self._change(claim.job_id, act)

    def renew(self, claim: Claim) -> None:
        def act(step: _Step) -> None:
            if holds(step.record, claim):
                step.record.leases[claim.task.key].expires = time.time() + LEASE_SECONDS

        self._change(claim.job_id, act)

    def give_back(self, claim: Claim, *, slow: bool = False, crash: str | None = None) -> None:
        def act(step: _Step) -> None:
            step.record.slow |= slow
            if step.release(claim) and crash:
                step.count_loss(claim.task.key, crash)

        self._change(claim.job_id, act)

    def halt(self, job_id: str, reason: str) -> None:
        self._change(job_id, lambda step: step.execution.halt(reason))

    def recover(self) -> None:
        """Offer again the tasks of workers that have gone silent."""

        def act(step: _Step) -> None:
            for key, lease in list(step.record.leases.items()):
                if lease.expires <= time.time():
                    del step.record.leases[key]
                    step.count_loss(key, "its worker went silent")

        for job_id in self.store.overdue(time.time()):
            self._change(job_id, act)

    def _change(self, job_id: str, act: Callable[[_Step], None]) -> Claim | None:
        while True:
            with self.store.lock(job_id):
                # Out of the cache until it is known to match the store again.
                with self._replicas_lock:
                    replica = self._replicas.pop(job_id, None)
                old = self.store.record(job_id)
                if old is None or old.done:
                    return None
                new = old.model_copy(update={"revision": token()}, deep=True)
                try:
                    replica = replica or Replica(self.store, job_id)
                    replica.catch_up(new)
                    step = _Step(new, replica)
                    act(step)
                    change = step.conclude()
                except Outdated:
                    continue
                except (StoreUnavailable, KeyboardInterrupt, SystemExit):
                    raise
                except BaseException as error:  # a Rust panic is no Exception
                    change = _fail(new, _failure_of(error, job_id))
                if not self.store.write(old, new, change):
                    continue
                if replica and not new.done:
                    self._keep(job_id, replica)
            if new.status != old.status:
                _log.info(f"job {new.status}", extra={"job_id": job_id})
            if new.rank is not None:
                self.ring()
            return None if new.done else step.claim

    def _keep(self, job_id: str, replica: Replica) -> None:
        with self._replicas_lock:
            self._replicas[job_id] = replica
            if len(self._replicas) > _REPLICAS_KEPT:
                self._replicas.popitem(last=False)


def holds(record: Record | None, claim: Claim) -> bool:
    lease = record.leases.get(claim.task.key) if record else None
    return lease is not None and lease.token == claim.token


def _finish(record: Record, status: Status) -> None:
    record.status, record.finished = status, time.time()
    record.leases, record.losses, record.rank, record.progress = {}, {}, None, None


def _fail(record: Record, failure: Failure) -> Change:
    _finish(record, "failed")
    record.error = failure.model_dump(mode="json")
    return Change()


def _failure_of(error: BaseException, job_id: str) -> Failure:
    if isinstance(error, InvalidJob):
        return refusal(error)
    _log.error("job broke down", extra={"job_id": job_id}, exc_info=error)
    return Failure(code="internal_error", detail=f"{type(error).__name__}: {error}")
