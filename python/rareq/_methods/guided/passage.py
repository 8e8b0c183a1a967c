"""First-passage questions: overflow before the network empties or within a horizon, and the
mean time until it comes."""

import dataclasses
import math
from typing import Any

import numpy as np

from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._estimation.plan import Plan
from rareq._methods.guided import long_run
from rareq._methods.guided.first_passage import (
    FirstPassage,
    Origins,
    Region,
    recurrence_set,
    until_region,
)
from rareq._methods.guided.settings import LAUNCHING
from rareq._methods.guided.training import Trained, Trainer
from rareq._methods.nominal import paths
from rareq._methods.nominal.observables import TIME, Ratio, Reward
from rareq._methods.nominal.paths import MAX_STEPS, PLAIN_STEP_WORK
from rareq._model.base import listing
from rareq._model.result import Notice
from rareq._theory import drift

_RARELY_EMPTIES = Notice(
    code="rarely_empties",
    message="the network seldom empties, so one busy cycle is long, slow to simulate, and says "
    'little about the buffer: consider tail, or "until": "nodes_empty"',
)


def overflow(trainer: Trainer) -> Plan:
    problem, doubts = trainer.problem, []
    goal = _goal(problem)
    if problem.question.until == "network_empty":
        unstable = _unstable_nodes(problem, trainer.control)
        if not set(unstable) <= set(goal.nodes):
            doubts.append(_may_never_end(problem, unstable))
        if not unstable and (_idle_share(problem) < 0.05 or problem.structure.rules):
            busy = trainer.pilot.share_at(list(range(problem.network.size)), 1)
            if 1 - busy < LAUNCHING.seldom_empty:
                return _long_cycles(trainer)
    origins = [Origins.of_start(problem)]
    passage = FirstPassage(goal.nodes, goal.level, until_region(problem), origins, lingers=True)
    trained = trainer.train(passage, is_moot=bool(doubts))
    steps = trained.learner.diagnostics.steps
    data = {"roots": trained.learner.frozen(), "max_steps": int(max(MAX_STEPS, 1_000 * steps))}
    return _plan(trainer, trained, data, steps * trained.learner.step_work, 1, doubts)


def notes(problem: Problem) -> list[Notice]:
    """On the question itself, for a plan that has made no pilot run."""
    is_cycle = problem.question.kind == "overflow" and problem.question.until == "network_empty"
    is_stable = problem.network.loads.max() < 1
    return [_RARELY_EMPTIES] * bool(
        is_cycle and is_stable and _idle_share(problem) < LAUNCHING.seldom_empty
    )


def within(trainer: Trainer) -> Plan:
    problem, question = trainer.problem, trainer.problem.question
    goal, starts = _goal(problem), Origins.of_start(problem)
    flow = problem.structure.arrival_rates.sum() + problem.network.throughputs.sum()
    path_steps = question.horizon * float(flow)
    has_settled = not (_unstable_nodes(problem, trainer.control) or trainer.pilot.unsettled)
    if has_settled:
        rate = Ratio(TIME, [goal], log_factor=math.log(question.horizon))
        if poisson := _as_poisson(trainer, rate, path_steps):
            return dataclasses.replace(poisson, poisson=True)
    if question.start_law == "steady_state":
        return long_run.plan(
            trainer, Ratio(TIME, [dataclasses.replace(goal, window=question.horizon)])
        )
    if has_settled:
        recurrence = recurrence_set(trainer.pilot, goal)
        visits, share = Origins.of_visits(trainer.pilot, recurrence)
    else:
        recurrence = Region([(goal.nodes, 0)], [(at, 0) for at in range(problem.network.size)])
        visits, share = Origins.even(np.zeros_like(starts.states[:1])), 0.0
    origins = [starts] if np.array_equal(starts.states, visits.states) else [starts, visits]
    trained = trainer.train(
        FirstPassage(goal.nodes, goal.level, recurrence, origins, horizon=question.horizon)
    )
    # Later visits to the recurrence set have less time left, and so count for less.
    leeway = trained.learner.discount * question.horizon
    plan = _launched(trainer, trained, path_steps, share * path_steps, leeway)
    if question.start_law:
        plan.doubts += trainer.pilot.doubts
    return plan


def mean_time(trainer: Trainer) -> Plan:
    """The reciprocal of the rate of excursions that overflow, or else plain runs."""
    problem = trainer.problem
    has_settled = not (_unstable_nodes(problem, trainer.control) or trainer.pilot.unsettled)
    if has_settled and (plan := _as_poisson(trainer, Ratio(TIME, [_goal(problem)], inverse=True))):
        return plan
    pilot = trainer.pilot if problem.question.start_law else None
    return Plan(
        method="guided",
        data={"passage": paths.passage(problem, MAX_STEPS, pilot), "launches": []},
        chunk_runs=4,
        doubts=pilot.doubts if pilot else [],
        details={"guides": []},
    )


def _as_poisson(trainer: Trainer, ratio: Ratio, wait: float = math.inf) -> Plan | None:
    """A plan for the rate of excursions that overflow, if they are as good as a Poisson stream:
    the start is forgotten, and one overflow is over, in a tiny part of the `wait` in steps.
    With no wait given, it is the one for an overflow."""
    problem, pilot, (goal,) = trainer.problem, trainer.pilot, ratio.rewards
    share = LAUNCHING.poisson_error * trainer.error
    is_usual = recurrence_set(pilot, goal).contains(Origins.of_start(problem).states).any()
    is_rare = pilot.share_at(goal.nodes, goal.level) <= LAUNCHING.poisson_rarity
    if (
        not (is_rare and (is_usual or problem.question.start_law))
        or pilot.autocorrelation + goal.level > share * wait
    ):
        return None
    plan = long_run.plan(trainer, ratio)
    assert plan.details is not None
    (guide,) = plan.details["guides"]
    if math.isinf(wait):
        wait = 10 ** min(-guide["log10_per_step"], 100)
    return plan if guide["steps"] + pilot.autocorrelation <= share * wait else None


def _long_cycles(trainer: Trainer) -> Plan:
    """Plain busy cycles, with trees launched wherever the queues are short."""
    problem, goal = trainer.problem, _goal(trainer.problem)
    # The recurrence set must contain the empty network in every phase.
    recurrence = dataclasses.replace(recurrence_set(trainer.pilot, goal), barred=[])
    visits, share = Origins.of_visits(trainer.pilot, recurrence)
    origins = [Origins.of_start(problem), visits]
    trained = trainer.train(FirstPassage(goal.nodes, goal.level, recurrence, origins))
    log_cycle = -np.log1p(-problem.network.loads.clip(max=0.999)).sum()
    cycle = math.exp(min(max(log_cycle, -math.log(LAUNCHING.seldom_empty)), math.log(MAX_STEPS)))
    plan = _launched(trainer, trained, cycle, share * cycle, 0.0)
    return dataclasses.replace(
        plan, doubts=trainer.pilot.doubts + plan.doubts, notes=[_RARELY_EMPTIES]
    )


def _launched(
    trainer: Trainer, trained: Trained, path_steps: float, visits: float, leeway: float
) -> Plan:
    """A nominal path of about `path_steps`, whose start and `visits` to the recurrence set share
    the trees. `leeway` is the discount times the horizon."""
    learner, problem = trained.learner, trainer.problem
    groups = learner.passage.origins[0], learner.passage.origins[-1]
    first, later = (each.log_mean(learner.lookaheads(each)) for each in groups)
    log_visits = math.log(max(visits / (leeway or 1), 1e-9))
    log_total = leeway + float(np.logaddexp(first, later + log_visits))
    tree_work = learner.diagnostics.steps * learner.step_work
    path_work = min(path_steps, MAX_STEPS) * PLAIN_STEP_WORK
    trees = min(max(path_work / tree_work, 2), LAUNCHING.most_trees)
    max_steps = max(MAX_STEPS, 1_000 * learner.diagnostics.steps) + 10 * min(path_steps, MAX_STEPS)
    data = {
        "passage": paths.passage(problem, max_steps),
        "launches": [trained.launch(log_total - math.log(trees), trees / (1 + visits), "one")],
    }
    plan = _plan(trainer, trained, data, path_work + trees * tree_work, trees, [])
    if problem.question.kind == "overflow_within":
        plan.min_runs = int(max(2 * plan.min_runs / trees, 100))
    return plan


def _plan(
    trainer: Trainer,
    trained: Trained,
    data: dict[str, Any],
    run_work: float,
    trees: float,
    doubts: list[Notice],
) -> Plan:
    return Plan(
        method="guided",
        data=data,
        chunk_runs=paths.chunk_runs(run_work),
        least_variance=trained.least_variance / trees,
        doubts=doubts + trained.doubts,
        details={"guides": [trained.details]},
        typical_path=trained.typical_path(trainer.control),
        precedents=trained.precedents,
    )


def _goal(problem: Problem) -> Reward:
    return Reward(list(problem.question.targets), problem.question.level)


def _unstable_nodes(problem: Problem, control: Control) -> list[int]:
    """Nodes whose queues provably grow without end."""
    load = drift.overloaded(problem.structure, control)
    return drift.deadlocked(problem.structure) or (list(load.nodes) if load else [])


def _idle_share(problem: Problem) -> float:
    """Roughly the chance of emptiness that product form would give."""
    loads = problem.network.loads.clip(max=1)
    offered = problem.network.throughputs / problem.network.service_rates
    return float((np.exp(-offered) * np.sqrt(1 - loads)).prod())


def _may_never_end(problem: Problem, unstable: list[int]) -> Notice:
    message = (
        f"the queues of {listing(problem.network.names[at] for at in unstable)} can grow without "
        "end, and a busy cycle that never ends may overflow at any later time, which a guide does "
        'not see; ask overflow_within, or "until": "nodes_empty"'
    )
    return Notice(code="unstable", message=message)
