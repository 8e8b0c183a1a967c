"""The runner inside `rareq serve`: threads stand in for Celery, and SQLite for Redis."""

import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from rareq.worker.runner import Runner
from rareq.worker.scheduler import Scheduler
from rareq.worker.sqlite_store import SqliteStore


@contextmanager
def embedded(directory: Path, slots: int) -> Iterator[Scheduler]:
    """A scheduler whose jobs this process works on."""
    notices = threading.BoundedSemaphore(slots)

    def notify() -> None:
        # Every slot has been called already.
        with suppress(ValueError):
            notices.release()

    def answer() -> None:
        while notices.acquire() and not runner.stopping.is_set():
            runner.work()

    with closing(SqliteStore(directory)) as store:
        scheduler = Scheduler(store, notify)
        runner = Runner(scheduler, slots)
        runner.start()
        for _ in range(slots):
            threading.Thread(target=answer, daemon=True).start()
        try:
            yield scheduler
        finally:
            runner.stop()
            for _ in range(slots):
                notify()
