"""An estimate by stratified simulation, made rough at first and deepened on demand."""

import bisect
import math
import statistics
from dataclasses import dataclass
from typing import Any

import numpy as np

from rareq._compiled.problem import Problem
from rareq._compiled.question import LONG_RUN_KINDS
from rareq._core import Control, TooLarge
from rareq._core.strata import Strata
from rareq._estimation.plan import PILOT_STREAMS
from rareq._estimation.threads import side_by_side
from rareq._methods.nominal import observables
from rareq._methods.nominal.regimes import Regime, hazards
from rareq._methods.strata.partition import Axis, Partitioner

_STREAMS = PILOT_STREAMS + 2**60


@dataclass(frozen=True)
class _Size:
    """Limits on a partition: its cells, those across it, and the multiply-adds of a solve."""

    cells: int
    breadth: int
    solving: float


# A complete partition is solved once, so it may be large: in a fifth of a second for any
# job, and in a second or two where there is cause.
_COMPLETE = _Size(40_000, 300, 1.5e9), _Size(600_000, 1_500, 8e9)
# Any other is solved after every round.
_PARTIAL = _Size(1_200, 40, 1e9), _Size(6_000, 200, 3e9)
# Coarse cells hide too much of a larger network for a first look to tell anything, unless it
# is for a hazard.
_MOST_NODES = 12
# The bound on a complete partition's cells counts states that cannot be reached.
_UNREACHED = 3
# The coordinates of all the cells' states together: 160 MB.
_MOST_ENTRIES = 40_000_000
# The last bin of an endless queue may have this importance; otherwise its extent grows by a
# factor that is the larger, the more it has.
_NEGLIGIBLE = 1e-4
_GROWTH = (1.6, 4.0)
# The particles' steps in the last round of the roughest run, and their growth with each depth.
_FIRST_STEPS, _DEEPENING = 40_000, 4
# About one particle for every other cell, within these limits: more steps remove a bias, and more
# particles only noise.
_PARTICLES = (300, 1_500)
# A cell needs some tens of steps in a run to be worth its part of the solves.
_STEPS_PER_CELL = 50
# Fitting a discount to a horizon, and then its stages, take this many solves.
_HORIZON_SOLVES = 12
# A queue is taken to cross a bin if a round has this many steps for each job of its width.
_STEPS_PER_JOB = 8
# The first round only has to vary each cell's particles.
_FIRST_ROUND = 8
# Rough nanoseconds: of a particle's step, and more for each clock; of a cell in a solve; and of
# a multiply-add there.
_STEP_WORK, _CLOCK_WORK, _CELL_WORK, _SOLVE_WORK = 150, 25, 2_000, 0.3


class Audit:
    """`reports` are those of independent runs at the present depth; there may be none."""

    def __init__(self, problem: Problem, control: Control) -> None:
        self.problem, self._control = problem, control
        self.hazards = hazards(problem)
        self._question, goals = _question_of(problem)
        stops = "passage" in self._question and not problem.question.start_law
        self._partitioner = Partitioner(problem, goals, self.hazards, stops)
        self.axes: list[Axis] = []
        self.effort: dict[str, Any] = {}
        self.reports: list[dict[str, Any]] = []
        # The logarithm of the estimate at the depth before this one.
        self.earlier: float | None = None
        self.is_complete = False
        self.work, self._depth, self._stream = 0.0, 0, _STREAMS
        self._step_work = _STEP_WORK + _CLOCK_WORK * len(problem.declared.clocks)
        self._is_worth_a_look = self.hazards or problem.network.size <= _MOST_NODES
        # A first look is too short for an endless feeder to forget how it began.
        may_look = self.hazards or not self._partitioner.has_endless_feeder
        if self._is_worth_a_look and not self._try_complete(_COMPLETE[0]) and may_look:
            self._sample(self._partial(_PARTIAL[0]), runs=2)

    @property
    def log_value(self) -> float:
        """Of the answer."""
        logs: list[float] = [report["log_value"] for report in self.reports]
        mean = max(logs) + math.log(statistics.fmean(math.exp(log - max(logs)) for log in logs))
        return -mean if self.is_inverse else mean

    @property
    def is_inverse(self) -> bool:
        """The answer is the reciprocal of what the runs estimate."""
        return self.problem.question.kind == "time_between_overflows"

    @property
    def spread(self) -> float:
        """The standard deviation of the logarithm of one run's estimate."""
        logs = [report["log_value"] for report in self.reports]
        return statistics.stdev(logs) if len(logs) > 1 else 0.0 if logs else math.inf

    @property
    def truncation(self) -> float:
        """The importance of the bins that particles have no time to cross: those that are wide,
        and the last of an endless queue that is cut up to its extent or is asked about."""
        widest = max(self.effort["rounds"], default=0) / _STEPS_PER_JOB
        total = sum(self._last_bins().values())
        for number, axis in enumerate(self.axes if self.reports and not self.is_complete else ()):
            importance = np.max([report["importance"][number] for report in self.reports], axis=0)
            if axis.form[0][0] < self.problem.network.size:
                total += importance[:-1][np.diff((0, *axis.edges)) > max(widest, 1)].sum()
            if axis.endless in self._partitioner.targets:
                total += importance[-1]
        return float(total)

    @property
    def is_followed(self) -> bool:
        return all(report["followed"] for report in self.reports)

    @property
    def is_unbiased(self) -> bool:
        """What the cells hide can make the runs noisy, but not wrong."""
        return self.is_complete or (self.is_followed and not self.problem.question.start_law)

    @property
    def path_steps(self) -> float:
        return min((report["path_steps"] for report in self.reports), default=0.0)

    @property
    def landmarks(self) -> list[list[int]]:
        """States that the answer depends on."""
        return self.reports[0]["states"] if self.reports else []

    @property
    def run_work(self) -> float:
        return max(map(self._work_of, self.reports), default=0.0)

    def for_kernel(self) -> dict[str, Any]:
        return {
            "axes": [axis.for_kernel() for axis in self.axes],
            "lengths": list(self.problem.question.start),
            "question": self._question,
            "effort": self.effort,
        }

    def importance_of(self, regime: Regime) -> float | None:
        """About its share of the answer, or more; None where no axis tells it apart."""
        found = []
        for number, axis in enumerate(self.axes if self.reports else ()):
            if by := dict(axis.form).get(regime.coordinate):
                if regime.low and regime.low * by not in axis.edges:
                    continue
                first = bisect.bisect(axis.edges, regime.low * by)
                end = bisect.bisect(axis.edges, regime.high) + 1 if len(axis.form) == 1 else None
                found.append(max(sum(r["importance"][number][first:end]) for r in self.reports))
        return min(found, default=None)

    def resolves(self, node: int) -> bool:
        """Each length that the node can have is a bin of its own."""
        bound = self.problem.declared.coordinates[node].bound
        return any(axis.form == ((node, 1),) and len(axis.edges) == bound for axis in self.axes)

    def deepen(self, allowance: float) -> bool:
        """Look harder, unless that would take the work past `allowance`."""
        steps = _FIRST_STEPS * _DEEPENING ** (self._depth + 1)
        forecast = max(2 * steps * self._step_work, _DEEPENING * self.run_work * bool(self._depth))
        is_done = not self._is_worth_a_look or (self.is_complete and self.spread == 0)
        if is_done or self.work + 4 * forecast > allowance:
            return False
        self.earlier = self.log_value if self.reports else None
        self._depth += 1
        if self._depth == 1:
            left = (allowance - self.work) / 4 / _SOLVE_WORK
            large = _COMPLETE[1]
            cells = int(min(large.cells, left * _SOLVE_WORK / _CELL_WORK))
            if self.is_complete or self._try_complete(
                _Size(cells, large.breadth, min(large.solving, left))
            ):
                return True
        for at, importance in self._last_bins().items():
            self._partitioner.extents[at] *= 1 + (importance > _NEGLIGIBLE and not self.is_complete)
        self._sample(self.axes if self.is_complete else self._partial(_PARTIAL[1]), runs=4)
        return True

    def _partial(self, size: _Size) -> list[Axis]:
        cells = min(size.cells, _FIRST_STEPS * _DEEPENING**self._depth / _STEPS_PER_CELL)
        return self._partitioner.within(min(cells, self._most_cells), size.breadth)

    @property
    def _most_cells(self) -> int:
        return _MOST_ENTRIES // self.problem.chain.width

    def _try_complete(self, size: _Size) -> bool:
        """With a cell for each state, and endless queues as long as they need to be."""
        before = self.axes, self.effort, self.reports
        is_timed = self.problem.question.kind == "overflow_within"
        solving = size.solving / (_HORIZON_SOLVES if is_timed else 1)
        limits = {"most_cells": min(size.cells, self._most_cells), "most_work": solving}
        effort = {"rounds": [], "particles": 0, "transient_steps": float(_FIRST_STEPS)} | limits
        while True:
            cells, breadth = self._partitioner.complete_size()
            is_small = max(self._partitioner.extents) < size.cells
            if (
                not is_small
                or cells > _UNREACHED * size.cells
                or breadth > _UNREACHED * size.breadth
            ):
                break
            self._run(self._partitioner.complete(), effort, runs=1)
            if not self.reports:
                break
            short = {at: share for at, share in self._last_bins().items() if share > _NEGLIGIBLE}
            if not short:
                self.is_complete = True
                if self.is_followed:
                    self._sample(self.axes, runs=4)
                return bool(self.reports)
            for at, share in short.items():
                growth = _GROWTH[share > math.sqrt(_NEGLIGIBLE)]
                self._partitioner.extents[at] = math.ceil(self._partitioner.extents[at] * growth)
        self.axes, self.effort, self.reports = before
        return False

    def _sample(self, axes: list[Axis], runs: int) -> None:
        steps = _FIRST_STEPS * _DEEPENING**self._depth
        effort = self.effort | {"transient_steps": float(2 * steps)}
        if not self.is_complete:
            cells = math.prod(len(axis.edges) + 1 for axis in axes)
            particles = min(max(cells // 2, _PARTICLES[0]), _PARTICLES[1])
            # Where particles are followed to the level, the rounds only have to guide them.
            if self.reports and self.is_unbiased:
                steps = min(steps // _DEEPENING, _FIRST_STEPS * _DEEPENING)
            last = max(steps // particles, 2 * _FIRST_ROUND)
            effort |= {
                "rounds": [_FIRST_ROUND, min(last // 4, 8 * _FIRST_ROUND), 3 * last // 4, last],
                "particles": particles,
                "most_cells": cells,
                "most_work": _PARTIAL[1].solving,
            }
        self._run(axes, effort, runs)

    def _run(self, axes: list[Axis], effort: dict[str, Any], runs: int) -> None:
        self.axes, self.effort = axes, effort
        strata, first = Strata(self.problem.chain, self.for_kernel()), self._stream
        self._stream += runs

        def run(number: int) -> dict[str, Any]:
            return strata.run((self.problem.seed, first + number), number % 2 == 1, self._control)

        try:
            self.reports = side_by_side(run, range(runs), self._control)
        except (TooLarge, ArithmeticError):
            self.reports = []
            self.work += (effort["most_cells"] + effort["transient_steps"]) * self._step_work
        self.work += sum(map(self._work_of, self.reports))

    def _work_of(self, report: dict[str, Any]) -> float:
        solves = len(self.effort["rounds"]) or 1
        solving = report["cells"] * _CELL_WORK * solves + report["solving"] * _SOLVE_WORK
        return float(report["steps"] * self._step_work + solving)

    def _last_bins(self) -> dict[int, float]:
        """The importance of the last bin of each endless queue that is cut up to its extent."""
        return {
            axis.endless: max(report["importance"][number][-1] for report in self.reports)
            for number, axis in enumerate(self.axes if self.reports else ())
            if axis.endless is not None
            and axis.edges[-1] >= self._partitioner.extents[axis.endless] - 1
        }


def _question_of(problem: Problem) -> tuple[dict[str, Any], list[observables.Reward]]:
    """The kernel's `Question`, and the sums that must reach a level."""
    question = problem.question
    if question.kind in LONG_RUN_KINDS:
        ratio = observables.ratio_of(problem)
        rewards = [reward.measure for reward in ratio.rewards]
        return {"long_run": {"rewards": rewards, "base": ratio.base}}, ratio.rewards
    answers = {"overflow": "chance", "time_to_overflow": "mean_time"}
    passage = {
        "targets": list(question.targets),
        "level": question.level,
        "watched": observables.watched_nodes(problem),
        "start": question.start_law or "given",
        "answer": answers.get(question.kind, {"within": question.horizon}),
    }
    return {"passage": passage}, [observables.Reward(list(question.targets), question.level)]
