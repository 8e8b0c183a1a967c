"""Long-run questions, as the ratio of a reward to a base along one endless trajectory."""

import math
from dataclasses import dataclass, field
from typing import Any

from rareq._core import Control
from rareq._engine.plan import Plan
from rareq._guide import samplers
from rareq._guide.course import Course, watched_nodes
from rareq._guide.habits import Habits
from rareq._guide.teaching import Lesson, teach
from rareq._problem import Problem

# An event that fills this share of the steps needs no guide.
_COMMON_SHARE = 0.02
# With no state to return to, a run warms up and then measures for these many memories.
_WARM_UP = 12
_WINDOW = 40
_MIN_WINDOWS = 100
_MOST_LAUNCHES = 50
# Families in the fewest runs that may count.
_MIN_LAUNCHES = 1_000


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
    targets, level = list(problem.targets), problem.level
    time, everywhere = measure("time_above", []), list(range(problem.size))

    def is_rare(nodes: list[int], jobs: int) -> bool:
        return jobs > 0 and habits.share_at(nodes, jobs) < guide_below

    if problem.kind == "mean_sojourn":
        return Ratio(measure("admissions", []), measure("job_time", everywhere))
    if problem.kind == "loss":
        ratio = Ratio(measure("attempts", targets))
        if problem.per == "job":
            ratio = Ratio(time, log_factor=-math.log(problem.arrival_rates.sum()))
        sizes = {at: size for at in targets if (size := problem.capacities[at]) is not None}
        rare = [at for at, size in sizes.items() if problem.throughputs[at] and is_rare([at], size)]
        ratio.rarities = [Rarity([at], sizes[at], measure("losses", [at])) for at in rare]
        if common := [at for at in sizes if at not in rare]:
            ratio.common = measure("losses", common)
        return ratio
    if problem.kind == "overflow":
        watched = watched_nodes(problem)
        ratio = Ratio(measure("awakenings", [], 0, watched), empty=watched)
        reward = measure("first_crossings", targets, level, watched)
    else:
        ratio = Ratio(time, inverse=problem.kind == "time_between_overflows")
        reward = measure("crossings" if ratio.inverse else "time_above", targets, level)
    if is_rare(targets, level):
        ratio.rarities = [Rarity(targets, level, reward)]
    else:
        ratio.common = reward
    return ratio


def plan(problem: Problem, method: str, ratio: Ratio, habits: Habits, control: Control) -> Plan:
    lessons, home_shares = [], []
    for rarity in ratio.rarities:
        home = habits.home(rarity.nodes, rarity.level - 1, ratio.empty)
        origins, home_share = habits.sample_of(home)
        course = Course(rarity.nodes, rarity.level, home, [origins])
        lessons.append(teach(problem, course, control, 1 / len(ratio.rarities)))
        home_shares.append(home_share)
    family_work = sum(_family_work(lesson) for lesson in lessons)
    balanced = family_work / samplers.PLAIN_STEP_WORK / 2

    if found := habits.anchor(ratio.empty):
        anchor, cycle = found
        warm_up, steps = 0, int(max(balanced, habits.memory, 200))
        run_steps, min_runs = steps + cycle, _MIN_LAUNCHES
    else:
        anchor, warm_up = habits.states[-1].tolist(), int(_WARM_UP * habits.memory)
        steps = int(max(balanced, _WINDOW * habits.memory))
        run_steps, min_runs = steps, _MIN_WINDOWS
    families = min(max(run_steps / max(balanced, 1), _MIN_LAUNCHES / min_runs), _MOST_LAUNCHES)
    launches = []
    for lesson, rarity, home_share in zip(lessons, ratio.rarities, home_shares, strict=True):
        origins = lesson.learner.course.origins[0].tolist()
        promise = samplers.log_mean(lesson.learner.guide.promises(origins))
        log_quota = promise + math.log(run_steps * home_share / families)
        launches.append(samplers.launch(lesson.learner, log_quota, rarity.reward))

    run_work = (warm_up + run_steps) * samplers.PLAIN_STEP_WORK + families * family_work
    cycles = {
        "anchor": anchor,
        "warm_up": warm_up,
        "steps": steps,
        "max_steps": int(1e7 + 100 * run_work / samplers.PLAIN_STEP_WORK),
        "base": ratio.base,
        "reward": ratio.common,
    }
    explains = problem.job.explain and len(lessons) == 1
    return Plan(
        method=method,
        data={"cycles": cycles, "launches": launches},
        log_factor=ratio.log_factor,
        ratio=True,
        inverse=ratio.inverse,
        chunk_runs=samplers.chunk_runs(run_work),
        min_runs=min_runs,
        doubts=habits.doubts + [doubt for lesson in lessons for doubt in lesson.doubts][:1],
        details={"warm_up_steps": warm_up, "guides": [lesson.details for lesson in lessons]},
        typical_path=lessons[0].typical_path(control) if explains else None,
    )


def _family_work(lesson: Lesson) -> float:
    """The climb, and the plain way home."""
    learner = lesson.learner
    return learner.showing.steps * (learner.step_work + samplers.PLAIN_STEP_WORK)
