"""First-passage questions: overflow before the network empties, or within a horizon."""

import dataclasses
import math
from typing import Any

import numpy as np

from rareq._compiled.problem import Problem
from rareq._core import Control, steady
from rareq._estimation.plan import PILOT_STREAMS, Plan
from rareq._methods.guided import long_run, samplers
from rareq._methods.guided.course import Course, Region, States, until_region, watched_nodes
from rareq._methods.guided.habits import Habits, observe
from rareq._methods.guided.teaching import Lesson, teach, wanted_error
from rareq._model.base import listing
from rareq._model.result import Notice
from rareq._theory import drift

# A run that needs more steps than this, and than a thousand typical runs, is cut and reported.
MAX_STEPS = 10_000_000
_START_DRAWS = 200
# A network that is empty at fewer of its steps has busy cycles too long to guide as a whole.
_SELDOM_EMPTY = 5e-4
_MOST_LAUNCHES = 50
# A stationary start waits this many times the slowest source's memory.
_SOURCE_MEMORIES = 15
# Overflows count as a Poisson stream where that errs by this share of the wanted error.
_POISSON_SHARE = 0.1


def unstable_nodes(problem: Problem, control: Control) -> list[int]:
    """Nodes whose queues provably grow without end."""
    network = problem.structure
    load = drift.overloaded(network, control)
    return drift.deadlocked(network) or (list(load.nodes) if load else [])


def trunk(problem: Problem, max_steps: float) -> dict[str, Any]:
    """The kernel's `PassagePlan`."""
    is_timed = problem.question.kind == "overflow_within"
    awakenings = _awakenings(problem) if problem.question.stationary_start else 0
    return {
        "lengths": list(problem.question.start),
        "awakenings": awakenings,
        "targets": list(problem.question.targets),
        "level": problem.question.level,
        "watched": [] if is_timed else watched_nodes(problem),
        "horizon": problem.question.horizon if is_timed else None,
        "max_steps": int(max_steps),
    }


def _awakenings(problem: Problem) -> int:
    """How many busy cycles to let pass, so that the sources' phases are those of a typical one."""
    memories = [0.0]
    for switches in (each.switch_rates for each in problem.declared.environments):
        if len(switches) > 1:
            rates = np.linalg.eigvals(np.diag(switches.sum(axis=1)) - switches).real
            memories.append(float(f"{1 / np.sort(rates)[1]:.3g}"))
    arrivals = _SOURCE_MEMORIES * max(memories) * problem.network.arrival_rates.sum()
    return 1 + int(min(arrivals, 1e15)) + 20 * (len(memories) > 1)


def overflow(problem: Problem, control: Control) -> Plan:
    targets, doubts = list(problem.question.targets), []
    if problem.question.until == "network_empty":
        unstable = unstable_nodes(problem, control)
        if not set(unstable) <= set(targets):
            doubts.append(_may_never_end(problem, unstable))
        if not unstable and _may_seldom_empty(problem):
            habits = observe(problem, control)
            if habits.share_at(list(range(problem.network.size)), 1) > 1 - _SELDOM_EMPTY:
                return _long_cycles(problem, habits, control)
    course = Course(
        targets, problem.question.level, until_region(problem), [_starts(problem)], lingers=True
    )
    lesson = teach(problem, course, control)
    steps = lesson.learner.showing.steps
    data = {"roots": lesson.learner.frozen(), "max_steps": int(max(MAX_STEPS, 1_000 * steps))}
    return _plan(lesson, data, steps * lesson.learner.step_work, 1, doubts, control)


def within(problem: Problem, control: Control) -> Plan:
    targets, everywhere = list(problem.question.targets), list(range(problem.network.size))
    starts = _starts(problem)
    trunk_steps = problem.question.horizon * float(
        problem.network.arrival_rates.sum() + problem.network.throughputs.sum()
    )
    habits = None if unstable_nodes(problem, control) else observe(problem, control)
    if habits is None or habits.restless:
        home = Region([(targets, 0)], [(at, 0) for at in everywhere])
        visits, share = np.zeros_like(starts[:1]), 0.0
    else:
        home = habits.home(targets, problem.question.level - 1, [])
        visits, share = habits.sample_of(home)
        if home.contains(starts).any() and (poisson := _poisson(habits, trunk_steps, control)):
            return poisson
    origins = [starts] if np.array_equal(starts, visits) else [starts, visits]
    course = Course(
        targets, problem.question.level, home, origins, horizon=problem.question.horizon
    )
    lesson = teach(problem, course, control)
    # Later visits home have less time left, and so count for less.
    leeway = lesson.learner.discount * problem.question.horizon
    return _launched(lesson, trunk_steps, share * trunk_steps / leeway, leeway, [], control)


def _poisson(habits: Habits, trunk_steps: float, control: Control) -> Plan | None:
    """Over a horizon that dwarfs one overflow and the network's memory, the chance of none is
    exp(−rate · horizon), whatever the length of that horizon."""
    problem, targets = habits.problem, list(habits.problem.question.targets)
    negligible = trunk_steps * _POISSON_SHARE * wanted_error(problem)
    if (
        habits.memory + problem.question.level > negligible
        or habits.share_at(targets, problem.question.level) > 1e-3
    ):
        return None
    rarity = long_run.Rarity(targets, problem.question.level, None)
    ratio = long_run.Ratio(long_run.measure("time_above", []), rarities=[rarity])
    ratio.log_factor = math.log(problem.question.horizon)
    plan = long_run.plan(problem, "guided", ratio, habits, control)
    assert plan.details is not None
    if plan.details["guides"][0]["steps"] + habits.memory > negligible:
        return None
    return dataclasses.replace(plan, poisson=True)


def _long_cycles(problem: Problem, habits: Habits, control: Control) -> Plan:
    """Plain busy cycles, with families launched wherever the queues are short."""
    targets = list(problem.question.targets)
    home = habits.home(targets, problem.question.level - 1, [])
    # Home must contain the empty network in every phase.
    home = dataclasses.replace(home, barred=[])
    visits, share = habits.sample_of(home)
    course = Course(targets, problem.question.level, home, [_starts(problem), visits])
    lesson = teach(problem, course, control)
    log_cycle = -np.log1p(-problem.network.loads.clip(max=0.999)).sum()
    cycle = math.exp(min(max(log_cycle, -math.log(_SELDOM_EMPTY)), math.log(MAX_STEPS)))
    plan = _launched(lesson, cycle, share * cycle, 0.0, habits.doubts, control)
    message = (
        "the network seldom empties, so one busy cycle is long, slow to simulate, and says "
        'little about the buffer: consider tail, or "until": "nodes_empty"'
    )
    plan.notes.append(Notice(code="rarely_empties", message=message))
    return plan


def _launched(
    lesson: Lesson,
    trunk_steps: float,
    visits: float,
    leeway: float,
    doubts: list[Notice],
    control: Control,
) -> Plan:
    """A trunk of about `trunk_steps`, whose start and `visits` home share the families."""
    learner, problem = lesson.learner, lesson.learner.problem
    first, later = (
        samplers.log_mean(learner.guide.promises(learner.course.origins[group].tolist()))
        for group in (0, -1)
    )
    log_total = leeway + float(np.logaddexp(first, later + math.log(max(visits, 1e-9))))
    family_work = learner.showing.steps * learner.step_work
    trunk_work = min(trunk_steps, MAX_STEPS) * samplers.PLAIN_STEP_WORK
    families = min(max(trunk_work / family_work, 2), _MOST_LAUNCHES)
    max_steps = max(MAX_STEPS, 1_000 * learner.showing.steps) + 10 * min(trunk_steps, MAX_STEPS)
    data = {
        "passage": trunk(problem, max_steps),
        "launches": [samplers.launch(learner, log_total - math.log(families), None)],
    }
    plan = _plan(lesson, data, trunk_work + families * family_work, families, doubts, control)
    if problem.question.kind == "overflow_within":
        plan.min_runs = int(max(2 * plan.min_runs / families, 100))
    return plan


def _plan(
    lesson: Lesson,
    data: dict[str, Any],
    run_work: float,
    families: float,
    doubts: list[Notice],
    control: Control,
) -> Plan:
    return Plan(
        method="guided",
        data=data,
        chunk_runs=samplers.chunk_runs(run_work),
        least_variance=lesson.least_variance / families,
        spare_error=lesson.learner.problem.job.stop.relative_error or 0.0,
        doubts=doubts + lesson.doubts,
        details={"guides": [lesson.details]},
        typical_path=lesson.typical_path(control) if lesson.learner.problem.job.explain else None,
    )


def _starts(problem: Problem) -> States:
    """The start, or where it has phases, draws of it."""
    draws = range(1 if problem.network.is_exponential else _START_DRAWS)
    chain, lengths, control = problem.chain, list(problem.question.start), Control()
    streams = [(problem.seed, PILOT_STREAMS + 2**40 + draw) for draw in draws]
    return np.array([steady.trajectory(chain, lengths, 1, 1, each, control) for each in streams])


def _may_seldom_empty(problem: Problem) -> bool:
    """A quick screen, by the chance of emptiness that product form would give."""
    offered = problem.network.loads * problem.network.servers
    idle = np.where(
        problem.network.loads < 1, np.exp(-offered) * (1 - problem.network.loads) ** 0.5, 0.0
    )
    return bool(idle.prod() < 0.05 or problem.network.rules)


def _may_never_end(problem: Problem, unstable: list[int]) -> Notice:
    message = (
        f"the queues of {listing(problem.network.names[at] for at in unstable)} "
        "can grow without end, and "
        "a busy cycle that never ends may overflow at any later time, which a guide does not "
        'see; try the method "exact", or ask overflow_within or "until": "nodes_empty"'
    )
    return Notice(code="unstable", message=message)
