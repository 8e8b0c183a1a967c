"""A learned measure with splitting: any network, any start, any simulated question."""

from rareq._compiled.chain.compile import FEATURES
from rareq._compiled.features import F
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._estimation.plan import Plan
from rareq._methods.guided import habits, long_run, passage
from rareq._methods.guided.samplers import sampler
from rareq._model.base import Model

__all__ = ["SERVES", "Parameters", "objection", "plan", "sampler"]

_UNSERVED = {
    *(F.INFINITE_SERVERS, F.SPEEDS, F.BLOCKING, F.ABANDONMENT, F.POOLS),
    *(F.MAP, F.PHASE_TYPE_GAPS, F.BATCH, F.FLOWS),
}
SERVES = FEATURES - _UNSERVED | {
    *(F.ASKS_OVERFLOW, F.ASKS_OVERFLOW_WITHIN, F.ASKS_TAIL, F.ASKS_LOSS),
    *(F.ASKS_TIME_BETWEEN_OVERFLOWS, F.ASKS_MEAN_SOJOURN, F.STATIONARY_START),
}


class Parameters(Model):
    """There is nothing to tune."""


def objection(problem: Problem, parameters: Parameters) -> str | None:
    return None


def plan(problem: Problem, parameters: Parameters, control: Control) -> Plan:
    if problem.question.kind == "overflow_within":
        return passage.within(problem, control)
    if not problem.question.needs_steady_state:
        return passage.overflow(problem, control)
    seen = habits.observe(problem, control)
    ratio = long_run.ratio_of(problem, seen)
    return long_run.plan(problem, "guided", ratio, seen, control)
