"""`exact` by a closed form."""

import math

from rareq._compiled.problem import Problem
from rareq._compiled.question import TIME_KINDS
from rareq._core import Control, TooLarge
from rareq._estimation.plan import Solution
from rareq._model.base import Model
from rareq._model.result import Notice
from rareq._theory.formulas import catalogue
from rareq._theory.formulas.logs import Formula

SERVES = catalogue.SERVES
# Bounds further apart than this get a note.
_WIDE = 1e-4


class Parameters(Model):
    """The exact methods have none."""


def objection(problem: Problem, parameters: Model) -> str | None:
    return None if catalogue.find(problem) else "no closed form applies"


def plan(problem: Problem, parameters: Model, control: Control) -> Solution:
    formula = catalogue.find(problem)
    assert formula, "there was no objection"
    return _solution(problem, formula, control)


def attempt(problem: Problem, control: Control, budget: float) -> Solution | None:
    """The answer, if a formula fits `budget` and is as accurate as the simulation would be."""
    formula = catalogue.find(problem)
    if not formula or formula.work > budget:
        return None
    try:
        solution = _solution(problem, formula, control)
    except TooLarge:
        return None
    is_sharp = _width(solution) <= 4 * (problem.job.stop.relative_error or 0.01)
    return solution if is_sharp or _width(solution) <= _WIDE else None


def _solution(problem: Problem, formula: Formula, control: Control) -> Solution:
    value, low, high, proved = formula.evaluate(control)
    if problem.question.kind not in TIME_KINDS:
        value, high = min(value, 0.0), min(high, 0.0)
    details = {"closed_form": formula.name, "bounds": "proved" if proved else "estimated"}
    solution = Solution.of_log(value, low, high, method="exact", details=details)
    if formula.approximation:
        solution.notes.append(Notice(code="approximation", message=formula.approximation))
    elif (width := _width(solution)) > _WIDE:
        message = f"the bounds agree to {width:.1g}, which is as close as this formula gets"
        solution.notes.append(Notice(code="wide_bounds", message=message))
    return solution


def _width(solution: Solution) -> float:
    """The logarithm of the upper bound over the lower."""
    bounds = solution.interval
    if not bounds or bounds.log10_low is None or bounds.log10_high is None:
        return 0.0
    return (bounds.log10_high - bounds.log10_low) * math.log(10)
