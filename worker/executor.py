"""A process that does the API's computing, within limits: `python -m rareq.worker.executor FD`.

It is sent a function and its arguments, and sends back the answer or the exception. Both are
pickled; the pipe has no other end than its parent.
"""

import logging
import pickle
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from rareq._facade import InvalidJob, MissingExtra, preload
from rareq.worker import logs
from rareq.worker.process import Process

T = TypeVar("T")

_POLL_SECONDS = 0.01
# Python seldom hands memory back, so a process that has grown past this is replaced.
_MOST_IDLE_MEGABYTES = 200


class OverBudget(Exception):
    """The work needed more time or memory than it was given, or ended its process."""


@dataclass(frozen=True)
class Budget:
    # Of processor time, so that a crowded machine refuses nothing that an idle one accepts.
    seconds: float
    # Beyond what the process holds already.
    megabytes: float


class Executor:
    """For one thread at a time, except `stop`. The process is started when it is needed."""

    def __init__(self) -> None:
        self._process: Process | None = None
        self._is_stopped = False

    def start(self) -> Process:
        if self._process and not self._process.alive:
            self._end()
        self._process = self._process or Process(__name__)
        return self._process

    def get_ready(self) -> Process:
        process = self.start()
        while not process.gets_ready(_POLL_SECONDS):
            if self._is_stopped:
                raise EOFError
        return process

    def stop(self) -> None:
        """End the call that is under way. The process also ends with its parent."""
        self._is_stopped = True

    def call(self, budget: Budget, function: Callable[..., T], *arguments: object) -> T:
        try:
            process = self.get_ready()
            most = process.megabytes() + budget.megabytes
            process.pipe.send((budget.seconds, function, arguments))
            while not process.pipe.poll(_POLL_SECONDS):
                if process.megabytes() > most or self._is_stopped:
                    raise EOFError
            answer: T | Exception = process.pipe.recv()
        except (EOFError, OSError):
            self._end()
            raise OverBudget from None
        if process.megabytes() > _MOST_IDLE_MEGABYTES:
            self._end()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _end(self) -> None:
        if self._process:
            self._process.end()
            self._process = None


def _answer(seconds: float, function: Callable[..., Any], arguments: tuple[Any, ...]) -> object:
    # Nothing handles this timer's signal, so it ends the process even inside compiled code.
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        return function(*arguments)
    except (InvalidJob, MissingExtra) as refusal:
        return refusal
    except Exception as error:
        logging.exception("a request broke down")
        return RuntimeError(f"{type(error).__name__}: {error}")
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def _serve(parent: Connection) -> None:
    preload()
    parent.send_bytes(b"ready")
    while True:
        parent.send_bytes(pickle.dumps(_answer(*parent.recv())))


if __name__ == "__main__":
    logs.configure()
    with suppress(EOFError, OSError):
        _serve(Connection(int(sys.argv[1])))
