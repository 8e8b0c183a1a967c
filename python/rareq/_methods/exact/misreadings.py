"""Notes on answers that are right, but easily taken for those to another question."""

import math

from rareq._compiled.problem import Problem
from rareq._core import Control, TooLarge
from rareq._estimation.plan import Plan, Solution
from rareq._estimation.quantity import LN10
from rareq._model.question import TimeToOverflow
from rareq._model.result import Notice

# Multiply-adds for the solve behind a note: about a twentieth of a second.
_BUDGET = 1e8
# The ratio of two times from which they differ much.
_MUCH = 10.0


def notes(problem: Problem, answer: Plan | Solution, control: Control) -> list[Notice]:
    question = problem.question
    if question.kind == "overflow_within" and question.stationary_start:
        message = (
            '"stationary" starts as a busy period begins, with nearly empty queues; for a window '
            'that opens at a typical moment, where overflow can be far likelier, use "steady_state"'
        )
        return [Notice(code="stationary_start", message=message)]
    if question.kind == "time_between_overflows" and not problem.chain_objection:
        why = _first_overflow(problem, answer, control)
        advice = "this is the mean time between overflows in the long run; ask time_to_overflow"
        return [Notice(code="first_overflow", message=f"{why}: {advice}")] if why else []
    return []


def _first_overflow(problem: Problem, answer: Plan | Solution, control: Control) -> str | None:
    """How the time to the first overflow differs from this answer, if by much."""
    from rareq._methods.exact.hitting import Hitting
    from rareq._theory import excursions

    between = answer.value.log10 if isinstance(answer, Solution) else None
    if between is not None:
        names = [problem.network.names[at] for at in problem.question.targets]
        asked = TimeToOverflow(kind="time_to_overflow", nodes=names, level=problem.question.level)
        try:
            solver = Hitting(Problem(problem.job.model_copy(update={"question": asked})))
            ratio = solver.bounds(control, _BUDGET).value / LN10 - between
        except TooLarge:
            pass
        else:
            if not math.log10(_MUCH) < abs(ratio) < math.inf:
                return None
            times = f"{10 ** abs(ratio):.2g}" if abs(ratio) < 300 else f"10^{abs(ratio):.0f}"
            way = "later" if ratio > 0 else "sooner"
            return f"from an empty network, the first overflow comes {times} times {way}"
    if excursions.trap_depth(problem.structure) > math.log(_MUCH**3):
        return "long queues can keep themselves long, so the first overflow may come far sooner"
    return None
