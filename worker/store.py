"""What is stored of a job, and what a store must do. The store is the only truth."""

import re
import secrets
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Literal, Protocol, get_args

from pydantic import BaseModel, Field, ValidationError, field_validator

from rareq.worker.allowance import Allowance

# The layout of both stores and of `Record`. Raising it needs a way to open the old one.
FORMAT = 1
# Its jobs and its workers do not name their version.
FIRST_VERSION = "0.1.0"
# Damage that has been repaired is reported for this long.
DAMAGE_SECONDS = 3_600
_MOST_ATTEMPTS = 20

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
STATUSES: tuple[Status, ...] = get_args(Status)
UNFINISHED: tuple[Status, ...] = ("queued", "running")
Blob = Literal["job", "snapshot", "rows", "result"]


class StoreUnavailable(Exception):
    """The store cannot be reached, read or written just now."""


class StoreFull(StoreUnavailable):
    """The store takes nothing more. Its jobs can still be read, cancelled and deleted."""


class UnknownFormat(StoreUnavailable):
    def __init__(self, found: object) -> None:
        super().__init__(f"the store has format {found}; this version of rareq reads {FORMAT}")


class QueueFull(Exception):
    """The owner has as many unfinished jobs as allowed."""


def token() -> str:
    return secrets.token_hex(8)


def new_id() -> str:
    """Unguessable, and sorted by time of submission, so that an id also serves as a cursor."""
    return f"{time.time_ns() // 1_000:014x}{secrets.token_hex(9)}"


def is_older(version: str, than: str) -> bool:
    return [*map(int, re.findall(r"\d+", version))] < [*map(int, re.findall(r"\d+", than))]


class Lease(BaseModel):
    """A worker's hold on one task."""

    token: str
    expires: float


class Position(BaseModel):
    """Where an execution stands: at a snapshot, plus `steps` entries of its journal."""

    # The version of rareq that wrote both; no other can read them.
    engine: str = ""
    # Empty before the first snapshot.
    snapshot: str = ""
    snapshot_bytes: int = 0
    steps: int = 0
    journal_bytes: int = 0
    # Names the state that the last entry led to.
    tip: str = ""


class Record(BaseModel):
    """The small, changing part of a job. Times are seconds since the epoch."""

    format: int = FORMAT
    id: str
    owner: str
    # Only workers of this version of rareq work on the job.
    version: str = FIRST_VERSION
    # Digests of the Idempotency-Key and of the request that it came with.
    idempotency_key: str | None = None
    fingerprint: str | None = None
    allowance: Allowance
    # Changes with every write; a write names the revision that it replaces.
    revision: str = Field(default_factory=token)

    status: Status = "queued"
    created: float
    started: float | None = None
    finished: float | None = None
    progress: dict[str, Any] | None = None
    progress_at: float = 0.0
    # Names the lists of the progress, which are too large to be rewritten with every change.
    rows: str | None = None
    # The size of each blob that the job's document is made of.
    sizes: dict[str, int] = Field(default_factory=dict)
    error: dict[str, Any] | None = None

    position: Position = Field(default_factory=Position)
    leases: dict[str, Lease] = Field(default_factory=dict)
    # How often each task has taken its process down with it.
    losses: dict[str, int] = Field(default_factory=dict)
    # Set while a task waits for a worker; of one owner's jobs, the lowest rank is served first.
    rank: float | None = None
    # A task has proved too long for a spare slot.
    slow: bool = False

    @field_validator("format")
    @classmethod
    def _require_known_format(cls, found: int) -> int:
        if found != FORMAT:
            raise UnknownFormat(found)
        return found

    @classmethod
    def read(cls, stored: bytes | str | None) -> "Record | None":
        """None for a record that is missing or damaged."""
        try:
            return cls.model_validate_json(stored or "")
        except ValidationError:
            return None

    def revised(self) -> "Record":
        """A copy to change, and to write in the place of this one."""
        return self.model_copy(update={"revision": token()}, deep=True)

    def finish(self, status: Status) -> None:
        self.status, self.finished = status, time.time()
        self.leases, self.losses, self.rank, self.progress, self.rows = {}, {}, None, None, None
        self.sizes.pop("rows", None)

    @property
    def done(self) -> bool:
        return self.status not in UNFINISHED

    @property
    def due(self) -> float | None:
        """When the first lease runs out."""
        return min((lease.expires for lease in self.leases.values()), default=None)


@dataclass(frozen=True)
class Change:
    """What is written together with a record."""

    entry: bytes | None = None
    # Replaces the old snapshot and its journal. A finished job keeps neither.
    snapshot: bytes | None = None
    rows: bytes | None = None
    result: bytes | None = None

    def blobs(self) -> dict[Blob, bytes]:
        given: dict[Blob, bytes | None] = {
            "snapshot": self.snapshot,
            "rows": self.rows,
            "result": self.result,
        }
        return {name: data for name, data in given.items() if data}


@dataclass(frozen=True)
class Concern:
    """Something that an operator should see to, though the service works."""

    code: str
    message: str


def damage(jobs: object) -> Concern:
    message = f"the store had lost or garbled data of {jobs} jobs; what was left has been mended"
    return Concern("store_damaged", message)


@dataclass(frozen=True)
class Stats:
    jobs: dict[Status, int]
    # Jobs with a task that no worker has taken yet.
    waiting: int
    # Each live worker's name, which ends in @VERSION, to its slots.
    workers: dict[str, int]

    @property
    def versions(self) -> set[str]:
        """Those of the live workers."""
        return {name.partition("@")[2] or FIRST_VERSION for name in self.workers}


class Store(Protocol):
    """Each method is atomic and thread-safe, and may raise `StoreUnavailable`."""

    name: str

    def check(self) -> None:
        """Fail unless the store has this format and takes writes."""

    def concerns(self) -> list[Concern]: ...

    def create(self, record: Record, job: bytes, most_unfinished: int) -> Record:
        """Store a job durably, or return the one that has its owner and idempotency key."""

    def record(self, job_id: str) -> Record | None:
        """None also for a job whose record is damaged."""

    def blob(self, job_id: str, name: Blob) -> bytes | None: ...

    def journal(self, job_id: str, start: int) -> list[bytes]: ...

    def lock(self, job_id: str) -> AbstractContextManager[object]:
        """Keeps writers from wasting work on each other. Safety comes from `write` alone."""

    def write(self, old: Record, new: Record, change: Change) -> bool:
        """Replace `old`; False if it is no longer what the store has."""

    def delete(self, record: Record) -> bool:
        """Remove a job and its idempotency key; False if `record` is out of date."""

    def newest(self, owner: str, status: Status | None, before: str | None, most: int) -> list[str]:
        """The ids of an owner's jobs, newest first."""

    def heads(self, version: str, quick_only: bool) -> dict[str, str]:
        """Each owner's waiting job of the lowest rank, in the order of those ranks."""

    def overdue(self, version: str, now: float) -> list[str]:
        """Jobs with a lease that has run out."""

    def of_other_versions(self, version: str) -> dict[str, list[str]]:
        """The unfinished jobs of each other version."""

    def repair(self, job_ids: Collection[str] | None = None) -> None:
        """Make the indexes true to these jobs, or to all unfinished ones.

        What is left of a job without a readable record is removed.
        """

    def finished_before(self, moment: float, most: int) -> list[str]: ...

    def announce(self, worker: str, slots: int, until: float) -> None:
        """Count a worker as alive until then."""

    def stats(self) -> Stats: ...

    def watch(self, on_finished: Callable[[str], None]) -> None:
        """Report the ids of jobs that finish, from any thread. Some may be missed."""

    def close(self) -> None: ...


def attempts(store: Store, job_id: str) -> Iterator[None]:
    """The tries of a write. Losing a race is rare, and losing many is a sign of damage."""
    for attempt in range(_MOST_ATTEMPTS):
        if attempt == _MOST_ATTEMPTS // 2:
            store.repair([job_id])
        yield
    raise StoreUnavailable(f"job {job_id} cannot be written")


def amend(store: Store, job_id: str, edit: Callable[[Record], Change | None]) -> bool:
    """Edit the record of an unfinished job, unless `edit` gives None; whether that was done."""
    with store.lock(job_id):
        for _ in attempts(store, job_id):
            old = store.record(job_id)
            if old is None or old.done:
                break
            new = old.revised()
            change = edit(new)
            if change is None:
                break
            if store.write(old, new, change):
                return True
    return False
