"""A network with its names resolved and its load factor applied. Nodes are indices."""

import math
from collections import deque
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from rareq._arrays import Array
from rareq._graphs import reachable
from rareq._model import network as document
from rareq._model.arrivals import Mmpp, Process, Trace
from rareq._model.flow import Flow
from rareq._model.laws import EXPONENTIAL, Discrete, Phased, Shape
from rareq._model.node import Node

UNLIMITED_SERVERS = 2**31 - 1


@dataclass(frozen=True)
class Source:
    """A flow, or the outside arrivals of a node, whose jobs then follow the routes."""

    # None for a node's own arrivals; `path` is then that node alone.
    name: str | None
    path: tuple[int, ...]
    # Of one copy. Poisson arrivals are an `Mmpp` of one phase.
    arrivals: Process
    count: int = 1
    priority: int = 0
    sizes: Discrete | None = None
    batch: Discrete | None = None

    @property
    def is_routed(self) -> bool:
        return self.name is None

    @property
    def is_poisson(self) -> bool:
        return isinstance(self.arrivals, Mmpp) and len(self.arrivals.rates) == 1

    @cached_property
    def mean_rate(self) -> float:
        """Jobs per time, from all copies."""
        arrivals = self.arrivals.mean_rate(self.sizes.mean if self.sizes else None)
        return self.count * arrivals * (self.batch.mean if self.batch else 1)


@dataclass(frozen=True)
class Rule:
    """`node` serves at `service_rate` from when `watch` holds `threshold` jobs until it
    has fallen to `resume`, which is `threshold` − 1 without hysteresis."""

    node: int
    watch: int
    threshold: int
    resume: int
    service_rate: float

    @property
    def has_memory(self) -> bool:
        return self.resume < self.threshold - 1


@dataclass(frozen=True)
class Pause:
    """The link `node` is paused from `delay` after the backlog of `watch` has reached `xoff`,
    until `delay` after it has fallen below that and to `xon`."""

    node: int
    watch: int
    xoff: float
    xon: float
    delay: float


@dataclass(frozen=True)
class Pool:
    """A memory of `buffer` in size, or of `capacity` in jobs, that `nodes` share."""

    name: str
    nodes: tuple[int, ...]
    buffer: float | None
    capacity: int | None
    alpha: float | None


class Network:
    """`level` is the question's, which a `threshold_fraction` refers to.

    `nodes` are the job's own, for the fields that need no resolving.
    """

    def __init__(self, given: document.Network, level: int = 0) -> None:
        self.document, self._level = given, level
        self.nodes = nodes = given.nodes
        self.size = len(nodes)
        self.names = tuple(node.name for node in nodes)
        self.index = {name: at for at, name in enumerate(self.names)}
        self.capacities = tuple(node.capacity for node in nodes)
        # Not a number at a link.
        self.service_rates = np.array([node.service_rate or math.nan for node in nodes])
        # Infinite servers are more than any queue can hold jobs.
        self.servers = tuple(
            UNLIMITED_SERVERS if node.servers == "infinite" else node.servers for node in nodes
        )
        self.exits = np.array([node.exit_probability for node in nodes], dtype=np.float64)

    @staticmethod
    def of(given: document.Network, level: int = 0) -> "Network":
        """Shared by the stages of a job, since thousands of flows take a second to resolve."""
        for known in list(_recent):
            if known.document is given and known._level == level:
                return known
        network = Network(given, level)
        _recent.append(network)
        return network

    def service(self, at: int) -> Shape:
        return self.nodes[at].service or EXPONENTIAL

    @cached_property
    def sources(self) -> tuple[Source, ...]:
        """Those of the nodes, and then the flows that send, each in the job's order."""
        own = [self._own_source(at) for at, node in enumerate(self.nodes) if node.has_arrivals]
        flows = [self._flow_source(flow) for flow in self.document.flows if not flow.is_silent]
        return (*own, *flows)

    @cached_property
    def flows(self) -> dict[str, Source]:
        return {source.name: source for source in self.sources if source.name is not None}

    @cached_property
    def routes(self) -> list[list[tuple[int, float]]]:
        """In the order of the nodes, so that the order of an object's keys changes no digit."""
        return [self._routes(node) for node in self.nodes]

    @cached_property
    def routing(self) -> Array:
        """Routing probabilities, from row to column; with `exits`, each row adds up to 1."""
        routing = np.zeros((self.size, self.size))
        for at, routes in enumerate(self.routes):
            for destination, probability in routes:
                routing[at, destination] = probability
        return routing

    @cached_property
    def rules(self) -> tuple[Rule, ...]:
        rules = []
        for at, node in enumerate(self.nodes):
            for _, rule in node.rules():
                threshold = rule.threshold_at(self._level)
                resume = threshold - 1 if rule.resume_threshold is None else rule.resume_threshold
                rate = float(rule.service_rate)
                rules.append(Rule(at, self.index[rule.watch], threshold, resume, rate))
        return tuple(rules)

    @cached_property
    def pauses(self) -> tuple[Pause, ...]:
        return tuple(
            Pause(at, self.index[rule.watch], float(rule.xoff), float(rule.xon), float(rule.delay))
            for at, node in enumerate(self.nodes)
            for _, rule in node.pauses()
        )

    @cached_property
    def pools(self) -> tuple[Pool, ...]:
        return tuple(
            Pool(p.name, tuple(map(self.index.__getitem__, p.nodes)), p.buffer, p.capacity, p.alpha)
            for p in self.document.pools
        )

    @cached_property
    def arrival_rates(self) -> Array:
        """The mean rates of the jobs that come from outside and then follow the routes."""
        rates = np.zeros(self.size)
        for source in (source for source in self.sources if source.is_routed):
            rates[source.path[0]] = source.mean_rate
        return rates

    @cached_property
    def routed_throughputs(self) -> Array:
        """The solution of the traffic equations, as if no job were lost."""
        if not any(self.routes):
            return self.arrival_rates
        flows = np.linalg.solve(np.eye(self.size) - self.routing.T, self.arrival_rates)
        successors = [[to for to, _ in routes] for routes in self.routes]
        fed = reachable(successors, np.flatnonzero(self.arrival_rates).tolist())
        return np.where([at in fed for at in range(self.size)], flows, 0.0)

    @cached_property
    def throughputs(self) -> Array:
        """Jobs per time at each node, those of flows included, as if none were lost."""
        throughputs = self.routed_throughputs.copy()
        for source in self.flows.values():
            for at in source.path:
                throughputs[at] += source.mean_rate
        return throughputs

    @cached_property
    def loads(self) -> Array:
        """Offered work over full speed, as if no job were lost and no rule on."""
        speeds = [
            node.speeds[-1] if node.speeds else math.inf if node.servers == "infinite" else count
            for node, count in zip(self.nodes, self.servers, strict=True)
        ]
        loads: Array = np.nan_to_num(self.throughputs / (self.service_rates * speeds))
        for source in self.flows.values():
            for at in source.path:
                if source.sizes and (bandwidth := self.nodes[at].bandwidth):
                    loads[at] += source.mean_rate * source.sizes.mean / bandwidth
        return loads

    @cached_property
    def is_exponential(self) -> bool:
        """Arrivals are Poisson, one job at a time, and service times exponential."""
        shapes = map(self.service, range(self.size))
        return (
            all(source.is_poisson and not source.batch for source in self.sources)
            and all(isinstance(shape, Phased) and len(shape.phases()[0]) == 1 for shape in shapes)
            and not any(node.is_link for node in self.nodes)
        )

    @cached_property
    def is_replay(self) -> bool:
        """A trace is replayed once, so the network has an end and no long run."""
        return any(isinstance(source.arrivals, Trace) for source in self.sources)

    @cached_property
    def successors(self) -> list[set[int]]:
        """For each node, where its jobs can go next, by a route or a flow's path."""
        successors = [{to for to, _ in routes} for routes in self.routes]
        for source in self.flows.values():
            for at, to in pairwise(source.path):
                successors[at].add(to)
        return successors

    @cached_property
    def predecessors(self) -> list[set[int]]:
        predecessors: list[set[int]] = [set() for _ in self.nodes]
        for at, successors in enumerate(self.successors):
            for to in successors:
                predecessors[to].add(at)
        return predecessors

    def downstream(self, sources: list[int]) -> set[int]:
        """The nodes that jobs at `sources` can reach, these included."""
        return reachable(self.successors, sources)

    def upstream(self, sinks: list[int]) -> set[int]:
        """The nodes whose jobs can reach `sinks`, these included."""
        return reachable(self.predecessors, sinks)

    def _own_source(self, at: int) -> Source:
        node = self.nodes[at]
        arrivals = self._scaled(node.arrivals or Mmpp.poisson(node.arrival_rate))
        return Source(None, (at,), arrivals, batch=node.batch.law() if node.batch else None)

    def _flow_source(self, flow: Flow) -> Source:
        sizes, batch = flow.sizes(), flow.batch.law() if flow.batch else None
        rate = flow.arrival_rate or 0.0
        if flow.rate and sizes:
            rate = flow.rate / sizes.mean / (batch.mean if batch else 1)
        path = tuple(self.index[name] for name in flow.path)
        arrivals = self._scaled(flow.arrivals or Mmpp.poisson(rate))
        return Source(flow.name, path, arrivals, flow.count, flow.priority, sizes, batch)

    def _scaled(self, arrivals: Process) -> Process:
        factor = self.document.load_factor
        return arrivals if factor == 1 else arrivals.scaled(factor)

    def _routes(self, node: Node) -> list[tuple[int, float]]:
        total = 1.0 if node.exit_probability else math.fsum(node.routes.values())
        return sorted((self.index[to], share / total) for to, share in node.routes.items() if share)


_recent: deque[Network] = deque(maxlen=4)
