"""Leaves out propagation delays by shifting the clock of each node.

A backbone's delays are a thousand windows long. Sources are stationary and independent, so each
may have a clock of its own, and so may each node that only passes packets on. A delay can then be
dropped without changing any long-run law, provided that the shifts add up to zero round every
cycle of the graph, whatever the directions of its links.
"""

from collections.abc import Collection
from typing import NamedTuple

from rareq._compiled.network import Network
from rareq._graphs import reachable

# Shifts that differ by less than this share of the longest delay agree but for rounding.
_ROUNDING = 1e-9


class Clocks(NamedTuple):
    # For each node, the delay that is still simulated.
    delays: list[float]
    # By how much the shifts round some cycle fail to add up, and a node on that cycle.
    mismatch: float = 0.0
    node: int = 0

    @classmethod
    def unshifted(cls, network: Network) -> "Clocks":
        return cls([float(node.delay) for node in network.nodes])

    @classmethod
    def shifted(cls, network: Network, together: Collection[int]) -> "Clocks":
        """The nodes of `together` are observed at one instant, so they share a clock."""
        given = cls.unshifted(network).delays
        if not any(given):
            return cls(given)
        groups = [list(together), *(list(pool.nodes) for pool in network.pools)]
        groups += [[pause.node, pause.watch] for pause in network.pauses]
        # What lies between two nodes with one clock takes part in their feedback.
        kept: set[int] = set()
        for group in (group for group in groups if len(group) > 1):
            feeders = {at for member in group for at in network.predecessors[member]}
            kept |= network.downstream(group) & network.upstream(list(feeders))
        delays = [delay * (at in kept) for at, delay in enumerate(given)]
        steps = [(group[0], member, 0.0) for group in groups for member in group[1:]]
        for at, successors in enumerate(network.successors):
            steps += [(at, to, given[at] - delays[at]) for to in sorted(successors)]
        mismatch, node = _mismatch(network.size, steps)
        return cls(delays, mismatch, node) if mismatch > _ROUNDING * max(given) else cls(delays)


def cycle_breakers(network: Network, targets: Collection[int]) -> list[int]:
    """Nodes of which every cycle has one, far upstream of the targets."""
    order, seen = list(targets), set(targets)
    for at in order:
        order += sorted(network.predecessors[at] - seen)
        seen |= network.predecessors[at]
    successors, breakers = [set[int]() for _ in network.nodes], []
    for at in order:
        if at in reachable(successors, network.successors[at]):
            breakers.append(at)
        else:
            successors[at] = network.successors[at]
    return breakers


def _mismatch(size: int, steps: list[tuple[int, int, float]]) -> tuple[float, int]:
    """Gives each node a shift along a spanning forest, and finds the step that fits worst."""
    neighbours: list[list[tuple[int, float]]] = [[] for _ in range(size)]
    for at, to, step in steps:
        neighbours[at].append((to, step))
        neighbours[to].append((at, -step))
    shifts: dict[int, float] = {}
    for root in range(size):
        found = [] if root in shifts else [root]
        shifts.setdefault(root, 0.0)
        for at in found:
            for to, step in neighbours[at]:
                if to not in shifts:
                    shifts[to] = shifts[at] + step
                    found.append(to)
    return max(
        ((abs(shifts[at] + step - shifts[to]), to) for at, to, step in steps), default=(0, 0)
    )
