"""From a job to a solution or a frozen plan."""

import importlib
import secrets
from collections.abc import Sequence
from types import ModuleType
from typing import Any

from rareq._compiled.features import unserved
from rareq._compiled.problem import Problem
from rareq._core import Control, walk
from rareq._engine import choice
from rareq._errors import InvalidJob
from rareq._estimation.pilot import pilot
from rareq._estimation.plan import Plan, Solution
from rareq._methods import catalogue
from rareq._model.job import Job
from rareq._theory.trivial import trivial_answer

# Each is answered by its module of `_theory`, which has `SERVES` and `answer(problem, control)`.
_THEORY_KINDS = ("decay", "stability")
_PLAIN_TRANSITIONS = 50_000


def examine(job: Job) -> Problem:
    """Refuse, quickly, a single question that cannot be answered as asked.

    Returns the problem that its method works on.
    """
    problem = Problem(job)
    name, kind = choice.requested(job)[0], problem.question.kind
    if kind in _THEORY_KINDS:
        if name not in ("auto", "exact"):
            detail = f"{name} does not answer {kind}; methods that apply: auto, exact"
            raise InvalidJob.at(("method",), "method_not_applicable", detail)
        if why := unserved(problem.features, _theory(problem).SERVES):
            detail = f"{kind} cannot be asked of this network: {why}"
            raise InvalidJob.at(("question", "kind"), "method_not_applicable", detail)
        return problem
    if problem.question.needs_steady_state:
        from rareq._theory import flow_stability, steady_state

        (steady_state if problem.has_structure else flow_stability).require_steady_state(problem)
        flow_stability.require_deliveries(problem)
    part = choice.problem_of(problem)
    if not trivial_answer(part):
        choice.require_applicable(part, whole=problem)
    return part


def _theory(problem: Problem) -> ModuleType:
    kind = problem.question.kind
    theory = importlib.import_module(f"rareq._theory.{kind}")
    if kind == "stability" and not problem.has_structure:
        return importlib.import_module("rareq._theory.flow_stability")
    return theory


def _guided_applies(problem: Problem) -> bool:
    return not catalogue.objection("guided", problem, catalogue.parameters_of("guided")())


def prepare(
    job: Job,
    control: Control,
    examined: Problem | None = None,
    precedents: Sequence[dict[str, Any]] = (),
) -> Plan | Solution:
    """Solve the job, or do all that comes before its runs.

    `examined` is what `examine` gave, if it has run in this process. A server admits a job
    unexamined where that is costly, and the parts of a study are first seen here.
    """
    problem = examined or examine(job)
    if problem.question.kind in _THEORY_KINDS:
        answer: Solution = _theory(problem).answer(problem, control)
        return answer
    if trivial := trivial_answer(problem):
        return trivial
    problem.precedents = precedents
    plan = choice.plan(problem, control)
    if plan.decay_rate is None:
        from rareq._theory.decay import known_rate

        plan.decay_rate = known_rate(problem)
    if problem.question.needs_steady_state and not problem.has_structure:
        from rareq._theory import flow_stability

        plan.doubts += flow_stability.doubts(problem)
    if problem.question.needs_steady_state:
        from rareq._methods.exact import misreadings

        plan.notes += misreadings.notes(problem, plan, control)
    if job.explain and plan.typical_path is None and _guided_applies(problem):
        from rareq._methods.guided.explain import typical_path

        plan.typical_path = typical_path(problem, control)
    if isinstance(plan, Plan):
        plan.identity = secrets.token_hex(16)
        if not plan.chunk_runs:
            sampler = catalogue.sampler(problem, plan)
            tally = pilot(sampler, problem.seed, plan.chunk_transitions // 4, control)
            per_run = max(tally.transitions / tally.runs, 1)
            plan.chunk_runs = max(int(plan.chunk_transitions / per_run), 1)
        if plan.plain_transitions is None and plan.method != "monte_carlo":
            plan.plain_transitions = _plain_transitions(problem, control)
    return plan


def _plain_transitions(problem: Problem, control: Control) -> float | None:
    """The mean length of a plain run, where such runs are short enough to measure in passing."""
    if (
        problem.question.kind != "overflow"
        or problem.question.stationary_start
        or problem.network.size > 8
        or problem.chain_objection
    ):
        return None
    walker = walk.Walker(
        walk.plain(problem.chain, problem.question.goal, list(problem.question.start)),
        _PLAIN_TRANSITIONS,
    )
    tally = pilot(walker, problem.seed, _PLAIN_TRANSITIONS, control)
    return None if tally.cut else tally.transitions / tally.runs
