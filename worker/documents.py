"""A job's document: the parts that are stored with its record, and how they are put together."""

import hashlib
import json
from datetime import UTC, datetime

from rareq._facade import Failure, Progress
from rareq.worker.store import Change, Record, Status

LOST = Failure(code="store_damaged", detail="the store has lost part of this job; submit it again")


def compact(data: object) -> bytes:
    return json.dumps(data, separators=(",", ":"), allow_nan=False).encode()


def with_progress(record: Record, progress: Progress) -> bytes | None:
    """Note the progress; returns its lists, such as a report's rows, if they have changed."""
    fields = progress.model_dump(mode="json")
    lists = {name: fields.pop(name) for name in list(fields) if isinstance(fields[name], list)}
    record.progress = fields
    rows = compact(lists)
    name = hashlib.sha256(rows).hexdigest()[:16] if lists else None
    if name == record.rows:
        return None
    record.rows, record.sizes["rows"] = name, len(rows)
    return rows


def with_result(record: Record, status: Status, result: bytes) -> Change:
    record.finish(status)
    record.sizes["result"] = len(result)
    return Change(result=result)


def with_failure(record: Record, failure: Failure, status: Status = "failed") -> Change:
    record.finish(status)
    record.error = failure.model_dump(mode="json")
    return Change()


def assemble(record: Record, job: bytes, rows: bytes | None, result: bytes | None) -> bytes:
    """The blobs go out byte for byte as they were stored, and are never parsed."""
    is_lost = record.done and not (result or record.error)
    head = {
        "id": record.id,
        "status": record.status,
        "created_at": _timestamp(record.created),
        "started_at": _timestamp(record.started),
        "finished_at": _timestamp(record.finished),
        "error": LOST.model_dump(mode="json") if is_lost else record.error,
    }
    progress = compact(record.progress)
    if record.progress and rows and rows != b"{}":
        progress = b"%s,%s" % (progress[:-1], rows[1:])
    parts = compact(head)[:-1], progress, job, result or b"null"
    return b'%s,"progress":%s,"job":%s,"result":%s}' % parts


def _timestamp(moment: float | None) -> str | None:
    if moment is None:
        return None
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
