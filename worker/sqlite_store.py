"""The embedded store: one SQLite file."""

import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from rareq.worker.store import (
    FORMAT,
    STATUSES,
    Blob,
    Census,
    Change,
    QueueFull,
    Record,
    Status,
    StoreUnavailable,
    UnknownFormat,
)

_WAIT_SECONDS = 0.8
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS jobs (
    id TEXT PRIMARY KEY, owner TEXT NOT NULL, idempotency_key TEXT,
    revision TEXT NOT NULL, status TEXT NOT NULL, rank REAL, slow INTEGER NOT NULL,
    due REAL, finished REAL, record TEXT NOT NULL,
    UNIQUE (owner, idempotency_key)
);
CREATE INDEX IF NOT EXISTS jobs_by_owner ON jobs (owner, id);
CREATE INDEX IF NOT EXISTS jobs_by_status ON jobs (status, owner, id);
CREATE INDEX IF NOT EXISTS jobs_by_rank ON jobs (rank) WHERE rank IS NOT NULL;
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
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class SqliteStore:
    name = "sqlite"

    def __init__(self, directory: Path) -> None:
        self._path = directory / "jobs.sqlite"
        self._turn = threading.Lock()
        self._locks = [threading.Lock() for _ in range(64)]
        self._watchers: list[Callable[[str], None]] = []
        self._workers: dict[str, tuple[int, float]] = {}
        try:
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._db = sqlite3.connect(
                self._path, _WAIT_SECONDS, isolation_level=None, check_same_thread=False
            )
            found = self._db.execute("PRAGMA user_version").fetchone()[0]
            if found not in (0, FORMAT):
                raise UnknownFormat(found)
            self._db.executescript(f"PRAGMA journal_mode=WAL; PRAGMA foreign_keys=ON; {_SCHEMA}")
        except (OSError, sqlite3.Error) as error:
            raise StoreUnavailable(f"cannot open {self._path}: {error}") from error

    def check(self) -> None:
        if not self._path.exists():
            raise StoreUnavailable(f"{self._path} has been removed")
        with self._transaction() as db:
            db.execute(f"PRAGMA user_version = {FORMAT}")

    def create(self, record: Record, job: bytes, most_unfinished: int) -> Record:
        with self._transaction(durable=True) as db:
            earlier = db.execute(
                "SELECT record FROM jobs WHERE owner = ? AND idempotency_key = ?",
                (record.owner, record.idempotency_key),
            ).fetchone()
            if earlier:
                return Record.model_validate_json(earlier[0])
            unfinished = db.execute(
                "SELECT count(*) FROM jobs WHERE status IN ('queued', 'running') AND owner = ?",
                (record.owner,),
            ).fetchone()
            if unfinished[0] >= most_unfinished:
                raise QueueFull
            db.execute(
                "INSERT INTO jobs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (record.id, record.owner, record.idempotency_key, *_changing(record)),
            )
            db.execute("INSERT INTO blobs VALUES (?, 'job', ?)", (record.id, job))
        return record

    def record(self, job_id: str) -> Record | None:
        found = self._column("SELECT record FROM jobs WHERE id = ?", job_id)
        return Record.model_validate_json(found[0]) if found else None

    def blob(self, job_id: str, name: Blob) -> bytes | None:
        found = self._column("SELECT data FROM blobs WHERE id = ? AND name = ?", job_id, name)
        return found[0] if found else None

    def journal(self, job_id: str, start: int) -> list[bytes]:
        query = "SELECT entry FROM journal WHERE id = ? AND step > ? ORDER BY step"
        return self._column(query, job_id, start)

    def lock(self, job_id: str) -> AbstractContextManager[object]:
        return self._locks[hash(job_id) % len(self._locks)]

    def write(self, old: Record, new: Record, change: Change) -> bool:
        with self._transaction(durable=new.status == "cancelled") as db:
            if not db.execute(
                "UPDATE jobs SET (revision, status, rank, slow, due, finished, record)"
                " = (?, ?, ?, ?, ?, ?, ?) WHERE id = ? AND revision = ?",
                (*_changing(new), old.id, old.revision),
            ).rowcount:
                return False
            if change.snapshot or new.done:
                db.execute("DELETE FROM journal WHERE id = ?", (new.id,))
                db.execute("DELETE FROM blobs WHERE id = ? AND name = 'snapshot'", (new.id,))
            for name, data in (("snapshot", change.snapshot), ("result", change.result)):
                if data:
                    db.execute("INSERT INTO blobs VALUES (?, ?, ?)", (new.id, name, data))
            if change.entry:
                entry = (new.id, new.position.steps, change.entry)
                db.execute("INSERT INTO journal VALUES (?, ?, ?)", entry)
        if new.done:
            for watcher in self._watchers:
                watcher(new.id)
        return True

    def delete(self, record: Record) -> bool:
        with self._transaction() as db:
            query = "DELETE FROM jobs WHERE id = ? AND revision = ?"
            return bool(db.execute(query, (record.id, record.revision)).rowcount)

    def newest(self, owner: str, status: Status | None, before: str | None, most: int) -> list[str]:
        having, values = ("status = ? AND", [status]) if status else ("", [])
        query = f"SELECT id FROM jobs WHERE {having} owner = ? AND id < ? ORDER BY id DESC LIMIT ?"
        return self._column(query, *values, owner, before or "~", most)

    def first_waiting(self, quick_only: bool) -> str | None:
        query = "SELECT id FROM jobs WHERE rank IS NOT NULL AND slow <= ? ORDER BY rank LIMIT 1"
        return next(iter(self._column(query, not quick_only)), None)

    def overdue(self, now: float) -> list[str]:
        return self._column("SELECT id FROM jobs WHERE due <= ?", now)

    def finished_before(self, moment: float, most: int) -> list[str]:
        return self._column("SELECT id FROM jobs WHERE finished <= ? LIMIT ?", moment, most)

    def announce(self, worker: str, slots: int, until: float) -> None:
        self._workers[worker] = slots, until

    def census(self) -> Census:
        count = "SELECT count(*) FROM jobs WHERE"
        now = time.time()
        return Census(
            jobs={status: self._column(f"{count} status = ?", status)[0] for status in STATUSES},
            waiting=self._column(f"{count} rank IS NOT NULL")[0],
            workers={name: slots for name, (slots, until) in self._workers.items() if until > now},
        )

    def watch(self, on_finished: Callable[[str], None]) -> None:
        self._watchers.append(on_finished)

    def close(self) -> None:
        with self._turn:
            self._db.close()

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        if not self._turn.acquire(timeout=_WAIT_SECONDS):
            raise StoreUnavailable("SQLite is busy")
        try:
            yield self._db
        except sqlite3.Error as error:
            raise StoreUnavailable(f"SQLite: {error}") from error
        finally:
            self._turn.release()

    @contextmanager
    def _transaction(self, durable: bool = False) -> Iterator[sqlite3.Connection]:
        """A power cut may undo what is not `durable`: work that is simply done again."""
        with self._connection() as db:
            db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            db.execute("BEGIN IMMEDIATE")
            with db:
                yield db

    def _column(self, query: str, *values: object) -> list[Any]:
        with self._connection() as db:
            return [row[0] for row in db.execute(query, values)]


def _changing(record: Record) -> tuple[object, ...]:
    indexed = record.revision, record.status, record.rank, record.slow, record.due, record.finished
    return (*indexed, record.model_dump_json())
