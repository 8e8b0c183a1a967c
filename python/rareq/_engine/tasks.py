"""The units of work. `perform` is the only place where a job's numbers are computed."""

import threading
import time
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Any

from rareq._compiled.problem import Problem
from rareq._core import Control, Interrupted
from rareq._engine import choice, planning
from rareq._errors import InvalidJob
from rareq._estimation.plan import Plan, Sampler, Solution
from rareq._estimation.tally import Tally
from rareq._methods import catalogue
from rareq._model.job import Job
from rareq._model.result import Failure

_SAMPLERS_KEPT = 4
_samplers: OrderedDict[str, Sampler] = OrderedDict()
_samplers_lock = threading.Lock()


@dataclass(frozen=True)
class Task:
    """Plan `job` or, given its `plan`, make the chunks from `first` on with these `runs`."""

    # Unique within its execution.
    key: str
    job: Job
    plan: Plan | None = None
    first: int = 0
    runs: list[int] = field(default_factory=list)
    # What is left of `max_seconds`.
    seconds: float | None = None
    # For planning: what the plans of a search's earlier rounds have handed on.
    precedents: list[dict[str, Any]] = field(default_factory=list)


@dataclass
class Outcome:
    """What a task gave. `started` and `ended` are seconds since the epoch."""

    started: float
    ended: float
    plan: Plan | None = None
    solution: Solution | None = None
    tallies: list[Tally] = field(default_factory=list)
    # The deadline or a cancel came first; `tallies` has the chunks that were finished.
    interrupted: bool = False
    failure: Failure | None = None


def perform(task: Task, control: Control, examined: Problem | None = None) -> Outcome:
    """Do a task. It may be repeated or moved to another process; the numbers stay the same."""
    outcome = Outcome(started=time.time(), ended=0.0)
    if task.seconds is not None:
        control = control.within(task.seconds)
    try:
        if task.plan is None:
            prepared = planning.prepare(task.job, control, examined, task.precedents)
            if isinstance(prepared, Plan):
                outcome.plan = prepared
            else:
                outcome.solution = prepared
        else:
            sampler = _sampler(task.job, task.plan)
            for index, runs in enumerate(task.runs, start=task.first):
                control.check()
                outcome.tallies.append(
                    Tally.of(sampler.chunk(task.job.seed or 0, index, runs, control))
                )
    except Interrupted:
        outcome.interrupted = True
    except InvalidJob as error:
        outcome.failure = refusal(error)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a Rust panic is no Exception
        _log_failure(task)
        outcome.failure = Failure(code="internal_error", detail=f"{type(error).__name__}: {error}")
    outcome.ended = time.time()
    return outcome


def _log_failure(task: Task) -> None:
    """With the traceback, where logging is set up. A job that succeeds never loads `logging`."""
    import logging

    log = logging.getLogger(__name__)
    if log.hasHandlers():
        log.exception("task %s failed", task.key)


def preload() -> None:
    """Import the methods now, so that the first job does not wait for them."""
    for variants in catalogue.VARIANTS.values():
        for variant in variants:
            catalogue.load(variant)


def refusal(error: InvalidJob) -> Failure:
    return Failure(code="invalid_job", detail=str(error), errors=error.errors)


def _sampler(job: Job, plan: Plan) -> Sampler:
    """Samplers hold tables that are worth keeping between the tasks of one plan."""
    with _samplers_lock:
        if plan.identity not in _samplers:
            _samplers[plan.identity] = catalogue.sampler(choice.problem_of(Problem(job)), plan)
            if len(_samplers) > _SAMPLERS_KEPT:
                _samplers.popitem(last=False)
        _samplers.move_to_end(plan.identity)
        return _samplers[plan.identity]
