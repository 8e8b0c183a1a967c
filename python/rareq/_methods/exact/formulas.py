"""`exact` by a closed form."""

from rareq._compiled.features import F
from rareq._compiled.problem import Problem
from rareq._compiled.question import TIME_KINDS
from rareq._core import Control
from rareq._estimation.plan import Solution
from rareq._model.base import Model
from rareq._theory import closed_forms

# Where a feature is not part of a formula, the formula holds if its nodes cannot matter.
SERVES = frozenset(
    {
        *(F.SERVERS, F.CAPACITY, F.SLOWDOWN, F.MMPP, F.PHASE_TYPE_SERVICE, F.STATIONARY_START),
        *(F.ASKS_OVERFLOW, F.ASKS_TAIL, F.ASKS_LOSS, F.ASKS_TIME_BETWEEN_OVERFLOWS),
        F.ASKS_MEAN_SOJOURN,
    }
)


class Parameters(Model):
    """The exact methods have none."""


def objection(problem: Problem, parameters: Model) -> str | None:
    return None if closed_forms.find(problem) else "no closed form applies"


def plan(problem: Problem, parameters: Model, control: Control) -> Solution:
    formula = closed_forms.find(problem)
    assert formula, "there was no objection"
    log = formula.evaluate(problem, control)
    error = closed_forms.rounding(problem, formula, log)
    low, high = log - error, log + error
    if problem.question.kind not in TIME_KINDS:
        log, high = min(log, 0.0), min(high, 0.0)
    details = {"closed_form": formula.name, "bounds": "proved"}
    return Solution.of_log(log, low, high, method="exact", details=details)
