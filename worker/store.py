"""What is stored of a job, and what a store must do. The store is the only truth."""

import secrets
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Literal, Protocol, get_args

from pydantic import BaseModel, Field, field_validator

from rareq.worker.allowance import Allowance

# The layout of both stores and of `Record`. Raising it needs a way to open the old one.
FORMAT = 1

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
STATUSES: tuple[Status, ...] = get_args(Status)
UNFINISHED: tuple[Status, ...] = ("queued", "running")
Blob = Literal["job", "snapshot", "result"]


class StoreUnavailable(Exception):
    """The store cannot be reached, read or written just now."""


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
    error: dict[str, Any] | None = None

    position: Position = Field(default_factory=Position)
    leases: dict[str, Lease] = Field(default_factory=dict)
    # How often each task has taken its process down with it.
    losses: dict[str, int] = Field(default_factory=dict)
    # Set while a task waits for a worker; the lowest rank is served first.
    rank: float | None = None
    # A task has proved too long for a spare slot.
    slow: bool = False

    @field_validator("format")
    @classmethod
    def _require_known_format(cls, found: int) -> int:
        if found != FORMAT:
            raise UnknownFormat(found)
        return found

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
    result: bytes | None = None


@dataclass(frozen=True)
class Census:
    jobs: dict[Status, int]
    # Jobs with a task that no worker has taken yet.
    waiting: int
    # Each live worker's name, to its slots.
    workers: dict[str, int]


class Store(Protocol):
    """Each method is atomic and thread-safe, and may raise `StoreUnavailable`."""

    name: str

    def check(self) -> None:
        """Fail unless the store has this format and takes writes."""

    def create(self, record: Record, job: bytes, most_unfinished: int) -> Record:
        """Store a job durably, or return the one that has its owner and idempotency key."""

    def record(self, job_id: str) -> Record | None: ...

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

    def first_waiting(self, quick_only: bool) -> str | None:
        """The job with the lowest rank."""

    def overdue(self, now: float) -> list[str]:
        """Jobs with a lease that has run out."""

    def finished_before(self, moment: float, most: int) -> list[str]: ...

    def announce(self, worker: str, slots: int, until: float) -> None:
        """Count a worker as alive until then."""

    def census(self) -> Census: ...

    def watch(self, on_finished: Callable[[str], None]) -> None:
        """Report the ids of jobs that finish, from any thread. Some may be missed."""

    def close(self) -> None: ...
