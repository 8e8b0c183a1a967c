"""Answers that follow from the network's structure alone, whatever the method."""

import math

from rareq._compiled.chain.structure import Network
from rareq._compiled.problem import Problem
from rareq._estimation.plan import Solution
from rareq._graphs import reachable


def evident_answer(problem: Problem) -> Solution | None:
    """1 for a start at the level; 0, or an infinite wait, for an event that cannot happen."""
    if problem.kind == "loss":
        ceilings = _ceilings(problem)
        capacities = [(at, problem.capacities[at]) for at in problem.targets]
        if all(size is None or ceilings[at] <= size for at, size in capacities):
            return _certain(0, "no job ever finds one of these nodes full")
    elif problem.kind in ("overflow", "overflow_within", "tail", "time_between_overflows"):
        if sum(problem.start[at] for at in problem.targets) >= problem.level:
            return _certain(1, "the start is at or above the level")
        ceilings = _ceilings(problem)
        sizes = [math.inf if size is None else size for size in problem.capacities]
        most = sum(min(ceilings[at], sizes[at]) for at in problem.targets)
        if most < problem.level:
            never = math.inf if problem.kind == "time_between_overflows" else 0
            return _certain(never, f"these nodes never hold more than {most:.0f} jobs")
    return None


def _certain(value: float, reason: str) -> Solution:
    return Solution.of(float(value), float(value), float(value), method="exact", reason=reason)


def _ceilings(problem: Problem) -> list[float]:
    """For each target, a length at which no job comes to it; infinity where none is in sight."""
    ceilings = [math.inf] * problem.size
    network = Network(problem.kernel_nodes)
    for at in (at for at in problem.targets if not problem.arrival_rates[at]):
        feeders = [feeder for feeder in network.feeders[at] if problem.capacities[feeder] != 0]
        fed_until = max((network.stop(f, at) for f in feeders if f in network.fed), default=0)
        ceilings[at] = max(problem.start[at], fed_until)
        # A feeder that gets no more jobs can still pass on those of the start.
        if any(problem.start) and (idle := [f for f in feeders if f not in network.fed]):
            stock = sum(problem.start[node] for node in reachable(network.feeders, idle) - {at})
            stopped = max(ceilings[at], *(network.stop(feeder, at) for feeder in idle))
            ceilings[at] = min(ceilings[at] + stock, stopped)
    return ceilings
