"""Which nodes matter for an overflow of the targets, and how far from them they lie."""

import numpy as np

from rareq._arrays import Array
from rareq._compiled.network import Rule
from rareq._compiled.problem import Problem
from rareq._methods.guided.course import Course

_MOST_QUEUES = 12
_MOST_RINGS = 11
# Of two queues that matter alike, the nearer comes first.
_HOP_DISCOUNT = 0.99
# A feeder's jobs get to the targets with at least this chance.
_FEEDER_REACH = 0.3


def reach(problem: Problem, targets: list[int]) -> Array:
    """The chance that a job at each node will get to a target."""
    onward = problem.network.routing.copy()
    onward[targets] = 0
    at_target = np.isin(np.arange(problem.network.size), targets).astype(np.float64)
    # Rounded, so that the last bits of a threaded solve change no digit of a result.
    return np.linalg.solve(np.eye(problem.network.size) - onward, at_target).clip(0, 1).round(9)


def feeders(problem: Problem, targets: list[int]) -> list[int]:
    """The targets are among them."""
    return [int(at) for at in np.flatnonzero(reach(problem, targets) >= _FEEDER_REACH)]


def brakes(problem: Problem, targets: list[int]) -> list[Rule]:
    """The rules by which other queues slow a target, those that slow such a queue, and so on."""
    found: list[Rule] = []
    slowed = list(targets)
    for node in slowed:
        for rule in problem.network.rules:
            room = problem.network.capacities[rule.watch]
            can_engage = room is None or rule.threshold <= room
            is_slower = (
                rule.node == node and rule.service_rate < problem.network.service_rates[node]
            )
            if is_slower and can_engage and rule.watch not in (*targets, node):
                found.append(rule)
                slowed += [rule.watch] * (rule.watch not in slowed)
    return found


def queues_that_matter(problem: Problem, course: Course) -> list[int]:
    """Nodes that feed the targets, or slow down such a node; the busy and the full first."""
    influence = reach(problem, course.targets)
    for _ in range(3):
        for rule in problem.network.rules:
            influence[rule.watch] = max(influence[rule.watch], 0.9 * influence[rule.node])
    backlog = np.array(problem.question.start) / course.level
    weights = (influence + 0.01) * (0.2 + problem.network.loads.round(9).clip(max=2) + backlog)
    weights *= _HOP_DISCOUNT ** _hops(problem, course.targets).clip(max=2 * _MOST_QUEUES)
    can_fill = [
        at for at in np.argsort(-weights, kind="stable") if problem.network.capacities[at] != 0
    ]
    return [int(at) for at in can_fill[:_MOST_QUEUES]]


def rings(problem: Problem, targets: list[int], queues: list[int]) -> list[frozenset[int]]:
    """The feeders and `queues` within 1, 2, … hops of the targets, these included. In a deep
    network the outer rings lie ever further apart."""
    hops = _hops(problem, targets)
    matters = np.isin(np.arange(problem.network.size), queues + feeders(problem, targets)) & (
        hops < np.inf
    )
    depth = int(hops[matters].max())
    radii = np.arange(1.0, depth + 1)
    if depth > _MOST_RINGS:
        radii = np.maximum(np.geomspace(1, depth, _MOST_RINGS).round(), radii[:_MOST_RINGS])
    found = (frozenset(np.flatnonzero(matters & (hops <= radius)).tolist()) for radius in radii)
    return [ring for ring in dict.fromkeys(found) if ring != frozenset(targets)]


def _hops(problem: Problem, targets: list[int]) -> Array:
    """The fewest moves from each node to a target."""
    hops = np.full(problem.network.size, np.inf)
    front, count = np.isin(np.arange(problem.network.size), targets), 0
    while front.any():
        hops[front], count = count, count + 1
        front = problem.network.routing[:, front].any(axis=1) & np.isinf(hops)
    return hops
