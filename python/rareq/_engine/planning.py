"""From a job to a solution or a frozen plan."""

import importlib
import secrets
from typing import NoReturn

from rareq import _methods
from rareq._compiled.problem import Problem
from rareq._core import Control, TooLarge, walk
from rareq._errors import InvalidJob
from rareq._estimation.pilot import pilot
from rareq._estimation.plan import Plan, Solution
from rareq._model.job import Job
from rareq._theory.trivial import evident_answer

# Each is answered by `answer(problem, control) -> Solution` in its module of `_questions`.
_THEORY_KINDS = ("decay", "stability")
_PLAIN_TRANSITIONS = 50_000


def examine(job: Job) -> Problem:
    """Refuse, quickly, a single question that cannot be answered as asked."""
    problem = Problem(job)
    name, parameters = _methods.requested(job)
    if problem.kind in _THEORY_KINDS:
        if name not in ("auto", "exact"):
            detail = f"{name} does not answer {problem.kind}; methods that apply: auto, exact"
            raise InvalidJob.at(("method",), "method_not_applicable", detail)
        return problem
    if problem.needs_steady_state:
        from rareq._theory.steady_state import require_steady_state

        require_steady_state(problem)
    if not evident_answer(problem) and (why := _methods.load(name).objection(problem, parameters)):
        _refuse_method(problem, name, why)
    return problem


def _refuse_method(problem: Problem, name: str, why: str) -> NoReturn:
    others = ", ".join(other for other in _methods.applicable(problem) if other != name)
    detail = f"{name} does not apply: {why}; methods that apply: {others}"
    raise InvalidJob.at(("method",), "method_not_applicable", detail) from None


def prepare(job: Job, control: Control) -> Plan | Solution:
    """Solve the job, or do all that comes before its runs."""
    problem = examine(job)
    if problem.kind in _THEORY_KINDS:
        question = importlib.import_module(f"rareq._questions.{problem.kind}")
        answer: Solution = question.answer(problem, control)
        return answer
    if evident := evident_answer(problem):
        return evident
    name, parameters = _methods.requested(job)
    try:
        plan = _methods.load(name).plan(problem, parameters, control)
    except TooLarge as error:
        _refuse_method(problem, name, str(error))
    if plan.decay_rate is None:
        from rareq._theory.decay import known_rate

        plan.decay_rate = known_rate(problem)
    if job.explain and plan.typical_path is None:
        from rareq._methods.guided.explain import typical_path

        plan.typical_path = typical_path(problem, control)
    if isinstance(plan, Plan):
        plan.identity = secrets.token_hex(16)
        if not plan.chunk_runs:
            sampler = _methods.load(plan.method).sampler(problem, plan)
            tally = pilot(sampler, problem.seed, plan.chunk_transitions // 4, control)
            per_run = max(tally.transitions / tally.runs, 1)
            plan.chunk_runs = max(int(plan.chunk_transitions / per_run), 1)
        if plan.plain_transitions is None and plan.method != "monte_carlo":
            plan.plain_transitions = _plain_transitions(problem, control)
    return plan


def _plain_transitions(problem: Problem, control: Control) -> float | None:
    """The mean length of a plain run, where such runs are short enough to measure in passing."""
    if problem.kind != "overflow" or problem.stationary_start or problem.size > 8:
        return None
    walker = walk.Walker(
        walk.plain(problem.chain, problem.goal, list(problem.start)), _PLAIN_TRANSITIONS
    )
    tally = pilot(walker, problem.seed, _PLAIN_TRANSITIONS, control)
    return None if tally.cut else tally.transitions / tally.runs
