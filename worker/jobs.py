"""What the owner of a job can do with it. Another owner's job does not exist for them.

Nothing here parses a job or a result; that is in `offloaded`.
"""

import logging
import math
import time
from contextlib import suppress
from typing import NamedTuple

from rareq._facade import Failure, InvalidJob
from rareq.worker import documents
from rareq.worker.allowance import Allowance
from rareq.worker.offloaded import Admitted, digest
from rareq.worker.replica import Extract
from rareq.worker.scheduler import Scheduler
from rareq.worker.store import Change, Record, Status, amend, attempts, new_id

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


class Page(NamedTuple):
    """Some of an owner's jobs, newest first."""

    records: list[Record]
    # Of their documents.
    size: int
    # The cursor of those that follow.
    next: str | None


class Jobs:
    def __init__(self, scheduler: Scheduler, allowance: Allowance, most_unfinished: int) -> None:
        self.store, self.allowance = scheduler.store, allowance
        self._scheduler = scheduler
        self._most_unfinished = most_unfinished

    def submit(self, owner: str, job: Admitted, key: str | None) -> Submission:
        now = time.time()
        record = Record(
            id=new_id(),
            owner=owner,
            version=self._scheduler.version,
            allowance=self.allowance,
            created=now,
            rank=now,
            sizes={"job": len(job.text)},
        )
        if key is not None:
            record.idempotency_key, record.fingerprint = digest(key), job.fingerprint
        stored = self.store.create(record, job.text, self._most_unfinished)
        if stored.fingerprint != record.fingerprint:
            detail = f"this Idempotency-Key was used for a different job, {stored.id}"
            raise InvalidJob.at((), "idempotency_key_reused", detail)
        if stored is record:
            _log.info("job queued", extra={"job_id": record.id})
            self._scheduler.notify()
        return Submission(stored, stored is record)

    def record(self, owner: str, job_id: str) -> Record:
        record = self.store.record(job_id)
        if record is None or record.owner != owner:
            raise NoSuchJob
        return record

    def document(self, record: Record, brief: bool = False) -> bytes:
        """A `brief` one leaves the job itself out."""
        result = self.result(record)
        rows = self.store.blob(record.id, "rows") if record.rows else None
        job = None if brief else self.store.blob(record.id, "job")
        is_whole = (job or brief) and (result or record.error or not record.done)
        if not is_whole and self.store.record(record.id) is None:
            raise NoSuchJob
        return documents.assemble(record, job or b"{}", rows, result)

    def result(self, record: Record) -> bytes | None:
        return self.store.blob(record.id, "result") if record.done else None

    def page(
        self, owner: str, status: Status | None, cursor: str | None, most: int, brief: bool = False
    ) -> Page:
        records: list[Record] = []
        size = 0
        for count, job_id in enumerate(self.store.newest(owner, status, cursor, most + 1)):
            if count == most or size > _PAGE_BYTES:
                return Page(records, size, cursor)
            cursor, record = job_id, self.store.record(job_id)
            if record and record.owner == owner and status in (None, record.status):
                records.append(record)
                size += self.size(record, brief)
        return Page(records, size, None)

    def size(self, record: Record, brief: bool = False) -> int:
        """About that of its document. The first version noted no sizes."""
        sizes = record.sizes
        if "job" not in sizes:
            job, result = self.store.blob(record.id, "job"), self.result(record)
            sizes = sizes | {"job": len(job or ""), "result": len(result or "")}
        return sum(sizes.values()) - brief * sizes["job"]

    def listing(self, page: Page, brief: bool = False) -> bytes:
        found = []
        for record in page.records:
            with suppress(NoSuchJob):
                found.append(self.document(record, brief))
        return b'{"jobs":[%s],"next":%s}' % (b",".join(found), documents.compact(page.next))

    def extract(self, owner: str, job_id: str) -> Extract:
        with self.store.lock(job_id):
            return Extract.of(self.store, self.record(owner, job_id))

    def cancel(self, job_id: str, partial: bytes | Failure) -> None:
        """End a job with its partial result. What it has done since that was made is dropped."""

        def end(record: Record) -> Change:
            if isinstance(partial, Failure):
                return documents.with_failure(record, partial, "cancelled")
            return documents.with_result(record, "cancelled", partial)

        if amend(self.store, job_id, end):
            _log.info("job cancelled", extra={"job_id": job_id})

    def delete(self, owner: str, job_id: str) -> None:
        self.record(owner, job_id)
        self._remove(job_id, "job deleted")

    def purge(self, retention_seconds: float) -> None:
        """Delete the jobs that finished longer ago than that."""
        moment, last = time.time() - retention_seconds, None
        while (old := self.store.finished_before(moment, _PURGED_AT_ONCE)) and old != last:
            stale = [job_id for job_id in old if not self._remove(job_id, "job expired", moment)]
            if stale:
                self.store.repair(stale)
            last = old

    def _remove(self, job_id: str, event: str, finished_by: float | None = None) -> bool:
        with self.store.lock(job_id):
            for _ in attempts(self.store, job_id):
                record = self.store.record(job_id)
                if record is None or (finished_by and (record.finished or math.inf) > finished_by):
                    break
                if self.store.delete(record):
                    _log.info(event, extra={"job_id": job_id})
                    return True
        return False
