"""What the structure of a Markov network decides, and the smaller or altered networks in it."""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from rareq import _core
from rareq._arrays import Array
from rareq._compiled.chain.compile import declare
from rareq._compiled.chain.declaration import Declaration
from rareq._compiled.chain.stations import Station
from rareq._compiled.network import Rule
from rareq._graphs import reachable


class Network:
    """The `saturated` nodes never run out of jobs."""

    def __init__(self, nodes: list[Station], saturated: Iterable[int] = ()) -> None:
        self.nodes = nodes
        self.size = len(nodes)
        self.saturated = sorted(saturated)

    @cached_property
    def declared(self) -> Declaration:
        return declare(self.nodes)

    @cached_property
    def chain(self) -> _core.Chain:
        return _core.Chain(self.declared)

    @cached_property
    def rules(self) -> list[Rule]:
        return [rule for node in self.nodes for rule in node.rules]

    @cached_property
    def arrival_rates(self) -> Array:
        rates = [sum(source.mean_rate for source in node.sources) for node in self.nodes]
        return np.array(rates, dtype=np.float64)

    @cached_property
    def routing(self) -> Array:
        routing = np.zeros((self.size, self.size))
        for at, node in enumerate(self.nodes):
            for destination, probability in node.routes:
                routing[at, destination] = probability
        return routing

    @cached_property
    def feeders(self) -> list[list[int]]:
        """For each node, the other nodes that route to it."""
        feeders: list[list[int]] = [[] for _ in self.nodes]
        for at, node in enumerate(self.nodes):
            for destination, _ in node.routes:
                feeders[destination] += [at] * (destination != at)
        return feeders

    @cached_property
    def fed(self) -> set[int]:
        """The nodes that jobs keep coming to."""
        successors = [[to for to, _ in n.routes if n.room != 0] for n in self.nodes]
        sources = [at for at, rate in enumerate(self.arrival_rates) if rate]
        return reachable(successors, sources + self.saturated)

    @cached_property
    def ceilings(self) -> list[float]:
        """For each node, the length beyond which it takes no job: its capacity, its share of a
        pool, or where all its feeders stop. Infinity where there is none."""
        ceilings = []
        for at, node in enumerate(self.nodes):
            stops = [self.stop(feeder, at) for feeder in self.feeders[at]]
            ceiling = math.inf if self.arrival_rates[at] else max(stops, default=0)
            if node.pool and node.pool.alpha and node.pool.capacity is not None:
                share = node.pool.alpha / (1 + node.pool.alpha)
                ceiling = min(ceiling, math.floor(share * node.pool.capacity * (1 + 1e-9)) + 1)
            ceilings.append(ceiling if node.room is None else min(ceiling, node.room))
        return ceilings

    def stop(self, node: int, watch: int) -> float:
        """The length of `watch` from which `node` is sure to serve no job."""
        rules = (rule for rule in self.nodes[node].rules if rule.watch == watch)
        return min((rule.threshold for rule in rules if not rule.service_rate), default=math.inf)

    def blockers(self, at: int) -> list[int]:
        """The nodes that can keep the served jobs of this one waiting."""
        return [to for to, _ in self.nodes[at].routes if to != at and self.nodes[to].blocks]

    def can_grow(self, at: int) -> bool:
        """Whether enough traffic would make the node's queue grow for ever."""
        node = self.nodes[at]
        return self.ceilings[at] == math.inf and not (
            node.abandon_rate or node.has_infinite_servers
        )

    @cached_property
    def speeds(self) -> tuple[Array, Array]:
        """The least and the most that each node serves per unit of time, when it is very long."""
        least, most = np.zeros(self.size), np.zeros(self.size)
        for at, node in enumerate(self.nodes):
            certain, possible, effort = [], [], node.full_effort
            for rule in node.rules:
                if rule.threshold == 0 or (rule.watch == at and self.can_grow(at)):
                    certain.append(rule.service_rate)
                elif rule.watch in self.fed and rule.threshold <= self.ceilings[rule.watch]:
                    possible.append(rule.service_rate)
            rates = [min(certain, default=node.service_rate), *possible]
            least[at] = 0 if self.blockers(at) else effort * min(rates)
            most[at] = effort * min(certain, default=max(rates))
            if not self.can_grow(at):
                # A short queue may have its own rules off.
                usual = max([node.service_rate, *(rule.service_rate for rule in node.rules)])
                most[at] = node.most_effort * usual
            if node.room == 0:
                least[at] = most[at] = 0
        return least, most

    @cached_property
    def least_flows(self) -> Array:
        """The flow that each node is sure to be offered."""
        least, grows = self.speeds[0], [self.can_grow(at) for at in range(self.size)]
        kept = np.where([node.is_lossless for node in self.nodes], np.inf, 0.0)
        return self.offered(np.where(grows, least, kept), least)

    def offered(self, limits: Array, floors: Array) -> Array:
        """The flow into each node, when each passes on what it gets, but at most its limit,
        and a saturated one its floor (Goodman and Massey, 1984)."""
        pinned = np.isin(np.arange(self.size), self.saturated)
        fed = np.isin(np.arange(self.size), list(self.fed))
        caps = np.where(pinned, floors, np.where(fed, limits, 0.0))
        inflows, (order, is_acyclic) = self._inflows, self._order

        def solved(limited: Any) -> Array:
            sources = self.arrival_rates + inflows @ np.where(limited, caps, 0)
            flows = np.linalg.solve(np.eye(self.size) - inflows * ~limited, sources)
            return np.maximum(flows, 0).astype(np.float64)

        # All steps lower an upper bound. A sweep settles a whole line of nodes, a solve a loop.
        flows = np.zeros(self.size) if is_acyclic else solved(pinned | ~fed)
        limited = np.isfinite(caps)
        while True:
            passed = np.where(pinned, caps, np.minimum(flows, caps))
            for at in order:
                flows[at] = self.arrival_rates[at] + inflows[at] @ passed
                passed[at] = caps[at] if pinned[at] else min(flows[at], caps[at])
            if not is_acyclic:
                limited &= pinned | (flows >= caps)
                flows = solved(limited)
            if is_acyclic or not (limited & ~pinned & (flows < caps)).any():
                return np.where(fed, flows, 0)
            limited &= pinned | (flows >= caps)

    @cached_property
    def _inflows(self) -> Array:
        return np.ascontiguousarray(self.routing.T)

    @cached_property
    def _order(self) -> tuple[list[int], bool]:
        """An order to follow the flow in, and whether each node comes after all its feeders."""
        try:
            order = list(TopologicalSorter(dict(enumerate(self.feeders))).static_order())
        except CycleError:
            return [*range(self.size), *reversed(range(self.size))], False
        return order, not self.routing.diagonal().any()

    def influencing(self, nodes: Iterable[int]) -> list[int]:
        """These nodes, and all whose state can affect them."""
        return sorted(reachable(self.causes, nodes))

    @cached_property
    def causes(self) -> list[list[int]]:
        """For each node, those that affect it directly: by a route, a rule, blocking or a pool."""
        return [
            [
                *self.feeders[at],
                *(rule.watch for rule in node.rules if rule.threshold),
                *self.blockers(at),
                *(node.pool.nodes if node.pool else ()),
            ]
            for at, node in enumerate(self.nodes)
        ]

    @cached_property
    def parts(self) -> list[tuple[list[int], "Network"]]:
        """The sets of nodes that do not affect each other, each with its own network."""
        links = [list(causes) for causes in self.causes]
        for at, causes in enumerate(self.causes):
            for cause in causes:
                links[cause].append(at)
        parts, seen = [], set[int]()
        for first in (at for at in range(self.size) if at not in seen):
            nodes = sorted(reachable(links, [first]))
            parts.append((nodes, self.restricted(nodes)))
            seen.update(nodes)
        return parts

    def restricted(self, kept: list[int]) -> "Network":
        """Only these nodes, in this order; a job routed to any other leaves."""
        if kept == list(range(self.size)):
            return self
        index = {node: at for at, node in enumerate(kept)}
        nodes = []
        for at, node in enumerate(self.nodes[old] for old in kept):
            routes = [(index[to], share) for to, share in node.routes if to in index]
            dropped = sum(share for to, share in node.routes if to not in index)
            rules = tuple(replace(r, node=at, watch=index.get(r.watch, at)) for r in node.rules)
            pool = node.pool and replace(
                node.pool, nodes=tuple(map(index.__getitem__, node.pool.nodes))
            )
            nodes.append(
                replace(node, routes=routes, exit=node.exit + dropped, rules=rules, pool=pool)
            )
        return Network(nodes, (index[node] for node in self.saturated if node in index))

    def scaled(self, factor: float) -> "Network":
        """With every arrival rate multiplied."""

        def busier(node: Station) -> Station:
            return replace(node, sources=tuple(source.scaled(factor) for source in node.sources))

        return Network([busier(node) for node in self.nodes])

    def saturating(self, saturated: Collection[int]) -> "Network":
        """With endless backlogs at these nodes, so that the rules that watch them stay on."""

        def held(rule: Rule) -> Rule:
            return replace(rule, threshold=0, resume=-1) if rule.watch in saturated else rule

        nodes = [
            replace(
                node,
                rules=tuple(map(held, node.rules)),
                speeds=node.speeds[-1:] if at in saturated else node.speeds,
            )
            for at, node in enumerate(self.nodes)
        ]
        return Network(nodes, saturated)
