"""A network as the kernel reads it, and the smaller or altered networks derived from it."""

import math
from collections.abc import Collection, Iterable
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from rareq import _core
from rareq._arrays import Array
from rareq._graphs import reachable


class Network:
    """`nodes` are as in `Problem.kernel_nodes`. The `saturated` ones never run out of jobs."""

    def __init__(self, nodes: list[dict[str, Any]], saturated: Iterable[int] = ()) -> None:
        self.nodes = nodes
        self.size = len(nodes)
        self.saturated = sorted(saturated)

    @cached_property
    def chain(self) -> _core.Chain:
        return _core.Chain(self.nodes)

    @cached_property
    def arrival_rates(self) -> Array:
        sources = (node["arrivals"] for node in self.nodes)
        return np.array([np.dot(source["rates"], source["stationary"]) for source in sources])

    @cached_property
    def routing(self) -> Array:
        routing = np.zeros((self.size, self.size))
        for at, node in enumerate(self.nodes):
            for destination, probability in node["routes"]:
                routing[at, destination] = probability
        return routing

    @cached_property
    def feeders(self) -> list[list[int]]:
        """For each node, the other nodes that route to it."""
        feeders: list[list[int]] = [[] for _ in self.nodes]
        for at, node in enumerate(self.nodes):
            for destination, _ in node["routes"]:
                feeders[destination] += [at] * (destination != at)
        return feeders

    @cached_property
    def fed(self) -> set[int]:
        """The nodes that jobs keep coming to."""
        successors = [[to for to, _ in n["routes"] if n["capacity"] != 0] for n in self.nodes]
        sources = [at for at, rate in enumerate(self.arrival_rates) if rate]
        return reachable(successors, sources + self.saturated)

    @cached_property
    def ceilings(self) -> list[float]:
        """For each node, the length beyond which it takes no job: its capacity, or where
        all its feeders stop. Infinity where there is none."""
        ceilings = []
        for at, node in enumerate(self.nodes):
            stops = [self.stop(feeder, at) for feeder in self.feeders[at]]
            ceiling = math.inf if self.arrival_rates[at] else max(stops, default=0)
            ceilings.append(ceiling if node["capacity"] is None else min(ceiling, node["capacity"]))
        return ceilings

    def stop(self, node: int, watch: int) -> float:
        """The length of `watch` from which `node` is sure to serve no job."""
        rules = (rule for rule in self.nodes[node]["rules"] if rule["watch"] == watch)
        return min((r["threshold"] for r in rules if not r["service_rate"]), default=math.inf)

    @cached_property
    def speeds(self) -> tuple[Array, Array]:
        """The least and the most that each node serves per unit of time, when it is very long."""
        least, most = np.zeros(self.size), np.zeros(self.size)
        for at, node in enumerate(self.nodes):
            certain, possible = [], []
            for rule in node["rules"]:
                watch, threshold = rule["watch"], rule["threshold"]
                if threshold == 0 or (watch == at and self.ceilings[at] == math.inf):
                    certain.append(rule["service_rate"])
                elif watch in self.fed and threshold <= self.ceilings[watch]:
                    possible.append(rule["service_rate"])
            rates = [min(certain, default=node["service_rate"]), *possible]
            least[at] = node["servers"] * min(rates)
            most[at] = node["servers"] * min(certain, default=max(rates))
            if self.ceilings[at] < math.inf:
                # A short queue may have its own rules off.
                usual = max([node["service_rate"], *(r["service_rate"] for r in node["rules"])])
                most[at] = node["servers"] * usual
            if node["capacity"] == 0:
                least[at] = most[at] = 0
        return least, most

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
        """These nodes, and all whose state can affect them through a route or a rule."""
        watched = (
            [rule["watch"] for rule in node["rules"] if rule["threshold"]] for node in self.nodes
        )
        causes = [feeders + seen for feeders, seen in zip(self.feeders, watched, strict=True)]
        return sorted(reachable(causes, nodes))

    def restricted(self, kept: list[int]) -> "Network":
        """Only these nodes, in this order; a job routed to any other leaves."""
        index = {node: at for at, node in enumerate(kept)}
        nodes = []
        for at, node in enumerate(self.nodes[old] for old in kept):
            routes = [(index[to], share) for to, share in node["routes"] if to in index]
            dropped = sum(share for to, share in node["routes"] if to not in index)
            rules = [rule | {"watch": index.get(rule["watch"], at)} for rule in node["rules"]]
            nodes.append(node | {"routes": routes, "exit": node["exit"] + dropped, "rules": rules})
        return Network(nodes, (index[node] for node in self.saturated if node in index))

    def scaled(self, factor: float) -> "Network":
        """With every arrival rate multiplied."""

        def faster(source: dict[str, Any]) -> dict[str, Any]:
            return source | {"rates": [factor * rate for rate in source["rates"]]}

        return Network([node | {"arrivals": faster(node["arrivals"])} for node in self.nodes])

    def saturating(self, saturated: Collection[int]) -> "Network":
        """With endless backlogs at these nodes, so that the rules that watch them stay on."""
        always = {"threshold": 0, "resume": -1}
        nodes = [
            node | {"rules": [r | always if r["watch"] in saturated else r for r in node["rules"]]}
            for node in self.nodes
        ]
        return Network(nodes, saturated)
