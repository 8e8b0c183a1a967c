"""Which nodes matter for an overflow of the targets, and how far from them they lie."""

import numpy as np

from rareq._arrays import Array
from rareq._compiled.network import Rule
from rareq._compiled.problem import Problem

# A feeder's jobs get to the targets with at least this chance.
_FEEDER_REACH = 0.3
# A node that can slow or block another matters nearly as much as that one. Such links are
# followed this many times.
_HANDED_ON, _LINKS_FOLLOWED = 0.9, 3


def reach(problem: Problem, targets: list[int]) -> Array:
    """The chance that a job at each node will get to a target."""
    size, onward = problem.network.size, problem.structure.routing.copy()
    onward[targets] = 0
    at_target = np.isin(np.arange(size), targets).astype(np.float64)
    # Rounded, so that the last bits of a threaded solve change no digit of a result.
    return np.linalg.solve(np.eye(size) - onward, at_target).clip(0, 1).round(9)


def feeders(problem: Problem, targets: list[int]) -> list[int]:
    """The targets are among them."""
    return [int(at) for at in np.flatnonzero(reach(problem, targets) >= _FEEDER_REACH)]


def influence(problem: Problem, targets: list[int]) -> Array:
    """From 0 to 1: a node's reach, or nearly that of a node that it can slow, block or crowd."""
    found, structure = reach(problem, targets), problem.structure
    links = [(rule.node, rule.watch) for rule in structure.rules]
    links += [(at, to) for at in range(structure.size) for to in structure.blockers(at)]
    links += [(a, b) for pool in problem.network.pools for a in pool.nodes for b in pool.nodes]
    for _ in range(_LINKS_FOLLOWED):
        for affected, cause in links:
            found[cause] = max(found[cause], _HANDED_ON * found[affected])
    return found


def brakes(problem: Problem, targets: list[int]) -> list[Rule]:
    """The rules by which other queues slow a target, those that slow such a queue, and so on."""
    found: list[Rule] = []
    slowed, nodes = list(targets), problem.structure.nodes
    for node in slowed:
        for rule in nodes[node].rules:
            room = nodes[rule.watch].room
            can_engage = room is None or rule.threshold <= room
            is_slower = rule.service_rate < nodes[node].service_rate
            if is_slower and can_engage and rule.watch not in (*targets, node):
                found.append(rule)
                slowed += [rule.watch] * (rule.watch not in slowed)
    return found


def hops(problem: Problem, targets: list[int], links: list[list[int]] | None = None) -> Array:
    """The fewest moves from each node to a target; or `links`, which list each node's causes."""
    links = links or problem.structure.feeders
    found = np.full(problem.network.size, np.inf)
    front, count = set(targets), 0
    while front:
        found[list(front)], count = count, count + 1
        front = {cause for at in front for cause in links[at] if np.isinf(found[cause])}
    return found
