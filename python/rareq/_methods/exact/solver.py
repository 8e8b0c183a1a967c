"""`exact` by a linear solve of the chain, with bounds."""

from rareq._compiled.chain.compile import FEATURES
from rareq._compiled.features import F
from rareq._compiled.problem import Problem
from rareq._core import Control, TooLarge
from rareq._estimation.plan import Solution
from rareq._methods.exact.questions import question_of
from rareq._model.base import Model
from rareq._model.result import Notice
from rareq._theory import widening

SERVES = FEATURES | {
    *(F.ASKS_OVERFLOW, F.ASKS_OVERFLOW_WITHIN, F.ASKS_TAIL, F.ASKS_LOSS),
    *(F.ASKS_TIME_BETWEEN_OVERFLOWS, F.ASKS_MEAN_SOJOURN, F.ASKS_PAUSED, F.ASKS_TIME_TO_OVERFLOW),
    *(F.BY_FLOW, F.BY_CAUSE, F.STATIONARY_START, F.STEADY_START, F.START_PHASES),
}


def objection(problem: Problem, parameters: Model) -> str | None:
    try:
        question = question_of(problem)
        region = widening.first(question.region, question.event_cost)
    except TooLarge as error:
        return str(error)
    return widening.excess(region, widening.MOST_WORK) or problem.chain_objection


def plan(problem: Problem, parameters: Model, control: Control) -> Solution:
    return _solve(problem, control, widening.MOST_WORK)


def attempt(problem: Problem, control: Control, budget: float) -> Solution | None:
    """The answer, if a solve fits `budget` multiply-adds."""
    try:
        return _solve(problem, control, min(budget, widening.MOST_WORK))
    except TooLarge:
        return None


def _solve(problem: Problem, control: Control, budget: float) -> Solution:
    bounds = question_of(problem).bounds(control, budget)
    notes = []
    if (width := bounds.high - bounds.low) > widening.TOLERANCE:
        message = (
            f"the bounds agree to {width:.1g} rather than {widening.TOLERANCE:g}, "
            "which is as close as a solve of this size gets"
        )
        notes.append(Notice(code="wide_bounds", message=message))
    details = {
        "states": bounds.solved["states"],
        "bounds": "proved" if bounds.proved else "estimated",
    }
    return Solution.of_log(
        bounds.value, bounds.low, bounds.high, method="exact", notes=notes, details=details
    )
