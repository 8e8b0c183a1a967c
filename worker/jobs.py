"""What the owner of a job can do with it. Another owner's job does not exist for them."""

import hashlib
import json
import logging
import time
from datetime import UTC, datetime
from typing import NamedTuple

from rareq._facade import InvalidJob, Job, admit, parse
from rareq.worker.allowance import Allowance
from rareq.worker.scheduler import Scheduler
from rareq.worker.store import Record, Status, new_id

_log = logging.getLogger(__name__)

# A page of a listing ends early once it is this large.
_PAGE_BYTES = 4_000_000
_PURGED_AT_ONCE = 500


class NoSuchJob(Exception):
    pass


class Submission(NamedTuple):
    record: Record
    # False if the idempotency key already stood for this job.
    is_new: bool
    document: bytes


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]


class Jobs:
    def __init__(self, scheduler: Scheduler, allowance: Allowance, most_unfinished: int) -> None:
        self.store = scheduler.store
        self._scheduler = scheduler
        self._allowance = allowance
        self._most_unfinished = most_unfinished

    def submit(self, owner: str, document: object, key: str | None) -> Submission:
        job = parse(Job, document)
        self._allowance.check(job)
        text, now = _compact(admit(job).to_dict()), time.time()
        record = Record(id=new_id(), owner=owner, allowance=self._allowance, created=now, rank=now)
        if key is not None:
            record.idempotency_key = digest(key)
            record.fingerprint = digest(json.dumps(job.to_dict(), sort_keys=True))
        stored = self.store.create(record, text, self._most_unfinished)
        if stored.fingerprint != record.fingerprint:
            detail = f"this Idempotency-Key was used for a different job, {stored.id}"
            raise InvalidJob.at((), "idempotency_key_reused", detail)
        if stored is not record:
            return Submission(stored, False, self.document(stored))
        _log.info("job queued", extra={"job_id": record.id})
        self._scheduler.ring()
        return Submission(record, True, _document(record, text, None))

    def record(self, owner: str, job_id: str) -> Record:
        record = self.store.record(job_id)
        if record is None or record.owner != owner:
            raise NoSuchJob
        return record

    def document(self, record: Record) -> bytes:
        result = self.result(record)
        job = self.store.blob(record.id, "job")
        if job is None:
            raise NoSuchJob
        return _document(record, job, result)

    def result(self, record: Record) -> bytes | None:
        return self.store.blob(record.id, "result") if record.done else None

    def page(self, owner: str, status: Status | None, cursor: str | None, most: int) -> bytes:
        """A listing, newest first."""
        documents: list[bytes] = []
        following, size = None, 0
        for count, job_id in enumerate(self.store.newest(owner, status, cursor, most + 1)):
            if count == most or size > _PAGE_BYTES:
                following = cursor
                break
            cursor = job_id
            try:
                record = self.record(owner, job_id)
                if status in (None, record.status):
                    documents.append(self.document(record))
                    size += len(documents[-1])
            except NoSuchJob:
                continue
        return b'{"jobs":[%s],"next":%s}' % (b",".join(documents), _compact(following))

    def cancel(self, owner: str, job_id: str) -> Record:
        if not self.record(owner, job_id).done:
            self._scheduler.halt(job_id, "cancelled")
        return self.record(owner, job_id)

    def delete(self, owner: str, job_id: str) -> None:
        self.record(owner, job_id)
        self._remove(job_id, "job deleted")

    def purge(self, retention_seconds: float) -> None:
        """Delete the jobs that finished longer ago than that."""
        while old := self.store.finished_before(time.time() - retention_seconds, _PURGED_AT_ONCE):
            for job_id in old:
                self._remove(job_id, "job expired")

    def _remove(self, job_id: str, event: str) -> None:
        with self.store.lock(job_id):
            while record := self.store.record(job_id):
                if self.store.delete(record):
                    _log.info(event, extra={"job_id": job_id})


def _document(record: Record, job: bytes, result: bytes | None) -> bytes:
    """The job and its result go out byte for byte as they were stored."""
    head = {
        "id": record.id,
        "status": record.status,
        "created_at": _timestamp(record.created),
        "started_at": _timestamp(record.started),
        "finished_at": _timestamp(record.finished),
        "progress": record.progress,
        "error": record.error,
    }
    return b'%s,"job":%s,"result":%s}' % (_compact(head)[:-1], job, result or b"null")


def _compact(data: object) -> bytes:
    return json.dumps(data, separators=(",", ":"), allow_nan=False).encode()


def _timestamp(moment: float | None) -> str | None:
    if moment is None:
        return None
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
