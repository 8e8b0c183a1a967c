"""Backlogs that grow by passing from node to node, though each alone would clear.

The loads of `drift` cannot see that, as in the networks of Rybko and Stolyar, and of Lu and
Kumar. It takes three unlimited queues that affect each other in a circle, through a rule that is
no plain backpressure: with two, the drifts on the axes decide, and a line in which each node is
slowed only by the next is monotone, so that its saturated throughput decides.
"""

import math

from rareq._compiled.chain.structure import Network
from rareq._compiled.network import Rule
from rareq._core import Control, solve
from rareq._graphs import reachable
from rareq._theory import drift

_LEAST_NODES = 3
# A probe's backlog is far above any threshold, and its steps let the backlog go round some times.
_BACKLOG, _STEPS_PER_JOB = 2_000, 300
_MOST_STEPS = 1_500_000
_MOST_PROBED = 6
# Halvings of the range in which a limit is sought.
_HALVINGS = 7


def circle(network: Network) -> list[int]:
    """Unlimited nodes among which a backlog might pass; none where that is ruled out."""
    rules = [r for r in network.rules if r.threshold and not _is_benign(network, r)]
    if not rules or drift.is_never_overloaded(network):
        return []
    effects: list[list[int]] = [[] for _ in network.nodes]
    for at, causes in enumerate(network.causes):
        for cause in causes:
            effects[cause].append(at)
    seen: set[int] = set()
    for rule in (rule for rule in rules if rule.node not in seen):
        linked = reachable(network.causes, [rule.node]) & reachable(effects, [rule.node])
        seen |= linked
        nodes = sorted(at for at in linked & network.fed if network.can_grow(at))
        if len(nodes) >= _LEAST_NODES and any({r.node, r.watch} <= linked for r in rules):
            return nodes
    return []


def _is_benign(network: Network, rule: Rule) -> bool:
    """It watches its own node, or slows it for the sake of the one node that only it feeds."""
    node = network.nodes[rule.node]
    is_in_line = node.routes == [(rule.watch, 1.0)] and network.feeders[rule.watch] == [rule.node]
    slows = rule.service_rate <= node.service_rate
    return rule.watch == rule.node or (is_in_line and slows)


def proved_factor(network: Network, most: float) -> float:
    """A factor up to which no node is overloaded even at its slowest, which proves stability."""
    low, high = 0.0, most
    for _ in range(3 * _HALVINGS):
        middle = (low + high) / 2
        is_proved = drift.is_never_overloaded(network.scaled(middle))
        low, high = (middle, high) if is_proved else (low, middle)
    return low


def probed_factor(
    network: Network, nodes: list[int], low: float, high: float, control: Control
) -> float:
    """About the least factor between these at which a large backlog is seen to grow."""
    if not _grows(network.scaled(0.98 * high), nodes, control):
        return high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        grows = _grows(network.scaled(middle), nodes, control)
        low, high = (low, middle) if grows else (middle, high)
    return (low + high) / 2


def _grows(network: Network, nodes: list[int], control: Control) -> bool:
    backlog = _BACKLOG + 10 * max(rule.threshold for rule in network.rules)
    steps = min(_STEPS_PER_JOB * backlog, _MOST_STEPS)
    for start in nodes[:_MOST_PROBED]:
        lengths = [backlog * (at == start) for at in range(network.size)]
        run = {"lengths": lengths, "nodes": nodes, "floor": backlog // 10, "steps": steps}
        seen = solve.drain(network.chain, run, start, control)
        if not seen["has_drained"] and math.fsum(seen["means"][at] for at in nodes) > 2 * backlog:
            return True
    return False
