"""Long-run questions, as the ratio of a reward to a base along one endless trajectory."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._estimation.plan import Plan
from rareq._methods.guided import samplers
from rareq._methods.guided.course import Course, watched_nodes
from rareq._methods.guided.habits import Habits
from rareq._methods.guided.teaching import Lesson, teach, wanted_error

# An event that fills this share of the steps needs no guide.
_COMMON_SHARE = 0.02
# With no state to return to, a run warms up and then measures for these many memories.
_WARM_UP = 12
_WINDOW = 40
_MIN_WINDOWS = 100
_MIN_CYCLES = 400
_MOST_LAUNCHES = 50
# Families in the fewest runs that may count.
_MIN_LAUNCHES = 1_000
# The way down from the level is walked by several copies, until a return has about the
# chance exp(−this).
_RETURN_COST = 4.0
_MOST_COPIES = 12


def measure(
    quantity: str, nodes: list[int], level: int = 0, watched: list[int] | None = None
) -> dict[str, Any]:
    """The kernel's `Measure`."""
    return {"quantity": quantity, "nodes": nodes, "level": level, "watched": watched or []}


@dataclass(frozen=True)
class Rarity:
    """A reward that is earned only after `nodes` have held `level` jobs; with none, reaching
    that level from home earns 1."""

    nodes: list[int]
    level: int
    reward: dict[str, Any] | None


@dataclass
class Ratio:
    base: dict[str, Any]
    # The reward, where it is read off the trajectory itself.
    common: dict[str, Any] | None = None
    rarities: list[Rarity] = field(default_factory=list)
    # These nodes must be empty at home and at the start of a run.
    empty: list[int] = field(default_factory=list)
    log_factor: float = 0.0
    inverse: bool = False


def ratio_of(problem: Problem, habits: Habits, guide_below: float = _COMMON_SHARE) -> Ratio:
    """An event gets a guide if it fills less than `guide_below` of the steps."""
    targets, level = list(problem.question.targets), problem.question.level
    time, everywhere = measure("time_above", []), list(range(problem.network.size))

    def is_rare(nodes: list[int], jobs: int) -> bool:
        return jobs > 0 and habits.share_at(nodes, jobs) < guide_below

    if problem.question.kind == "mean_sojourn":
        return Ratio(measure("admissions", []), measure("job_time", everywhere))
    if problem.question.kind == "loss":
        ratio = Ratio(measure("attempts", targets))
        if problem.question.per == "job":
            ratio = Ratio(time, log_factor=-math.log(problem.network.arrival_rates.sum()))
        sizes = {at: size for at in targets if (size := problem.network.capacities[at]) is not None}
        rare = [
            at
            for at, size in sizes.items()
            if problem.network.throughputs[at] and is_rare([at], size)
        ]
        ratio.rarities = [Rarity([at], sizes[at], measure("losses", [at])) for at in rare]
        if common := [at for at in sizes if at not in rare]:
            ratio.common = measure("losses", common)
        return ratio
    if problem.question.kind == "overflow":
        watched = watched_nodes(problem)
        ratio = Ratio(measure("awakenings", [], 0, watched), empty=watched)
        reward = measure("first_crossings", targets, level, watched)
    else:
        ratio = Ratio(time, inverse=problem.question.kind == "time_between_overflows")
        reward = measure("crossings" if ratio.inverse else "time_above", targets, level)
    if is_rare(targets, level):
        ratio.rarities = [Rarity(targets, level, reward)]
    else:
        ratio.common = reward
    return ratio


def plan(problem: Problem, method: str, ratio: Ratio, habits: Habits, control: Control) -> Plan:
    sorties = [
        _Sortie.learn(rarity, ratio, habits, control, 1 / len(ratio.rarities))
        for rarity in ratio.rarities
    ]
    family_work = sum(sortie.work for sortie in sorties)
    # The steps of the trunk for each family, which minimise variance × work.
    noise = max((sortie.trunk_noise / sortie.variance for sortie in sorties), default=0.0)
    balanced = math.sqrt(noise * family_work / samplers.PLAIN_STEP_WORK)

    if found := habits.anchor(ratio.empty):
        anchor, cycle = found
        warm_up, steps = 0, int(max(balanced, habits.memory, 200))
        run_steps = steps + cycle
        min_runs = int(max(min(_MIN_LAUNCHES * balanced / run_steps, _MIN_LAUNCHES), _MIN_CYCLES))
    else:
        anchor, warm_up = habits.states[-1].tolist(), int(_WARM_UP * habits.memory)
        steps = int(max(balanced, _WINDOW * habits.memory))
        run_steps, min_runs = steps, _MIN_WINDOWS
    # The fewest runs should not hold more families than the error that was asked for needs.
    needed = max((sortie.variance for sortie in sorties), default=0.0) / wanted_error(problem) ** 2
    families = min(run_steps / max(balanced, 1), needed / min_runs, _MOST_LAUNCHES)
    families = max(families, _MIN_LAUNCHES / min_runs)

    run_work = (warm_up + run_steps) * samplers.PLAIN_STEP_WORK + families * family_work
    cycles = {
        "anchor": anchor,
        "warm_up": warm_up,
        "steps": steps,
        "max_steps": int(1e7 + 100 * run_work / samplers.PLAIN_STEP_WORK),
        "base": ratio.base,
        "reward": ratio.common,
    }
    launches = [sortie.launch(run_steps / families) for sortie in sorties]
    lessons = [sortie.lesson for sortie in sorties]
    explains = problem.job.explain and len(lessons) == 1
    return Plan(
        method=method,
        data={"cycles": cycles, "launches": launches},
        log_factor=ratio.log_factor,
        ratio=True,
        inverse=ratio.inverse,
        chunk_runs=samplers.chunk_runs(run_work),
        min_runs=min_runs,
        spare_error=problem.job.stop.relative_error or 0.0,
        doubts=habits.doubts + [doubt for lesson in lessons for doubt in lesson.doubts][:1],
        details={"warm_up_steps": warm_up, "guides": [lesson.details for lesson in lessons]},
        typical_path=lessons[0].typical_path(control) if explains else None,
    )


@dataclass(frozen=True)
class _Sortie:
    """The families for one rarity: their guide, and forecasts of their cost and noise."""

    rarity: Rarity
    lesson: Lesson
    # The logarithm of the mean promise of a step of the trunk, and the relative variance
    # of that mean times the steps that it is taken over.
    log_promise: float
    trunk_noise: float

    @classmethod
    def learn(
        cls, rarity: Rarity, ratio: Ratio, habits: Habits, control: Control, share: float
    ) -> Self:
        home = habits.home(rarity.nodes, rarity.level - 1, ratio.empty)
        origins, home_share = habits.sample_of(home)
        course = Course(rarity.nodes, rarity.level, home, [origins])
        lesson = teach(habits.problem, course, control, share)
        promises = np.array(lesson.learner.guide.promises(origins.tolist()))
        mean = samplers.log_mean(promises)
        unevenness = math.exp(samplers.log_mean(2 * promises) - 2 * mean) if mean > -np.inf else 1.0
        noise = habits.noise_of(home) + 2 * unevenness / home_share
        return cls(rarity, lesson, mean + math.log(home_share), noise)

    @property
    def _descent(self) -> int:
        """How far below the level a return to it has become unlikely."""
        slope = -self.log_promise / self.rarity.level
        return math.ceil(_RETURN_COST / min(max(slope, 1e-9), _RETURN_COST / 2))

    @property
    def copies(self) -> int:
        """As many as cost about what the climb does."""
        learner, reward = self.lesson.learner, self.rarity.reward
        if reward is None or reward["quantity"] == "first_crossings":
            return 1
        dearness = 1 + learner.step_work / samplers.PLAIN_STEP_WORK
        return int(min(max(0.5 * dearness * self.rarity.level / self._descent, 1), _MOST_COPIES))

    @property
    def variance(self) -> float:
        return min(self.lesson.learner.variance, 100) + 0.1 + 1 / self.copies

    @property
    def work(self) -> float:
        """The climb, and the plain ways down."""
        learner = self.lesson.learner
        descents = 1 + (self.copies - 1) * min(self._descent / self.rarity.level, 1)
        return learner.showing.steps * (learner.step_work + descents * samplers.PLAIN_STEP_WORK)

    def launch(self, trunk_steps: float) -> dict[str, Any]:
        """One family in about `trunk_steps`."""
        reward = self.rarity.reward and {
            "measure": self.rarity.reward,
            "copies": self.copies,
            "checkpoint": max(self.rarity.level - self._descent, -1),
        }
        log_quota = self.log_promise + math.log(trunk_steps)
        return samplers.launch(self.lesson.learner, log_quota, reward)
