"""The embedded store: one SQLite file."""

import logging
import sqlite3
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path

from rareq.worker.sqlite_file import SqliteFile
from rareq.worker.store import (
    DAMAGE_SECONDS,
    FIRST_VERSION,
    FORMAT,
    STATUSES,
    Blob,
    Change,
    Concern,
    QueueFull,
    Record,
    Stats,
    Status,
    StoreFull,
    UnknownFormat,
    damage,
)

_log = logging.getLogger(__name__)

_INDEXED = "revision, status, rank, slow, due, finished"
_UNFINISHED = "status IN ('queued', 'running')"
# A garbled record counts as of the version that asks, which then finds it and removes it.
_VERSION = f"""CASE WHEN json_valid(record)
    THEN coalesce(json_extract(record, '$.version'), '{FIRST_VERSION}') ELSE ?1 END"""
_HEADS = f"""
SELECT owner, id FROM jobs WHERE id IN (
    SELECT (
        SELECT id FROM jobs
        WHERE owner = owners.owner AND rank IS NOT NULL AND slow <= ?2 AND {_VERSION} = ?1
        ORDER BY rank LIMIT 1
    ) FROM (SELECT DISTINCT owner FROM jobs WHERE rank IS NOT NULL) AS owners
) ORDER BY rank
"""
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS jobs (
    id TEXT PRIMARY KEY, owner TEXT NOT NULL, idempotency_key TEXT,
    revision TEXT NOT NULL, status TEXT NOT NULL, rank REAL, slow INTEGER NOT NULL,
    due REAL, finished REAL, record TEXT NOT NULL,
    UNIQUE (owner, idempotency_key)
);
CREATE INDEX IF NOT EXISTS jobs_by_owner ON jobs (owner, id);
CREATE INDEX IF NOT EXISTS jobs_by_status ON jobs (status, owner, id);
CREATE INDEX IF NOT EXISTS jobs_in_line ON jobs (owner, rank) WHERE rank IS NOT NULL;
CREATE INDEX IF NOT EXISTS jobs_by_due ON jobs (due) WHERE due IS NOT NULL;
CREATE INDEX IF NOT EXISTS jobs_by_finished ON jobs (finished) WHERE finished IS NOT NULL;
CREATE TABLE IF NOT EXISTS blobs (
    id TEXT REFERENCES jobs ON DELETE CASCADE, name TEXT, data BLOB NOT NULL,
    PRIMARY KEY (id, name)
);
CREATE TABLE IF NOT EXISTS journal (
    id TEXT REFERENCES jobs ON DELETE CASCADE, step INTEGER, entry BLOB NOT NULL,
    PRIMARY KEY (id, step)
);
PRAGMA user_version = {FORMAT}
"""


class SqliteStore:
    name = "sqlite"

    def __init__(self, directory: Path) -> None:
        self._file = SqliteFile(directory / "jobs.sqlite")
        self._column = self._file.column
        self._locks = [threading.Lock() for _ in range(64)]
        self._watchers: list[Callable[[str], None]] = []
        self._workers: dict[str, tuple[int, float]] = {}
        self._repaired: list[float] = []
        found = self._column("PRAGMA user_version")[0]
        if found not in (0, FORMAT):
            raise UnknownFormat(found)
        try:
            self._file.change(lambda db: [db.execute(each) for each in _SCHEMA.split(";")])
        except StoreFull:
            # A store that has its tables can do without a new index.
            if not found:
                raise

    def check(self) -> None:
        self._file.change(lambda db: db.execute(f"PRAGMA user_version = {FORMAT}"))
        self._file.check()

    def concerns(self) -> list[Concern]:
        self._repaired = [when for when in self._repaired if when > time.time() - DAMAGE_SECONDS]
        return self._file.concerns() + [damage(len(self._repaired))] * bool(self._repaired)

    def create(self, record: Record, job: bytes, most_unfinished: int) -> Record:
        def insert(db: sqlite3.Connection) -> Record:
            same = "FROM jobs WHERE owner = ? AND idempotency_key = ?"
            key = record.owner, record.idempotency_key
            if row := db.execute(f"SELECT CAST(record AS BLOB) {same}", key).fetchone():
                if earlier := Record.read(row[0]):
                    return earlier
                db.execute(f"DELETE {same}", key)
            count = f"SELECT count(*) FROM jobs WHERE {_UNFINISHED} AND owner = ?"
            if db.execute(count, (record.owner,)).fetchone()[0] >= most_unfinished:
                raise QueueFull
            db.execute(
                "INSERT INTO jobs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (record.id, *key, *_indexed(record), record.model_dump_json()),
            )
            db.execute("INSERT INTO blobs VALUES (?, 'job', ?)", (record.id, job))
            return record

        return self._file.change(insert, durable=True)

    def record(self, job_id: str) -> Record | None:
        found = self._column("SELECT CAST(record AS BLOB) FROM jobs WHERE id = ?", job_id)
        return Record.read(found[0]) if found else None

    def blob(self, job_id: str, name: Blob) -> bytes | None:
        query = "SELECT CAST(data AS BLOB) FROM blobs WHERE id = ? AND name = ?"
        return next(iter(self._column(query, job_id, name)), None)

    def journal(self, job_id: str, start: int) -> list[bytes]:
        query = "SELECT entry FROM journal WHERE id = ? AND step > ? ORDER BY step"
        return self._column(query, job_id, start)

    def lock(self, job_id: str) -> AbstractContextManager[object]:
        return self._locks[hash(job_id) % len(self._locks)]

    def write(self, old: Record, new: Record, change: Change) -> bool:
        def update(db: sqlite3.Connection) -> bool:
            query = "SELECT 1 FROM jobs WHERE id = ? AND revision = ?"
            if not db.execute(query, (old.id, old.revision)).fetchone():
                return False
            if change.snapshot or new.done:
                db.execute("DELETE FROM journal WHERE id = ?", (new.id,))
            if new.done:
                db.execute("DELETE FROM blobs WHERE id = ? AND name != 'job'", (new.id,))
            db.execute(
                f"UPDATE jobs SET ({_INDEXED}, record) = (?, ?, ?, ?, ?, ?, ?) WHERE id = ?",
                (*_indexed(new), new.model_dump_json(), new.id),
            )
            for name, data in change.blobs().items():
                db.execute("REPLACE INTO blobs VALUES (?, ?, ?)", (new.id, name, data))
            if change.entry:
                entry = (new.id, new.position.steps, change.entry)
                db.execute("REPLACE INTO journal VALUES (?, ?, ?)", entry)
            return True

        cancels = new.status == "cancelled"
        written = self._file.change(update, durable=cancels, urgent=cancels)
        if written and new.done:
            for watcher in self._watchers:
                watcher(new.id)
        return written

    def delete(self, record: Record) -> bool:
        query, values = (
            "DELETE FROM jobs WHERE id = ? AND revision = ?",
            (record.id, record.revision),
        )
        return bool(self._file.change(lambda db: db.execute(query, values).rowcount, urgent=True))

    def newest(self, owner: str, status: Status | None, before: str | None, most: int) -> list[str]:
        having, values = ("status = ? AND", [status]) if status else ("", [])
        query = f"SELECT id FROM jobs WHERE {having} owner = ? AND id < ? ORDER BY id DESC LIMIT ?"
        return self._column(query, *values, owner, before or "~", most)

    def heads(self, version: str, quick_only: bool) -> dict[str, str]:
        return dict(self._file.rows(_HEADS, version, not quick_only))

    def overdue(self, version: str, now: float) -> list[str]:
        return self._column(
            f"SELECT id FROM jobs WHERE due <= ?2 AND {_VERSION} = ?1", version, now
        )

    def of_other_versions(self, version: str) -> dict[str, list[str]]:
        found = defaultdict(list)
        query = f"SELECT {_VERSION} AS theirs, id FROM jobs WHERE {_UNFINISHED} AND theirs != ?1"
        for theirs, job_id in self._file.rows(query, version):
            found[theirs].append(job_id)
        return found

    def repair(self, job_ids: Collection[str] | None = None) -> None:
        for job_id in job_ids or self._column(f"SELECT id FROM jobs WHERE {_UNFINISHED}"):
            if self._file.change(partial(_repair, job_id), urgent=True):
                _log.warning("store was damaged", extra={"job_id": job_id})
                self._repaired.append(time.time())

    def finished_before(self, moment: float, most: int) -> list[str]:
        return self._column("SELECT id FROM jobs WHERE finished <= ? LIMIT ?", moment, most)

    def announce(self, worker: str, slots: int, until: float) -> None:
        self._workers[worker] = slots, until

    def stats(self) -> Stats:
        count = "SELECT count(*) FROM jobs WHERE"
        now = time.time()
        return Stats(
            jobs={status: self._column(f"{count} status = ?", status)[0] for status in STATUSES},
            waiting=self._column(f"{count} rank IS NOT NULL")[0],
            workers={name: slots for name, (slots, until) in self._workers.items() if until > now},
        )

    def watch(self, on_finished: Callable[[str], None]) -> None:
        self._watchers.append(on_finished)

    def close(self) -> None:
        self._file.close()


def _indexed(record: Record) -> tuple[object, ...]:
    return record.revision, record.status, record.rank, record.slow, record.due, record.finished


def _repair(job_id: str, db: sqlite3.Connection) -> bool:
    """Whether there was anything to repair."""
    query = f"SELECT CAST(record AS BLOB), {_INDEXED} FROM jobs WHERE id = ?"
    row = db.execute(query, (job_id,)).fetchone()
    record = Record.read(row[0]) if row else None
    if record is None:
        return bool(db.execute("DELETE FROM jobs WHERE id = ?", (job_id,)).rowcount)
    if row[1:] == _indexed(record):
        return False
    query = f"UPDATE jobs SET ({_INDEXED}) = (?, ?, ?, ?, ?, ?) WHERE id = ?"
    db.execute(query, (*_indexed(record), job_id))
    return True
