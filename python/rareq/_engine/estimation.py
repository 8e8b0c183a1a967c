"""One question on its way to a result: plan, then merge chunks in order until a rule stops it.

The size of chunk k depends on the plan and k alone, and the stopping rule is applied after
every single chunk. How chunks are grouped into tasks, and how many run at once, therefore
changes no digit; chunks past the stopping point are thrown away.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from rareq._engine.clock import Clock
from rareq._engine.tasks import Outcome, Task
from rareq._estimation import results, verdict
from rareq._estimation.plan import Plan
from rareq._estimation.tally import Tally
from rareq._methods import catalogue
from rareq._model.job import Job
from rareq._model.result import Failure, Progress, Result

_PLANNING = "plan"
# Chunks double in size at this period, so overshoot stays near 5% and long jobs need few.
_CHUNKS_PER_DOUBLING = 16
_MOST_DOUBLINGS = 6
_MOST_CHUNKS_PER_TASK = 256
# Chunks that may be finished or under way beyond the first missing one.
_MOST_AHEAD = 8_192
# Once the error is met, a doubtful sample may grow by this factor to clear itself, and
# further while it has made fewer transitions than this.
_PATIENCE = 5
_PATIENT_TRANSITIONS = 20_000_000
# With no other end in sight, a simulation that has hit nothing gives up after this much.
_HOPELESS_TRANSITIONS = 20_000_000_000


@dataclass
class Estimation:
    job: Job
    plan: Plan | None = None
    tally: Tally = field(default_factory=Tally)
    merged: int = 0
    issued: int = 0
    issued_runs: int = 0
    # Task key to the runs of its chunks. The key is the index of the first.
    under_way: dict[str, list[int]] = field(default_factory=dict)
    # Finished chunks that wait for an earlier one.
    early: dict[int, Tally] = field(default_factory=dict)
    # The run count at which the relative error was first met.
    met_at: int = 0
    seconds_per_run: float | None = None
    clock: Clock = field(default_factory=Clock)
    planning_seconds: float = 0.0
    # The plan's, which outlast it.
    precedents: list[dict[str, Any]] = field(default_factory=list)
    result: Result | None = None
    failure: Failure | None = None

    @property
    def done(self) -> bool:
        return self.result is not None or self.failure is not None

    def issue(self, seconds: float) -> str | None:
        """The key of a new task of about `seconds`, unless enough is under way."""
        if self.done or (self.under_way and not self._wants_more()):
            return None
        if self.plan is None:
            self.under_way[_PLANNING] = []
            return _PLANNING
        affordable = seconds / self.seconds_per_run if self.seconds_per_run else 0
        # Half of what is left, so that the last tasks are short and end together.
        wanted = min(affordable, (self._runs_needed() - self.issued_runs) / 2)
        key, sizes = str(self.issued), [self._next_chunk(self.plan)]
        while sum(sizes) + sizes[-1] <= wanted and len(sizes) < _MOST_CHUNKS_PER_TASK:
            sizes.append(self._next_chunk(self.plan))
        self.under_way[key] = sizes
        return key

    def pending(self) -> list[str]:
        return list(self.under_way)

    def task(self, key: str, full_key: str) -> Task | None:
        if key not in self.under_way:
            return None
        limit = self.job.stop.max_seconds
        return Task(
            key=full_key,
            job=self.job,
            plan=self.plan,
            first=0 if key == _PLANNING else int(key),
            runs=self.under_way[key],
            seconds=None if limit is None else limit - self.clock.seconds,
        )

    def absorb(self, key: str, outcome: Outcome) -> bool:
        if self.under_way.pop(key, None) is None:
            return False
        self.clock.cover(outcome.started, outcome.ended)
        if outcome.failure:
            self.failure = outcome.failure
        elif outcome.solution:
            self.result = results.solved(self.job, outcome.solution, self.clock.seconds)
        elif outcome.plan:
            self.plan = replace(outcome.plan, precedents=[])
            self.precedents, self.planning_seconds = outcome.plan.precedents, self.clock.seconds
        elif outcome.tallies:
            runs = sum(tally.runs for tally in outcome.tallies)
            self.seconds_per_run = max(outcome.ended - outcome.started, 1e-6) / runs
            self.early.update(enumerate(outcome.tallies, start=int(key)))
            self._merge()
        if outcome.interrupted or self.clock.seconds >= (self.job.stop.max_seconds or math.inf):
            self.halt("max_seconds")
        if self.done:
            self._release()
        return True

    def halt(self, reason: str) -> None:
        if self.done:
            return
        if self.plan is None:
            self.result = results.unplanned(self.job, reason, self.clock.seconds)
        else:
            # No digits are promised now, so chunks that finished out of turn count too.
            self.tally = sum((self.early[index] for index in sorted(self.early)), self.tally)
            self.result = self._snapshot(self.plan, reason)
        self._release()

    def progress(self) -> Progress:
        if self.plan is None:
            return Progress(stage="planning", seconds=self.clock.seconds)
        now = self._snapshot(self.plan, None)
        by_time = self.clock.seconds / (self.job.stop.max_seconds or math.inf)
        return Progress(
            stage="sampling",
            fraction=min(max(self.tally.runs / self._runs_needed(), by_time), 1.0),
            runs=self.tally.runs,
            transitions=self.tally.transitions,
            seconds=self.clock.seconds,
            estimate=now.estimate,
            log10_estimate=now.log10_estimate,
            interval=now.interval,
            relative_error=now.relative_error,
        )

    def _snapshot(self, plan: Plan, stopped_by: str | None) -> Result:
        seconds = self.clock.seconds
        sampling = seconds - self.planning_seconds
        result = results.sampled(self.job, plan, self.tally, stopped_by, seconds, sampling)
        if not stopped_by:
            return result
        further = catalogue.describe(self.job, plan, self.tally)
        return result.model_copy(update=further)

    def _release(self) -> None:
        self.plan = None
        self.under_way.clear()
        self.early.clear()

    def _next_chunk(self, plan: Plan) -> int:
        runs = plan.chunk_runs << min(self.issued // _CHUNKS_PER_DOUBLING, _MOST_DOUBLINGS)
        if self.job.stop.runs is not None:
            runs = min(runs, self.job.stop.runs - self.issued_runs)
        self.issued += 1
        self.issued_runs += runs
        return runs

    def _wants_more(self) -> bool:
        near = self.issued - self.merged < _MOST_AHEAD
        return self.plan is not None and near and self.issued_runs < self._runs_needed()

    def _runs_needed(self) -> float:
        """A forecast, for scheduling and progress only."""
        stop, runs = self.job.stop, self.tally.runs
        needed = math.inf
        error = verdict.sampling_error(self.plan, self.tally) if self.plan else None
        if self.plan and error and stop.relative_error:
            needed = max(runs * (error / stop.relative_error) ** 2, 1.2 * runs, self.plan.min_runs)
        return min(needed, stop.runs or math.inf)

    def _merge(self) -> None:
        while self.plan and self.merged in self.early:
            self.tally += self.early.pop(self.merged)
            self.merged += 1
            if reason := self._reason_to_stop(self.plan):
                self.result = self._snapshot(self.plan, reason)
                return

    def _reason_to_stop(self, plan: Plan) -> str | None:
        stop, tally = self.job.stop, self.tally
        error = verdict.sampling_error(plan, tally)
        met = error is not None and error <= (stop.relative_error or 0)
        if met and not verdict.sample_is_small(plan, tally):
            self.met_at = self.met_at or tally.runs
            has_waited = tally.runs >= _PATIENCE * self.met_at
            gives_up = has_waited and tally.transitions >= _PATIENT_TRANSITIONS
            if gives_up or not verdict.tail_doubt(plan, tally):
                return "relative_error"
        if stop.runs is not None:
            return "runs" if tally.runs >= stop.runs else None
        if stop.max_seconds is None and not tally.hits:
            hopeless = tally.cut >= 100 or tally.transitions > _HOPELESS_TRANSITIONS
            return "no_progress" if hopeless else None
        return None
