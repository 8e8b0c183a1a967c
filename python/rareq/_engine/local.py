"""Drives a job to its result on the threads of this process."""

import os
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

from rareq._core import Control
from rareq._engine.execution import Execution
from rareq._engine.tasks import Task, perform
from rareq._errors import InvalidJob, JobFailed
from rareq._model.job import Job
from rareq._model.result import Failure, Progress, Result

MAX_THREADS = 1_024
_TASK_SECONDS = 0.02
# Cancelled tasks get this long to return before they are left to end by themselves.
_GRACE_SECONDS = 0.3


def run(
    job: Job | Mapping[str, Any],
    threads: int | None = None,
    *,
    on_progress: Callable[[Progress], object] | None = None,
) -> Result:
    """Answer a job, on all cores unless `threads` says otherwise.

    The numbers do not depend on `threads`. `on_progress` is called ten times a second.
    Raises `InvalidJob` for bad input and `JobFailed` if the computation breaks down.
    """
    threads = thread_count(threads)
    execution = Execution.admit(job)
    drive(execution, threads, on_progress)
    return conclude(execution)


def thread_count(threads: int | None) -> int:
    if threads is None:
        return min(available_cores(), MAX_THREADS)
    if type(threads) is not int or not 1 <= threads <= MAX_THREADS:
        detail = f"threads must be a whole number from 1 to {MAX_THREADS}; got {threads!r}"
        raise InvalidJob.at((), "out_of_range", detail)
    return threads


def conclude(execution: Execution) -> Result:
    """The result of an execution that is done, or its failure as an exception."""
    if execution.result is None:
        assert execution.failure is not None, "the execution is done"
        raise as_exception(execution.failure)
    return execution.result


def as_exception(failure: Failure) -> InvalidJob | JobFailed:
    return InvalidJob(failure.errors) if failure.errors else JobFailed(failure.detail)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def drive(
    execution: Execution,
    threads: int,
    on_progress: Callable[[Progress], object] | None = None,
    report_seconds: float = 0.1,
) -> None:
    """Work until the execution is done. After Ctrl-C it can still be halted for its partial result.

    The calling thread only waits, so that it can take signals while the kernel runs.
    """
    pool = _Pool(execution, threads)
    try:
        pool.start()
        while not pool.finished.wait(report_seconds):
            if on_progress and (progress := pool.progress()):
                on_progress(progress)
    finally:
        pool.stop()


class _Pool:
    """Threads that each take the next task, perform it, and hand in the outcome."""

    def __init__(self, execution: Execution, threads: int) -> None:
        self.finished = threading.Event()
        self._execution = execution
        self._control = Control(threads)
        self._turn = threading.Condition()
        self._error: BaseException | None = None
        # When each task under way began.
        self._begun: dict[str, float] = {}
        self._threads = [threading.Thread(target=self._work, daemon=True) for _ in range(threads)]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def progress(self) -> Progress | None:
        with self._turn:
            return None if self._execution.done else self._execution.progress()

    def stop(self) -> None:
        with self._turn:
            self._control.cancel()
            if self._begun and not self._execution.done:
                self._execution.charge(min(self._begun.values()), time.time())
            self._turn.notify_all()
        for thread in self._threads:
            if thread.is_alive():
                thread.join(_GRACE_SECONDS / len(self._threads))
        if self._error:
            raise self._error

    def _work(self) -> None:
        try:
            while task := self._next_task():
                outcome = perform(task, self._control, self._execution.take_examined())
                with self._turn:
                    del self._begun[task.key]
                    if not self._control.cancelled:
                        self._execution.absorb(task.key, outcome)
                    self._turn.notify_all()
        except BaseException as error:
            self._error = error
        finally:
            self.finished.set()

    def _next_task(self) -> Task | None:
        with self._turn:
            while not self._control.cancelled:
                task = self._execution.issue(_TASK_SECONDS)
                if task:
                    self._begun[task.key] = time.time()
                if task or self._execution.done:
                    return task
                self._turn.wait()
            return None
