"""Answers that follow from the network's structure alone, whatever the method."""

import math

from rareq._compiled.features import F, unserved
from rareq._compiled.network import Source
from rareq._compiled.problem import Problem
from rareq._estimation.plan import Solution
from rareq._graphs import reachable
from rareq._theory.worst_case import TIE, WorstCase

# Where these are all that a network uses, rules that stop a node's feeders bound its length.
_STOPS_BOUND = frozenset({F.SERVERS, F.CAPACITY, F.SLOWDOWN, F.MMPP, F.PHASE_TYPE_SERVICE})
_LEVEL_KINDS = "overflow", "overflow_within", "time_to_overflow", "tail", "time_between_overflows"


def trivial_answer(problem: Problem) -> Solution | None:
    """1 for an event that is sure; 0, or an infinite wait, for one that cannot happen."""
    kind = problem.question.kind
    if kind in _LEVEL_KINDS:
        return _backlog(problem) if problem.question.backlog else _level(problem)
    answer = {"loss": _loss, "delay": _delay, "paused": _paused}.get(kind)
    return answer(problem) if answer else None


def _level(problem: Problem) -> Solution | None:
    network, question = problem.network, problem.question
    is_time = question.kind.startswith("time_")
    if sum(question.start[at] for at in question.targets) >= question.level:
        return _certain(0 if is_time else 1, "the start is at or above the level")
    ceilings, worst = _ceilings(problem), WorstCase(network)
    sizes = {at: min(ceilings[at], worst.places(at)) for at in question.targets}
    most = 0.0
    for pool in network.pools:
        shared = sum(sizes.pop(at, 0) for at in pool.nodes)
        most += shared if pool.capacity is None else min(shared, pool.capacity)
    most += sum(sizes.values())
    # The packets of a start are more than the sources alone can bring, and may not even fit.
    if most >= question.level or (any(question.start) and F.LINKS in problem.network_features):
        return None
    return _certain(math.inf if is_time else 0, f"these nodes never hold more than {most:.0f} jobs")


def _backlog(problem: Problem) -> Solution | None:
    worst, question = WorstCase(problem.network), problem.question
    sizes = {at: min(worst.room(at), worst.backlog(at)) for at in question.targets}
    most = 0.0
    for pool in problem.network.pools:
        most += min(sum(sizes.pop(at, 0) for at in pool.nodes), pool.buffer or math.inf)
    most += sum(sizes.values())
    if most * (1 + TIE) >= (question.backlog or 0):
        return None
    return _certain(0, f"even in the worst case, the backlog is at most {most:.6g}")


def _loss(problem: Problem) -> Solution | None:
    network, question = problem.network, problem.question
    nodes = {*question.targets, *(at for f in question.flows for at in network.sources[f].path)}
    worst, ceilings = WorstCase(network), _ceilings(problem)
    if question.cause != "full" and any(
        network.nodes[at].abandon_rate and worst.places(at) > network.servers[at] for at in nodes
    ):
        return None
    if question.cause == "abandoned":
        return _certain(0, "no job ever gives up at these nodes")
    pooled = {at for pool in network.pools for at in pool.nodes}
    entries = {source.path[0] for source in network.sources}

    def is_lossless(at: int) -> bool:
        node = network.nodes[at]
        if node.is_link or not (network.throughputs[at] or any(question.start)):
            return worst.is_lossless(at)
        is_kept_out = node.when_full == "block" and at not in entries
        has_room = node.capacity is None or ceilings[at] <= node.capacity
        return at not in pooled and (has_room or (is_kept_out and at not in network.successors[at]))

    if not all(map(is_lossless, nodes)):
        return None
    if any(network.nodes[at].is_link and worst.room(at) < math.inf for at in nodes):
        return _certain(0, "even in the worst case, every packet fits")
    return _certain(0, "no job ever finds one of these nodes full")


def _paused(problem: Problem) -> Solution | None:
    network, (node,) = problem.network, problem.question.targets
    worst = WorstCase(network)
    rules = (rule for rule in network.rules if rule.node == node and not rule.service_rate)
    if any(rule.threshold <= worst.places(rule.watch) for rule in rules):
        return None
    for pause in (pause for pause in network.pauses if pause.node == node):
        watch = pause.watch
        most = worst.backlog(watch) if network.nodes[watch].is_link else math.inf
        if pause.xoff <= min(most, worst.room(watch)) * (1 + TIE):
            return None
    return _certain(0, "nothing ever pauses or stops this node")


def _delay(problem: Problem) -> Solution | None:
    network, question = problem.network, problem.question
    worst = WorstCase(network)
    sources = [network.sources[flow] for flow in question.flows] or network.sources
    if question.targets:
        (at,) = question.targets
        visiting = [flow for flow in network.flows.values() if at in flow.path]
        routed = [None] * bool(network.routed_throughputs[at])
        spans = [_span(problem, worst, source, (at,)) for source in (*visiting, *routed)]
    else:
        spans = [_span(problem, worst, source, source.path) for source in sources]
    if not spans:
        return None
    least, most = min(span[0] for span in spans), max(span[1] for span in spans)
    if question.exceeds >= most * (1 - TIE):
        return _certain(0, f"even in the worst case, the time is at most {most:.6g}")
    if question.exceeds < least * (1 - TIE):
        return _certain(1, f"even without any wait, the time is at least {least:.6g}")
    return None


def _span(
    problem: Problem, worst: WorstCase, source: Source | None, path: tuple[int, ...]
) -> tuple[float, float]:
    """The least and the greatest time that a job of this source counts on its path."""
    network, question = problem.network, problem.question
    priority = source.priority if source else 0
    goes_on = source and source.is_routed and not question.targets and network.routes[path[0]]
    if question.wait_only:
        return 0.0, math.inf if goes_on else sum(worst.wait(at, priority) for at in path)
    fixed = 0.0 if question.targets else math.fsum(network.nodes[at].delay for at in path)
    least = fixed + math.fsum(worst.service(at, source)[0] for at in path)
    return least, math.inf if goes_on else fixed + sum(worst.stay(at, priority) for at in path)


def _certain(value: float, reason: str) -> Solution:
    return Solution.of(float(value), float(value), float(value), method="exact", reason=reason)


def _ceilings(problem: Problem) -> list[float]:
    """For each target, a length at which no job comes to it; infinity where none is in sight."""
    ceilings = [math.inf] * problem.network.size
    if unserved(problem.network_features, _STOPS_BOUND):
        return ceilings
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
