"""Answers that follow from the network's structure alone, whatever the method."""

import math

from rareq._compiled.features import F, unserved
from rareq._compiled.problem import Problem
from rareq._estimation.plan import Solution
from rareq._graphs import reachable

SERVES = frozenset(
    {
        *(F.SERVERS, F.CAPACITY, F.SLOWDOWN, F.MMPP, F.PHASE_TYPE_SERVICE),
        F.ASKS_OVERFLOW,
        F.ASKS_OVERFLOW_WITHIN,
        F.ASKS_TAIL,
        F.ASKS_LOSS,
        F.ASKS_TIME_BETWEEN_OVERFLOWS,
        F.STATIONARY_START,
    }
)


def trivial_answer(problem: Problem) -> Solution | None:
    """1 for a start at the level; 0, or an infinite wait, for an event that cannot happen."""
    if unserved(problem.features, SERVES):
        return None
    if problem.question.kind == "loss":
        ceilings = _ceilings(problem)
        capacities = [(at, problem.network.capacities[at]) for at in problem.question.targets]
        if all(size is None or ceilings[at] <= size for at, size in capacities):
            return _certain(0, "no job ever finds one of these nodes full")
    elif problem.question.kind in ("overflow", "overflow_within", "tail", "time_between_overflows"):
        if (
            sum(problem.question.start[at] for at in problem.question.targets)
            >= problem.question.level
        ):
            return _certain(1, "the start is at or above the level")
        ceilings = _ceilings(problem)
        sizes = [math.inf if size is None else size for size in problem.network.capacities]
        most = sum(min(ceilings[at], sizes[at]) for at in problem.question.targets)
        if most < problem.question.level:
            never = math.inf if problem.question.kind == "time_between_overflows" else 0
            return _certain(never, f"these nodes never hold more than {most:.0f} jobs")
    return None


def _certain(value: float, reason: str) -> Solution:
    return Solution.of(float(value), float(value), float(value), method="exact", reason=reason)


def _ceilings(problem: Problem) -> list[float]:
    """For each target, a length at which no job comes to it; infinity where none is in sight."""
    ceilings = [math.inf] * problem.network.size
    network = problem.structure
    for at in (at for at in problem.question.targets if not problem.network.arrival_rates[at]):
        feeders = [
            feeder for feeder in network.feeders[at] if problem.network.capacities[feeder] != 0
        ]
        fed_until = max((network.stop(f, at) for f in feeders if f in network.fed), default=0)
        ceilings[at] = max(problem.question.start[at], fed_until)
        # A feeder that gets no more jobs can still pass on those of the start.
        if any(problem.question.start) and (idle := [f for f in feeders if f not in network.fed]):
            stock = sum(
                problem.question.start[node] for node in reachable(network.feeders, idle) - {at}
            )
            stopped = max(ceilings[at], *(network.stop(feeder, at) for feeder in idle))
            ceilings[at] = min(ceilings[at] + stock, stopped)
    return ceilings
