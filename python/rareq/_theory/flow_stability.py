"""Which queues grow for ever in a model of flows, links or general laws.

A queue grows if its load (`fluid`) is at least 1 and nothing limits it. A pause, a rule that
stops a node, and blocking all *hold* one node while another is long. They move an overloaded
node's backlog to the nodes that are held, which then grow in its place.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rareq._arrays import Array
from rareq._compiled.features import F
from rareq._compiled.network import Network
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._errors import InvalidJob, Location
from rareq._estimation.plan import Solution
from rareq._graphs import cycle, reachable
from rareq._model.arrivals import OnOff
from rareq._model.base import listing, show
from rareq._model.result import Notice
from rareq._theory.fluid import CRITICAL, Fluid
from rareq._theory.worst_case import WorstCase

SERVES = frozenset(feature for feature in F if not feature.name.startswith("ASKS_")) | {
    F.ASKS_STABILITY
}
# Sources this much faster than any node are as good as endless.
_DROWNED = 1e9
# Limits that agree this closely are one.
_SAME = 1e-6


class NodeLoad(NamedTuple):
    # The work that reaches the node over its speed; above 1 where it is overloaded.
    load: float
    # Its queue does not grow for ever. An overloaded node with a limit is stable, and loses.
    stable: bool


def node_loads(network: Network) -> list[NodeLoad]:
    """For each node, in the job's order."""
    queues = _Queues(network)
    loads = queues.fluid.loads(queues.fluid.most_shares())
    unstable = queues.growing(queues.fluid.lossy_shares(), surely=True) | set(queues.deadlocked)
    return [NodeLoad(float(load), at not in unstable) for at, load in enumerate(loads)]


def require_steady_state(problem: Problem) -> None:
    """Raise `InvalidJob` if the network can deadlock or is unstable; never on a mere doubt."""
    network, question = problem.network, problem.question
    if network.is_replay:
        return
    queues = _Queues(network)
    asked = f'"start": "{question.start_law}"' if question.start_law else question.kind
    if circle := queues.deadlocked:
        detail = f"{asked} needs a steady state, but {queues.deadlock_clause()}"
        raise InvalidJob.at(queues.place_of_hold(circle[0]), "deadlock", detail)
    if queues.is_light:
        return
    shares = queues.fluid.lossy_shares()
    if not (growing := sorted(queues.growing(shares, surely=True))):
        return
    loads = queues.fluid.loads(queues.fluid.most_shares())
    causes = sorted(at for at in reachable(queues.holders, growing) if loads[at] >= CRITICAL)
    causes = causes or growing
    least = "at least " * (len(causes) > 1)
    detail = (
        f"{asked} needs a steady state, but the network is unstable: the load of "
        f"{queues.named(causes)} is {least}{loads[causes].min():.4g}, and must be below 1"
    )
    if held := [at for at in growing if at not in causes]:
        detail += f"; this holds back {queues.named(held)}, where the queue grows for ever"
    asked_for = (network.sources[flow] for flow in question.flows)
    if hit := [flow.name for flow in asked_for if flow.name and set(flow.path) & {*growing}]:
        detail += f"; the path of {listing(hit)} goes through there"
    limit = "buffer" if network.nodes[growing[0]].is_link else "capacity"
    detail += f"; lower the rates, serve faster or set a {limit}"
    raise InvalidJob.at(("network", "nodes", growing[0]), "unstable", detail)


def require_deliveries(problem: Problem) -> None:
    """Raise `InvalidJob` if a question of delay is about jobs of which none get through."""
    network, question = problem.network, problem.question
    if question.kind != "delay":
        return
    queues = _Queues(network)
    for place, flow in enumerate(network.sources[at] for at in question.flows):
        why = (
            "it sends nothing" if not flow.mean_rate else queues.starving(flow.path, flow.priority)
        )
        if why:
            detail = f"{show(flow.name)} is starved, so it has no delay: {why}"
            raise InvalidJob.at(("question", "flows", place), "starved", detail)
    for at in question.targets:
        if not network.throughputs[at] or not queues.fluid.places[at]:
            detail = f"no job gets through {show(network.names[at])}, so it has no delay"
            raise InvalidJob.at(("question", "nodes", 0), "starved", detail)


def doubts(problem: Problem) -> list[Notice]:
    """For a long-run question that was not refused: whether a steady state hangs on losses."""
    queues = _Queues(problem.network)
    if problem.network.is_replay or queues.is_light:
        return []
    if not (growing := sorted(queues.growing(queues.fluid.most_shares(), surely=False))):
        return []
    message = (
        f"the queue at {queues.named(growing)} may grow for ever: it settles only if enough "
        "traffic is lost elsewhere; give it a limit, or lower the rates"
    )
    return [Notice(code="unstable", message=message)]


def answer(problem: Problem, control: Control) -> Solution:
    """The factor by which all arrival rates can grow before a queue grows for ever."""
    queues = _Queues(problem.network)
    fluid = queues.fluid
    if queues.deadlocked:
        note = Notice(code="deadlock", message=queues.deadlock_clause())
        return Solution.of(0.0, 0.0, 0.0, method="exact", reason="deadlock", notes=[note])

    def by_overload(factor: float) -> set[int]:
        return queues.growing(fluid.most_shares(factor), factor, surely=False)

    def with_losses(factor: float) -> set[int]:
        return queues.growing(fluid.lossy_shares(factor), factor, surely=True)

    factor = _limit(fluid, by_overload, control)
    low = _limit(fluid, lambda factor: queues.possibly_growing(factor), control)
    high = _limit(fluid, with_losses, control)
    if low == math.inf:
        reason = "every queue has a limit, or is fed more slowly than it is served"
        return Solution.of(math.inf, math.inf, math.inf, method="exact", reason=reason)
    low, high = min(low, factor) * CRITICAL**2, max(high, factor) / CRITICAL**2
    solution = Solution.of(factor, low, high, method="exact", reason="mean rates give each load")
    if factor < math.inf:
        beyond = factor * (1 + 1e-9)
        loads = fluid.loads(fluid.most_shares(beyond), beyond)
        involved = reachable(queues.holders, by_overload(beyond))
        bottlenecks = [at for at in sorted(involved) if loads[at] >= CRITICAL]
        solution.details = {"bottlenecks": [problem.network.names[at] for at in bottlenecks]}
    if high > low * (1 + _SAME) or queues.has_priority_cycle:
        message = (
            "this limit comes from mean rates alone, but here it also depends on the traffic that "
            "is lost, or on the time that nodes are held back or starved; keep a margin below it"
        )
        solution.doubts.append(Notice(code="estimate", message=message))
    processes = (source.arrivals for source in problem.network.sources)
    fullest = max((p.share_on for p in processes if isinstance(p, OnOff)), default=0.0)
    if fullest * factor > 1:
        message = (
            f"an on_off source is always on at a factor of {1 / fullest:.4g}, and grows no more"
        )
        solution.notes.append(Notice(code="always_on", message=message))
    return solution


def _limit(fluid: Fluid, growing: Callable[[float], set[int]], control: Control) -> float:
    """The least factor at which some queue grows."""
    if not (loads := fluid.offered[(fluid.offered > 0) & np.isfinite(fluid.offered)]).size:
        return math.inf
    if np.isfinite(fluid.places).all():
        return math.inf
    # As a rule, it is where the heaviest load reaches 1.
    first = 1 / float(loads.max())
    if growing(first) and not growing(first * (1 - 1e-11)):
        return first
    low, high = first / _DROWNED, first
    while not growing(high):
        control.check()
        if high > _DROWNED / loads.min():
            return math.inf
        low, high = high, high * max(high / first, 2)
    while high > low * (1 + 1e-12):
        control.check()
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (low, middle) if growing(middle) else (middle, high)
    return high


class _Queues:
    def __init__(self, network: Network) -> None:
        self.network, self.fluid = network, Fluid(network)

    def named(self, nodes: list[int]) -> str:
        return listing(self.network.names[at] for at in nodes)

    @property
    def is_light(self) -> bool:
        return bool((self.fluid.offered < CRITICAL).all())

    @cached_property
    def _worst(self) -> WorstCase:
        return WorstCase(self.network)

    @cached_property
    def holders(self) -> list[set[int]]:
        """For each node, those whose backlog can stop it."""
        network = self.network
        holders: list[set[int]] = [set() for _ in network.nodes]
        for pause in network.pauses:
            if pause.xoff <= self._worst.room(pause.watch):
                holders[pause.node].add(pause.watch)
        for rule in network.rules:
            capacity = network.capacities[rule.watch]
            if not rule.service_rate and (capacity is None or rule.threshold <= capacity):
                holders[rule.node].add(rule.watch)
        for at in filter(self._blocks, range(network.size)):
            for feeder in network.predecessors[at] - {at}:
                holders[feeder].add(at)
        used = network.throughputs > 0
        return [{w for w in held if used[w] and used[at]} for at, held in enumerate(holders)]

    def _blocks(self, at: int) -> bool:
        node = self.network.nodes[at]
        return node.when_full == "block" and node.capacity is not None

    @cached_property
    def deadlocked(self) -> list[int]:
        """Nodes that can come to hold each other for ever. One whose jobs give up gets shorter."""
        nodes = self.network.nodes
        return cycle([{w for w in held if not nodes[w].abandon_rate} for held in self.holders])

    def deadlock_clause(self) -> str:
        are_links = all(self.network.nodes[at].is_link for at in self.deadlocked)
        cause = "pauses" if are_links else "rules or blocking"
        return (
            f"the network can deadlock: {cause} can stop {self.named(self.deadlocked)} for ever, "
            "as each waits for another to drain; break this circle"
        )

    def place_of_hold(self, at: int) -> Location:
        node = self.network.nodes[at]
        field = "pause" if node.pause else "slowdown" if node.slowdown else "when_full"
        return "network", "nodes", at, field

    def growing(self, shares: Array, factor: float = 1.0, *, surely: bool) -> set[int]:
        """The queues that grow when the nodes pass on these `shares`. If `surely`, a node that
        can lose packets in spite of its pauses is taken to shed its overload in that way."""
        loads = self.fluid.loads(shares, factor)
        long = set(np.flatnonzero(loads >= CRITICAL).tolist())
        held: list[list[int]] = [[] for _ in self.holders]
        for at, holders in enumerate(self.holders):
            for holder in (w for w in holders if not (surely and self._may_shed(w))):
                held[holder].append(at)
        return self._unlimited(reachable(held, long), shares, factor)

    def possibly_growing(self, factor: float) -> set[int]:
        """All other queues settle: a node is held no longer than its holders are busy."""
        shares = self.fluid.most_shares(factor)
        loads = self.fluid.loads(shares, factor, slowed=True)
        long = {
            at
            for at, load in enumerate(loads)
            if load + sum(self._holding(w, loads) for w in self._above[at]) >= CRITICAL
        }
        return self._unlimited(long, shares, factor)

    def _holding(self, at: int, loads: Array) -> float:
        """A bound on the share of time in which a node has any job and is not held itself."""
        node = self.network.nodes[at]
        slowest = (
            min(node.speeds) / node.speeds[-1] if node.speeds else 1 / self.network.servers[at]
        )
        return math.inf if node.servers == "infinite" else float(loads[at]) / slowest

    @cached_property
    def _above(self) -> list[set[int]]:
        return [reachable(self.holders, holders) for holders in self.holders]

    def _may_shed(self, at: int) -> bool:
        if self.network.nodes[at].is_link:
            return not self._worst.is_lossless(at)
        return self.fluid.places[at] < math.inf and not self._blocks(at)

    def _unlimited(self, long: set[int], shares: Array, factor: float) -> set[int]:
        """Those of the `long` queues that neither lose their excess nor keep it away."""
        fluid, growing = self.fluid, set()
        visits, routed = fluid.work(shares, factor)
        for at in long:
            if fluid.places[at] < math.inf or fluid.speeds[1, at] == math.inf:
                continue
            held = [
                feeder for feeder in self.network.predecessors[at] if at in self.holders[feeder]
            ]
            if held:
                free = visits[(fluid.nodes == at) & ~np.isin(fluid.feeders, held)].sum()
                stopped = routed[held] * shares[held] @ self.network.routing[held, at]
                unheld = free + routed[at] - stopped
                if unheld < CRITICAL * fluid.speeds[1, at]:
                    continue
            growing.add(at)
        return growing

    @cached_property
    def has_priority_cycle(self) -> bool:
        """On a cycle, priorities can starve nodes in turn although every load is below 1
        (Rybko and Stolyar, 1992)."""
        network = self.network
        ranked = (at for at, node in enumerate(network.nodes) if node.discipline == "priority")
        return any(
            at in reachable(network.successors, network.successors[at] - {at})
            and self.fluid.places[at] == math.inf
            for at in ranked
        )

    def starving(self, path: tuple[int, ...], priority: int) -> str | None:
        """Why a flow on this path has no packets to speak of at its end, if so."""
        fluid = self.fluid
        for at in path:
            name = show(self.network.names[at])
            if not fluid.places[at]:
                return f"{name} has a capacity of 0"
            if self.network.nodes[at].discipline != "priority" or fluid.offered[at] < CRITICAL:
                continue
            visits, routed = fluid.work(fluid.most_shares())
            ahead = visits[(fluid.nodes == at) & (fluid.priorities < priority)].sum()
            load = (ahead + routed[at] * (priority > 0)) / fluid.speeds[1, at]
            if load >= CRITICAL:
                return f"higher priorities load {name} to {load:.4g}; lower their rates"
        return None
