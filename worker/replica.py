"""A process's copy of an execution, kept in step with the store.

An execution can be large (a learned table, thousands of finished points) and changes a little
at a time. The store therefore has a snapshot and a journal of the calls made since, which any
process can replay. A new snapshot is taken when the journal outgrows the old one, so the cost
of storing stays proportional to the changes.
"""

import json
import logging

from pydantic import BaseModel, ConfigDict

from rareq._facade import Execution, Job, Outcome, Task, __version__, parse
from rareq.worker.store import Change, Position, Record, Store, token

_log = logging.getLogger(__name__)

_SMALLEST_JOURNAL = 65_536


class Outdated(Exception):
    """The job was changed or deleted while it was being read."""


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

    def __init__(self, store: Store, job_id: str) -> None:
        self._store, self._id = store, job_id
        document = store.blob(job_id, "job")
        if document is None:
            raise Outdated
        self._job = parse(Job, json.loads(document))
        self._start_over()

    def catch_up(self, record: Record) -> None:
        """Reach the record's position; what cannot be read is begun again from the job."""
        wanted = record.position
        if wanted.tip == self._position.tip:
            return
        try:
            if wanted.engine == __version__ and (self._follow(wanted) or self._reload(wanted)):
                return
        except ValueError:
            _log.exception("stored state is unreadable", extra={"job_id": self._id})
        _log.warning("job starts over", extra={"job_id": self._id, "stored_by": wanted.engine})
        self._start_over()
        self._needs_snapshot = True
        record.leases.clear()
        record.losses.clear()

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
            new = Position(engine=__version__, snapshot=tip, snapshot_bytes=len(state), tip=tip)
        else:
            change = Change(entry=data)
            new = old.model_copy(update={"steps": old.steps + 1, "journal_bytes": size, "tip": tip})
        record.position = self._position = new
        self._calls, self._needs_snapshot = [], False
        return change

    def _start_over(self) -> None:
        self.execution = Execution.begin(self._job)
        self._position = Position(engine=__version__)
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
