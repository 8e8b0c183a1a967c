"""An SQLite file that can still be opened and emptied when its disk is full.

Even a deletion is first written to SQLite's log, and so needs room. A reserve file holds that
room until the disk is full. While the reserve is given up, the database may reuse its free pages
but not grow, so the room stays with the log.
"""

import shutil
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from rareq.worker.store import Concern, StoreFull, StoreUnavailable

T = TypeVar("T")

_WAIT_SECONDS = 0.8
# The log is copied into the database at 1 MB, so the reserve covers that copy and a new log.
_LOG_PAGES = 250
_RESERVE_BYTES = 4_000_000
# Less than this is no room for a job.
_LEAST_BYTES = 65_536
# SQLite's own limit on the pages of a database.
_ANY_PAGES = 2**30


class SqliteFile:
    """Threads take turns at one connection. Every method may raise `StoreUnavailable`."""

    def __init__(self, path: Path) -> None:
        self._path, self._reserve = path, path.with_name("reserve")
        self._turn = threading.Lock()
        self._is_capped = False
        # The room that a write found too small, until a job is stored again.
        self._too_little: int | None = None
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            # A small disk spares a quarter.
            self._reserve_bytes = min(_RESERVE_BYTES, shutil.disk_usage(path.parent).total // 4)
            self._db = self._open()
            self._keep_reserve()
        except (OSError, sqlite3.Error) as error:
            raise StoreUnavailable(f"cannot open {path}: {error}") from error

    def rows(self, query: str, *values: object) -> list[Any]:
        with self._connection() as db:
            return db.execute(query, values).fetchall()

    def column(self, query: str, *values: object) -> list[Any]:
        return [row[0] for row in self.rows(query, *values)]

    def change(
        self, work: Callable[[sqlite3.Connection], T], durable: bool = False, urgent: bool = False
    ) -> T:
        """Do `work` in one transaction.

        A power cut may undo what is not `durable`: work that is simply done again. What is
        `urgent` makes room or stops work, and may use the reserve.
        """
        with self._connection() as db:
            db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            if self._is_capped:
                self._keep_reserve()
            try:
                answer = self._transact(work)
            except sqlite3.Error as error:
                if not self._lacks_room(error):
                    raise
                answer = self._try_again(work, urgent)
            if durable and not urgent:
                self._too_little = None
            return answer

    def check(self) -> None:
        if not self._path.exists():
            raise StoreUnavailable(f"{self._path} has been removed")
        with self._connection():
            if self._too_little is not None and self._room() < self._too_little + _LEAST_BYTES:
                raise self._fullness()

    def concerns(self) -> list[Concern]:
        if not self._is_capped and self._free_bytes() >= _LEAST_BYTES:
            return []
        return [
            Concern("disk_full", "the disk is full; new jobs get only the room of deleted ones")
        ]

    def close(self) -> None:
        with self._turn:
            self._db.close()
            # Closing has removed the log, whose room another program might take.
            with suppress(OSError):
                if self._is_capped and not self._reserve.exists():
                    self._reserve.write_bytes(
                        bytes(min(self._reserve_bytes - 1, self._free_bytes()))
                    )

    def _open(self) -> sqlite3.Connection:
        try:
            return self._connect("NORMAL")
        except sqlite3.Error as error:
            if not self._lacks_room(error):
                raise
        # This mode keeps the log's index in memory, and so opens without writing a byte.
        return self._connect("EXCLUSIVE")

    def _connect(self, locking: str) -> sqlite3.Connection:
        db = sqlite3.connect(
            self._path, _WAIT_SECONDS, isolation_level=None, check_same_thread=False
        )
        try:
            # Some builds overwrite all that is deleted, which takes as much room in the log.
            db.executescript(
                f"PRAGMA locking_mode = {locking}; PRAGMA journal_mode = WAL;"
                f"PRAGMA wal_autocheckpoint = {_LOG_PAGES}; PRAGMA secure_delete = FAST;"
                "PRAGMA foreign_keys = ON; SELECT count(*) FROM sqlite_master"
            )
        except sqlite3.Error:
            db.close()
            raise
        return db

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        if not self._turn.acquire(timeout=_WAIT_SECONDS):
            raise StoreUnavailable("SQLite is busy")
        try:
            yield self._db
        except (OSError, sqlite3.Error) as error:
            if self._lacks_room(error):
                with suppress(sqlite3.Error):
                    self._too_little = self._room()
                raise self._fullness() from error
            raise StoreUnavailable(f"SQLite: {error}") from error
        finally:
            self._turn.release()

    def _transact(self, work: Callable[[sqlite3.Connection], T]) -> T:
        self._db.execute("BEGIN IMMEDIATE")
        with self._db:
            return work(self._db)

    def _try_again(self, work: Callable[[sqlite3.Connection], T], urgent: bool) -> T:
        """With the log emptied, so that it is written from its beginning again."""
        if urgent:
            self._reserve.unlink(missing_ok=True)
            self._cap(False)
        try:
            with suppress(sqlite3.Error):
                self._db.execute("PRAGMA wal_checkpoint(RESTART)").fetchall()
            return self._transact(work)
        finally:
            self._cap(urgent or self._is_capped)

    def _keep_reserve(self) -> None:
        """Set room aside once the disk has twice as much."""
        is_kept = self._reserve.exists() and self._reserve.stat().st_size >= self._reserve_bytes
        if not is_kept and self._free_bytes() >= 2 * self._reserve_bytes:
            with suppress(OSError):
                is_kept = bool(self._reserve.write_bytes(bytes(self._reserve_bytes)))
        # A new database has to grow in any case.
        self._cap(not is_kept and self._pragma("page_count") > 1)

    def _cap(self, is_capped: bool) -> None:
        """SQLite takes a limit below the present size to mean that size."""
        self._db.execute(f"PRAGMA max_page_count = {1 if is_capped else _ANY_PAGES}")
        self._is_capped = is_capped

    def _lacks_room(self, error: Exception) -> bool:
        # A file that cannot be made or sized gives an error of input and output instead.
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        is_vague = code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
        return code == sqlite3.SQLITE_FULL or (is_vague and self._free_bytes() < _LEAST_BYTES)

    def _room(self) -> int:
        """For new jobs."""
        if self._is_capped:
            return self._pragma("freelist_count") * self._pragma("page_size")
        return self._free_bytes()

    def _free_bytes(self) -> int:
        try:
            return shutil.disk_usage(self._path.parent).free
        except OSError:
            return _LEAST_BYTES

    def _pragma(self, name: str) -> int:
        return int(self._db.execute(f"PRAGMA {name}").fetchone()[0])

    def _fullness(self) -> StoreFull:
        return StoreFull(f"the disk of {self._path} is full")
