"""Whether queues grow for ever.

Give some nodes an endless backlog. If the other queues then settle, and each of those
nodes still gets at least as many jobs as it serves, their backlogs never clear, and the
network is unstable (Malyshev and Menshikov's induced chains, 1979). A node's *load* here
is that ratio of jobs offered to jobs served. It comes from the traffic equations where
they suffice, else from a solve, else from a simulation.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rareq._arrays import Array
from rareq._compiled.chain.structure import Network
from rareq._core import Control, TooLarge, solve
from rareq._theory.excursions import log_spell, trap_depth
from rareq._theory.region import Region
from rareq._theory.widening import Bounds, stationary, widen

# A load this close to 1 is 1, written in decimals.
CRITICAL = 1 - 1e-12
# With more nodes in doubt than this, there are too many sets of them to go through.
_MOST_SUSPECTS = 5
# And with more than this, too many to simulate in a check that must be quick.
_MOST_CHECKED = 20
# The relative accuracy of a solved load.
SOLVED_ERROR = 5e-8
_BATCHES = 24
# The first batches are spent filling the finite queues.
_WARM_UP = 4


class Load(NamedTuple):
    """The least load among `nodes`, when all of them have endless backlogs."""

    value: float
    nodes: tuple[int, ...]
    # The standard error of a simulated load; 0 for one that is computed.
    error: float = 0.0


class Effort(NamedTuple):
    """The multiply-adds of each solve, and the simulated steps of all estimates together."""

    work: float
    steps: int


QUICK = Effort(work=1e8, steps=600_000)


def overloaded(network: Network, control: Control) -> Load | None:
    """Nodes that are sure to grow without bound; None also where it is too close to say."""
    most, flows = network.speeds[1], network.least_flows
    loads = {at: _ratio(flows[at], most[at]) for at in _unlimited(network)}
    if nodes := tuple(at for at, load in loads.items() if load >= CRITICAL):
        return Load(min(loads[at] for at in nodes), nodes)
    if len(_suspects(network)) > _MOST_CHECKED:
        return None
    try:
        worst = heaviest(network, QUICK, 0, control)
    except TooLarge:
        return None
    doubt = 5 * worst.error + 0.02 if worst.error else 0
    return worst if worst.value - doubt >= CRITICAL else None


def heaviest(network: Network, effort: Effort, seed: int, control: Control) -> Load:
    """The network is unstable just when this load is at least 1. Where a bound shows that
    it is below 1, that bound is returned."""
    suspects = _suspects(network)
    if not suspects:
        bounds = (Load(bound, (at,)) for at, bound in _load_bounds(network).items())
        return max(bounds, default=Load(0.0, ()))
    if len(suspects) <= _MOST_SUSPECTS:
        faces = _Faces(network, effort.work, control)
        try:
            return max(faces.load(frozenset([at]), frozenset()) for at in suspects)
        except TooLarge:
            pass
    steps = effort.steps // len(suspects)
    return max(_sampled_load(network, at, steps, seed, control) for at in suspects)


def is_never_overloaded(network: Network) -> bool:
    """Whether no unlimited node is offered more than it serves, even at its slowest."""
    return all(bound * CRITICAL <= 1 for bound in _load_bounds(network).values())


def _ratio(offered: float, served: float) -> float:
    return float(offered / served) if served > 0 else math.inf if offered > 0 else 0.0


def _unlimited(network: Network) -> list[int]:
    nodes = network.fed - set(network.saturated)
    return sorted(at for at in nodes if network.can_grow(at))


def _suspects(network: Network) -> list[int]:
    """The nodes whose loads may be 1 or more."""
    return [at for at, bound in _load_bounds(network).items() if bound >= CRITICAL]


def _load_bounds(network: Network) -> dict[int, float]:
    """Each unlimited node's load at its slowest, with the others at their fastest."""

    def bounds(network: Network, nodes: list[int]) -> dict[int, float]:
        least, most = network.speeds
        flows = network.offered(most, most)
        return {at: _ratio(flows[at], least[at]) for at in nodes}

    found = bounds(network, _unlimited(network))
    watched = {rule.watch for rule in network.rules}
    doubted = [at for at, bound in found.items() if bound >= CRITICAL and at in watched]
    # A backlog may throttle its own feeders.
    for at in doubted[: 4 * _MOST_SUSPECTS]:
        found[at] = min(found[at], bounds(network.saturating([*network.saturated, at]), [at])[at])
    return found


class _Faces:
    """The loads of one network under each set of endless backlogs."""

    def __init__(self, network: Network, work: float, control: Control) -> None:
        self._network, self._work, self._control = network, work, control
        self._known: dict[frozenset[int], dict[int, float]] = {}

    def load(self, saturated: frozenset[int], given: frozenset[int]) -> Load:
        """Over the saturated nodes and those that they overload, but for the `given` ones."""
        if saturated not in self._known:
            self._known[saturated] = self._settle(saturated)
        loads = {at: load for at, load in self._known[saturated].items() if at not in given}
        return Load(min(loads.values()), tuple(sorted(loads)))

    def _settle(self, saturated: frozenset[int]) -> dict[int, float]:
        network = self._network.saturating(saturated)
        for at in _suspects(network):
            if self.load(saturated | {at}, saturated).value >= CRITICAL:
                return self._known[saturated | {at}]
        kept = network.influencing(saturated)
        part = network.restricted(kept)
        served = _throughputs(part, self._work, self._control)
        offered = part.arrival_rates + served @ part.routing
        return {kept[at]: _ratio(offered[at], served[at]) for at in part.saturated}


def _throughputs(network: Network, work: float, control: Control) -> Array:
    """The rate at which each node serves, when only the saturated ones have backlogs."""
    least, most = network.speeds
    lossless = all(node.is_lossless for node in network.nodes)
    if lossless and all(least[at] == most[at] for at in network.saturated):
        served = network.offered(np.full(network.size, np.inf), most)
        served[network.saturated] = most[network.saturated]
        return served
    region = Region.guess(network, [0] * network.size)
    absence = {"absence": log_spell(network) + trap_depth(network)}

    def on(kernel: dict[str, Any]) -> Bounds:
        solved = stationary(network, region.common, kernel | absence, control)
        escape = solved["escape"]
        return Bounds(0.0, 0.0, math.exp(min(escape, 0)), escape + 3, False, solved)

    bounds = widen(region, lambda _: 0.0, on, work)
    if 2 * (bounds.high + bounds.solved["error"]) > SOLVED_ERROR:
        raise TooLarge("the throughputs are not accurate")
    throughputs: Array = np.exp(bounds.solved["completions"])
    return throughputs


def _sampled_load(whole: Network, node: int, steps: int, seed: int, control: Control) -> Load:
    """Queues that this backlog overloads need no care: in a simulation they simply grow."""
    saturated = whole.saturating([node])
    kept = saturated.influencing([node])
    network, at = saturated.restricted(kept), kept.index(node)
    start = Region.guess(network, [0] * network.size).common
    # A step costs in proportion to the nodes.
    effort = _BATCHES, steps // (_BATCHES * max(network.size // 10, 1)) + 1
    batches = solve.sampled_throughputs(network.chain, start, [at], effort, seed, control)
    rates = np.array(batches[_WARM_UP:])
    offered, served = network.arrival_rates[at] + rates @ network.routing[:, at], rates[:, at]
    load = _ratio(offered.mean(), served.mean())
    if math.isinf(load):
        return Load(load, (node,), math.inf)
    spread = (offered - load * served).std(ddof=1) / math.sqrt(len(served))
    return Load(load, (node,), max(_ratio(spread, served.mean()), 1e-12))


def deadlocked(network: Network) -> list[int]:
    """Nodes that can come to stop each other for ever, starting from the empty network."""
    stops = [
        (rule.node, rule.watch, rule.threshold) for rule in network.rules if not rule.service_rate
    ]
    if stops:
        waits = ((at, to) for at in range(network.size) for to in network.blockers(at))
        stops += [(at, to, network.nodes[to].capacity or 0) for at, to in waits]
    stops = [s for s in stops if s[1] in network.fed and s[2] <= network.ceilings[s[1]]]
    # Keep the rules that lie on a cycle, or between two.
    while True:
        stopped, watched = {stop[0] for stop in stops}, {stop[1] for stop in stops}
        cyclic = [stop for stop in stops if stop[0] in watched and stop[1] in stopped]
        if cyclic == stops:
            break
        stops = cyclic
    if not stops:
        return []
    wanted = [0] * network.size
    for _, watch, threshold in stops:
        wanted[watch] = max(wanted[watch], threshold)
    try:
        return solve.find_deadlock(network.chain, wanted)
    except TooLarge:
        return []
