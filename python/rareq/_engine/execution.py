"""A job as a resumable state machine. `rareq.run` and every server drive this one class:

    execution = Execution.begin(admit(document))
    while not execution.done:
        task = execution.issue(seconds=1)      # None while enough is under way
        execution.absorb(task.key, perform(task, control))

Tasks may be performed anywhere, in any order, and more than once.
"""

import secrets
from functools import cache
from typing import Any, Self, TypeVar, cast

from pydantic import ConfigDict, TypeAdapter

from rareq._compiled.problem import Problem
from rareq._engine import choice, planning
from rareq._engine.estimation import Estimation
from rareq._engine.study import Study, begin
from rareq._engine.tasks import Outcome, Task
from rareq._model import limits
from rareq._model.coherence import sought_dimension
from rareq._model.faults import parse
from rareq._model.job import Job, Stop
from rareq._model.question import Report, SizeBuffer
from rareq._model.result import Failure, Progress, Result
from rareq._studies.catalogue import is_study

T = TypeVar("T")
_REPORT_SECONDS = 600


def admit(document: object) -> Job:
    """The job, with a seed; or InvalidJob, for all that can be found quickly."""
    job = complete(parse(Job, document))
    _examine(job)
    return job


def complete(job: Job) -> Job:
    """With the seed and the `stop` that it left open."""
    if job.seed is None:
        job = job.model_copy(update={"seed": secrets.randbelow(limits.SEED + 1)})
    if "stop" not in job.model_fields_set:
        # These choose their own relative error, and a report is many questions.
        if isinstance(job.question, Report):
            job = job.model_copy(update={"stop": Stop(max_seconds=_REPORT_SECONDS)})
        elif isinstance(job.question, SizeBuffer) or sought_dimension(job.network, job.question):
            job = job.model_copy(update={"stop": Stop(max_seconds=job.stop.max_seconds)})
    return job


def _examine(job: Job) -> Problem | None:
    """The problem of a single question; None for a study."""
    begun = begin(job)
    if isinstance(begun, Estimation):
        return planning.examine(job)
    if job.sweep is None:
        choice.requested(job)
        # The parts of a sweep or a report fail one by one, but a search needs its first.
        if not isinstance(job.question, Report):
            _examine(parse(Job, begun.first_round().document(0)))
    return None


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    # A dataclass takes a config only as part of another type. Infinity would become null.
    return TypeAdapter(kind | None, config=ConfigDict(ser_json_inf_nan="constants"))


def encode(value: Task | Outcome | Estimation | Study) -> bytes:
    """JSON that `decode` reads back bit for bit; NumPy's values come back as Python's."""
    kind: type = type(value)
    return _adapter(kind).dump_json(value, fallback=lambda item: item.tolist(), warnings=False)


def decode(kind: type[T], data: bytes | str) -> T:
    value: T = _adapter(cast(type, kind)).validate_json(data)
    return value


class Execution:
    """Not thread-safe. Every method is quick: the work is in the tasks."""

    def __init__(self, root: Estimation | Study, examined: Problem | None = None) -> None:
        self._root, self._examined = root, examined

    @classmethod
    def admit(cls, document: object) -> Self:
        """`begin(admit(document))`, for a process that performs the tasks itself."""
        job = complete(parse(Job, document))
        examined = _examine(job)
        return cls(begin(job), examined)

    @classmethod
    def begin(cls, job: Job) -> Self:
        """Start on a complete job. If it was not admitted, a study may raise `InvalidJob`."""
        return cls(begin(job))

    def dump(self) -> bytes:
        """The state as JSON. Only the same version of rareq can `load` it."""
        return encode(self._root)

    @classmethod
    def load(cls, job: Job, state: bytes | str) -> Self:
        return cls(decode(Study, state) if is_study(job) else decode(Estimation, state))

    @property
    def done(self) -> bool:
        return self._root.done

    @property
    def result(self) -> Result | None:
        return self._root.result

    @property
    def failure(self) -> Failure | None:
        return self._root.failure

    @property
    def seconds(self) -> float:
        """The time worked on the job so far."""
        return self._root.clock.seconds

    def issue(self, seconds: float) -> Task | None:
        """A further task, sized to take about `seconds` unless it plans.

        None when the tasks under way should suffice, or the job is done; issuing can
        itself finish a sweep whose last points are invalid. Each call adds a task, so
        the caller decides how many run at once.
        """
        key = self._root.issue(seconds)
        return None if key is None else self.task(key)

    def take_examined(self) -> Problem | None:
        """What `admit` has compiled, which spares the first task from compiling it again."""
        examined, self._examined = self._examined, None
        return examined

    def pending(self) -> list[str]:
        """The keys of the tasks that were issued and are still needed."""
        return self._root.pending()

    def task(self, key: str) -> Task | None:
        """An issued task, with the time now left to it; None once it is no longer needed."""
        return self._root.task(key, key)

    def absorb(self, key: str, outcome: Outcome) -> bool:
        """Take in an outcome. False for one that is repeated or no longer needed.

        An interrupted outcome counts as `max_seconds`: drop those that a cancel or a
        shutdown interrupted.
        """
        return self._root.absorb(key, outcome)

    def charge(self, started: float, ended: float) -> None:
        """Count the time of a task whose outcome is dropped."""
        self._root.clock.cover(started, ended)

    def halt(self, reason: str) -> None:
        """End now with the partial result, stopped by "cancelled" or "server_limit"."""
        self._root.halt(reason)

    def progress(self) -> Progress:
        """How far an unfinished job has come."""
        return self._root.progress()
