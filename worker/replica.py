"""A process's copy of an execution, kept in step with the store.

An execution can be large (a learned table, thousands of finished points) and changes a little
at a time. The store therefore has a snapshot and a journal of the calls made since, which any
process can replay. A new snapshot is taken when the journal outgrows the old one, so the cost
of storing stays proportional to the changes.
"""

import json
import logging
from dataclasses import dataclass
from typing import Protocol

from pydantic import BaseModel, ConfigDict

from rareq._facade import Execution, Job, Outcome, Task, parse
from rareq.worker.store import Blob, Change, Position, Record, StoreUnavailable, token

_log = logging.getLogger(__name__)

_SMALLEST_JOURNAL = 65_536


class JobLost(Exception):
    """The store has the job's record, but not the job."""


class History(Protocol):
    """What a replica reads of a store."""

    def blob(self, job_id: str, name: Blob) -> bytes | None: ...

    def journal(self, job_id: str, start: int) -> list[bytes]: ...


@dataclass(frozen=True)
class Extract:
    """The history of one job, for a process that has no store."""

    record: Record
    blobs: dict[Blob, bytes | None]
    entries: list[bytes]

    @classmethod
    def of(cls, store: History, record: Record) -> "Extract":
        names: tuple[Blob, ...] = "job", "snapshot", "rows"
        blobs = {name: store.blob(record.id, name) for name in names}
        return cls(record, blobs, store.journal(record.id, 0))

    def blob(self, job_id: str, name: Blob) -> bytes | None:
        return self.blobs[name]

    def journal(self, job_id: str, start: int) -> list[bytes]:
        return self.entries[start:]


class _Entry(BaseModel):
    model_config = ConfigDict(defer_build=True, ser_json_inf_nan="constants")

    parent: str
    tip: str
    # The arguments of `issue` or of `absorb`.
    calls: list[float | tuple[str, Outcome]]


class Replica:
    execution: Execution
    _position: Position
    # What has not been saved yet.
    _calls: list[float | tuple[str, Outcome]]
    _needs_snapshot: bool

    def __init__(self, store: History, job_id: str, version: str) -> None:
        self._store, self._id, self._version = store, job_id, version
        document = store.blob(job_id, "job") or b""
        try:
            data = json.loads(document)
        except ValueError:
            raise JobLost from None
        self._job, self.size = parse(Job, data), len(document)
        self._start_over()

    def reach(self, wanted: Position) -> bool:
        """Go to a stored position; or to the start, and say False, if it cannot be read.

        Nothing is assumed about what another version has stored: it is never looked at.
        """
        if wanted.tip == self._position.tip:
            return True
        try:
            if wanted.engine == self._version and (self._follow(wanted) or self._reload(wanted)):
                return True
        except StoreUnavailable:
            raise
        except Exception as error:
            _log.warning(
                "state is unreadable", extra={"job_id": self._id, "cause": f"{error!r:.200}"}
            )
        self._start_over()
        self._needs_snapshot = True
        return False

    def issue(self, seconds: float) -> Task | None:
        self._calls.append(seconds)
        return self.execution.issue(seconds)

    def absorb(self, key: str, outcome: Outcome) -> None:
        self._calls.append((key, outcome))
        self.execution.absorb(key, outcome)

    def save(self, record: Record) -> Change:
        """Move the record to where this replica stands, and return what must be stored for it."""
        if not (self._calls or self._needs_snapshot):
            return Change()
        old, tip = self._position, token()
        entry = _Entry.model_construct(parent=old.tip, tip=tip, calls=self._calls)
        data = entry.model_dump_json().encode()
        size = old.journal_bytes + len(data)
        if self._needs_snapshot or size > max(old.snapshot_bytes, _SMALLEST_JOURNAL):
            state = self.execution.dump()
            change = Change(snapshot=state)
            new = Position(engine=self._version, snapshot=tip, snapshot_bytes=len(state), tip=tip)
        else:
            change = Change(entry=data)
            new = old.model_copy(update={"steps": old.steps + 1, "journal_bytes": size, "tip": tip})
        record.position = self._position = new
        self._calls, self._needs_snapshot = [], False
        return change

    def _start_over(self) -> None:
        self.execution = Execution.begin(self._job)
        self._position = Position(engine=self._version)
        self._calls = []
        self._needs_snapshot = False

    def _reload(self, wanted: Position) -> bool:
        self._start_over()
        if wanted.snapshot:
            state = self._store.blob(self._id, "snapshot")
            self.execution = Execution.load(self._job, state or b"")
            self._position = Position(snapshot=wanted.snapshot, tip=wanted.snapshot)
        return self._follow(wanted)

    def _follow(self, wanted: Position) -> bool:
        """Replay the journal; False unless it leads from here to `wanted`."""
        if wanted.snapshot != self._position.snapshot:
            return False
        tip = self._position.tip
        for data in self._store.journal(self._id, self._position.steps):
            entry = _Entry.model_validate_json(data)
            if entry.parent != tip:
                return False
            for call in entry.calls:
                if isinstance(call, tuple):
                    self.execution.absorb(*call)
                else:
                    self.execution.issue(call)
            tip = entry.tip
        if tip == wanted.tip:
            self._position = wanted
        return tip == wanted.tip
