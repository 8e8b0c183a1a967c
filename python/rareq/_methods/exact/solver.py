"""A closed form where one applies, else a linear solve with bounds."""

from rareq._compiled.problem import Problem
from rareq._core import Control, TooLarge
from rareq._estimation.plan import Solution
from rareq._methods.exact import widening
from rareq._methods.exact.questions import question_of
from rareq._model.base import Model
from rareq._model.result import Notice
from rareq._theory import closed_forms


class Parameters(Model):
    """The exact solver has none."""


def objection(problem: Problem, parameters: Parameters) -> str | None:
    if closed_forms.find(problem):
        return None
    question = question_of(problem)
    return widening.excess(widening.first(question.region, question.event_cost), widening.MOST_WORK)


def plan(problem: Problem, parameters: Parameters, control: Control) -> Solution:
    return _solve(problem, control, widening.MOST_WORK)


def attempt(problem: Problem, control: Control, budget: float) -> Solution | None:
    """The answer, if a closed form applies or a solve fits `budget` multiply-adds."""
    try:
        return _solve(problem, control, min(budget, widening.MOST_WORK))
    except TooLarge:
        return None


def _solve(problem: Problem, control: Control, budget: float) -> Solution:
    if formula := closed_forms.find(problem):
        log = formula.evaluate(problem, control)
        error = closed_forms.rounding(problem, formula, log)
        low, high = log - error, log + error
        if problem.kind not in ("time_between_overflows", "mean_sojourn"):
            log, high = min(log, 0.0), min(high, 0.0)
        details = {"closed_form": formula.name, "bounds": "proved"}
        return Solution.of_log(log, low, high, method="exact", details=details)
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
