"""Every change to a job that is under way. Any process may make any of them.

A change reads the job, moves its execution on, and writes both back if nobody else has in the
meantime. Workers hold tasks under leases; an outcome counts only with its lease, so it counts
once, and a task whose worker has died is offered again.

A job is worked on by one version of rareq at a time. It stays with its version while that has a
live worker; then a newer one takes it over, and begins it again from its seed.
"""

import logging
import threading
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import dataclass, replace

from rareq._facade import Failure, InvalidJob, Outcome, Task, __version__, refusal
from rareq.worker import documents
from rareq.worker.replica import JobLost, Replica
from rareq.worker.shares import Shares
from rareq.worker.store import (
    Change,
    Lease,
    Record,
    Store,
    StoreUnavailable,
    amend,
    attempts,
    is_older,
    token,
)

_log = logging.getLogger(__name__)

LEASE_SECONDS = 8.0
MOST_LOSSES = 5
# Tasks grow with the job's age between these lengths: a small job overshoots little, and a
# long one spends little on bookkeeping.
_TASK_SECONDS = 0.02, 0.5
# A job ranks behind its owner's newer ones by its time worked, up to this; so nobody starves.
_MOST_HANDICAP = 10.0
_PROGRESS_SECONDS = 0.1
# Progress with long lists is renewed less often, at about this many bytes a second.
_PROGRESS_BYTES = 200_000
# A parsed job takes some twenty times the room of its JSON, which is what the second counts.
_REPLICAS_KEPT, _REPLICA_BYTES = 32, 8_000_000


@dataclass(frozen=True)
class Claim:
    job_id: str
    owner: str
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
                if task.plan is None:
                    allowance.check(task.job)
            except InvalidJob as error:
                # Without `errors`: a search would take those for a property of the network.
                self.fail_task(task.key, Failure(code="server_limit", detail=str(error)))
                continue
            lease = Lease(token=token(), expires=time.time() + LEASE_SECONDS)
            record.leases[task.key] = lease
            record.status, record.started = "running", record.started or time.time()
            left = allowance.seconds - self.execution.seconds
            self.claim = Claim(
                record.id, record.owner, lease.token, task, left, allowance.memory_mb
            )
            return

    def conclude(self) -> Change:
        """Bring the record up to date with the execution."""
        record, execution, now = self.record, self.execution, time.time()
        waiting = self._free_task() is not None
        if execution.failure:
            return documents.with_failure(record, execution.failure)
        if result := execution.result:
            return documents.with_result(record, "succeeded", result.model_dump_json().encode())
        pending = set(execution.pending())
        record.leases = {key: lease for key, lease in record.leases.items() if key in pending}
        record.losses = {key: count for key, count in record.losses.items() if key in pending}
        record.rank = now + min(execution.seconds, _MOST_HANDICAP) if waiting else None
        rows, pause = None, _PROGRESS_SECONDS + record.sizes.get("rows", 0) / _PROGRESS_BYTES
        if record.started and abs(now - record.progress_at) >= pause:
            rows, record.progress_at = documents.with_progress(record, execution.progress()), now
        return replace(self.replica.save(record), rows=rows)

    def _free_task(self) -> Task | None:
        if self.execution.done:
            return None
        for key in self.execution.pending():
            if key not in self.record.leases:
                return self.execution.task(key)
        shortest, longest = _TASK_SECONDS
        return self.replica.issue(min(max(self.execution.seconds / 2, shortest), longest))


class Scheduler:
    """`notify` tells the workers that a task is waiting. It may be lost or repeated."""

    def __init__(
        self, store: Store, notify: Callable[[], None], version: str = __version__
    ) -> None:
        self.store, self.notify, self.version = store, notify, version
        self.shares = Shares()
        self._replicas: OrderedDict[str, Replica] = OrderedDict()
        self._replicas_lock = threading.Lock()

    def next_in_line(
        self, quick_only: bool = False, passed_over: Container[str] = ()
    ) -> tuple[str, str] | None:
        """The owner whose turn it is, and that owner's first job."""
        heads = self.store.heads(self.version, quick_only)
        owner = self.shares.first(owner for owner in heads if heads[owner] not in passed_over)
        return None if owner is None else (owner, heads[owner])

    def claim(self, quick_only: bool = False) -> Claim | None:
        """A task of the job that is first in line."""
        misses: Counter[str] = Counter()
        passed_over: set[str] = set()
        while head := self.next_in_line(quick_only, passed_over):
            _, job_id = head
            if claim := self._change(job_id, _Step.take):
                return claim
            # Once, another worker was quicker. Twice, the line may name a job that is not there.
            misses[job_id] += 1
            if misses[job_id] == 2:
                self.store.repair([job_id])
            elif misses[job_id] > 2:
                passed_over.add(job_id)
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
        def extend(record: Record) -> Change | None:
            if not holds(record, claim):
                return None
            record.leases[claim.task.key].expires = time.time() + LEASE_SECONDS
            return Change()

        amend(self.store, claim.job_id, extend)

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

        for job_id in self.store.overdue(self.version, time.time()):
            record = self.store.record(job_id)
            if record and self._is_ours(record):
                self._change(job_id, act)
            else:
                self.store.repair([job_id])

    def take_over(self) -> set[str]:
        """Adopt the jobs that older workers have left; the versions of those that stay."""
        others = self.store.of_other_versions(self.version)
        alive = self.store.stats().versions if others else set()
        orphaned = {each for each in others if is_older(each, self.version)} - alive

        def adopt(record: Record) -> Change | None:
            if record.version not in orphaned:
                return None
            _log.info("job taken over", extra={"job_id": record.id, "from": record.version})
            record.version, record.rank, record.slow = self.version, record.created, False
            record.leases, record.losses = {}, {}
            return Change()

        jobs = [job_id for version in orphaned for job_id in others[version]]
        if stale := [job_id for job_id in jobs if not amend(self.store, job_id, adopt)]:
            self.store.repair(stale)
        return others.keys() - orphaned

    def _is_ours(self, record: Record) -> bool:
        return not record.done and record.version == self.version

    def _change(self, job_id: str, act: Callable[[_Step], None]) -> Claim | None:
        if job_id not in self._replicas:
            # A large job takes seconds to read, and others should not wait for the lock so long.
            # What goes wrong here is met again, and dealt with, below.
            with suppress(Exception):
                self._keep(job_id, Replica(self.store, job_id, self.version), is_current=False)
        for _ in attempts(self.store, job_id):
            with self.store.lock(job_id):
                # Out of the cache until it is known to match the store again.
                with self._replicas_lock:
                    replica = self._replicas.pop(job_id, None)
                old = self.store.record(job_id)
                if old is None or not self._is_ours(old):
                    return None
                new = old.revised()
                try:
                    replica = replica or Replica(self.store, job_id, self.version)
                    if not replica.reach(new.position):
                        _start_over(new)
                    step = _Step(new, replica)
                    act(step)
                    change = step.conclude()
                except (StoreUnavailable, KeyboardInterrupt, SystemExit):
                    raise
                except BaseException as error:  # a Rust panic is no Exception
                    change = documents.with_failure(new, _failure_of(error, job_id))
                if not self.store.write(old, new, change):
                    continue
                if replica and not new.done:
                    self._keep(job_id, replica)
            if new.status != old.status:
                _log.info(f"job {new.status}", extra={"job_id": job_id})
            if new.rank is not None:
                self.notify()
            return None if new.done else step.claim
        return None

    def _keep(self, job_id: str, replica: Replica, is_current: bool = True) -> None:
        with self._replicas_lock:
            kept = self._replicas
            kept[job_id] = replica if is_current else kept.get(job_id, replica)
            # Two stay in any case: a large job, and a small one that passes it.
            while len(kept) > _REPLICAS_KEPT or (
                len(kept) > 2 and sum(each.size for each in kept.values()) > _REPLICA_BYTES
            ):
                kept.popitem(last=False)


def holds(record: Record | None, claim: Claim) -> bool:
    lease = record.leases.get(claim.task.key) if record else None
    return lease is not None and lease.token == claim.token


def _start_over(record: Record) -> None:
    _log.warning(
        "job starts over", extra={"job_id": record.id, "stored_by": record.position.engine}
    )
    record.leases, record.losses = {}, {}


def _failure_of(error: BaseException, job_id: str) -> Failure:
    if isinstance(error, InvalidJob):
        return refusal(error)
    if isinstance(error, JobLost):
        return documents.LOST
    _log.error("job broke down", extra={"job_id": job_id}, exc_info=error)
    return Failure(code="internal_error", detail=f"{type(error).__name__}: {error}")
