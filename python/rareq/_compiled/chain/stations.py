"""The nodes of a Markov network, each with the sources that feed it and its laws as phases."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rareq._arrays import Array
from rareq._compiled import network as resolved
from rareq._compiled.network import UNLIMITED_SERVERS, Pool, Rule
from rareq._compiled.question import Question
from rareq._core import TooLarge
from rareq._graphs import reachable
from rareq._model.arrivals import Map, Mmpp, Process, Renewal
from rareq._model.base import show
from rareq._model.laws import Discrete, Phased, Shape, exit_rates, stationary_law
from rareq._model.node import Node


class NoChain(TooLarge):
    """The network has the features of a chain, but its lengths and phases are no state for it,
    or too large a one. The message is a clause."""


@dataclass(frozen=True, eq=False)
class Modulation:
    """Independent copies of a Markov chain of phases."""

    switch_rates: Array
    copies: int = 1
    # The copies in each phase at the start, where they are not drawn from the long-run law.
    start: tuple[int, ...] | None = None

    @cached_property
    def law(self) -> Array:
        return stationary_law(self.switch_rates)


@dataclass(frozen=True, eq=False)
class Source:
    """Copies of a Markovian arrival process. A higher phase is a busier one."""

    # From phase to phase, without an arrival and with one.
    silent: Array
    arriving: Array
    copies: int = 1
    batch: Discrete | None = None
    start: tuple[int, ...] | None = None
    # Its jobs belong to the flows that the question names.
    is_asked: bool = False
    # Under a higher load its phases keep their lengths, as those of an `mmpp` do.
    keeps_phases: bool = True

    @cached_property
    def modulation(self) -> Modulation:
        switches = self.silent + self.arriving
        return Modulation(switches - np.diag(np.diag(switches)), self.copies, self.start)

    @property
    def switch_rates(self) -> Array:
        return self.modulation.switch_rates

    @property
    def law(self) -> Array:
        return self.modulation.law

    @cached_property
    def rates(self) -> Array:
        """The jobs per time from one copy, in each phase."""
        rates: Array = self.arriving.sum(axis=1) * (self.batch.mean if self.batch else 1)
        return rates

    @cached_property
    def mean_rate(self) -> float:
        return self.copies * float(self.rates @ self.law if len(self.rates) > 1 else self.rates[0])

    def scaled(self, factor: float) -> Self:
        silent = self.silent if self.keeps_phases else factor * self.silent
        return replace(self, silent=silent, arriving=factor * self.arriving)


@dataclass(frozen=True, eq=False)
class Service:
    """A phase-type law of mean 1."""

    initial: Array
    switch_rates: Array
    exit_rates: Array

    @classmethod
    def of(cls, shape: Shape) -> Self:
        assert isinstance(shape, Phased), "a chain serves no other"
        initial, generator = shape.phases()
        return cls(initial, generator - np.diag(np.diag(generator)), exit_rates(generator))

    @property
    def phases(self) -> int:
        return len(self.initial)


@dataclass(frozen=True, eq=False)
class Station:
    sources: tuple[Source, ...]
    service: Service
    service_rate: float
    servers: int
    # Factors on the service rate with 1, 2, … jobs; the last holds beyond.
    speeds: tuple[float, ...]
    capacity: int | None
    pool: Pool | None
    # A job from another node waits there until there is room here.
    blocks: bool
    abandon_rate: float
    # Its phases are up, then down.
    breakdown: Modulation | None
    routes: list[tuple[int, float]]
    exit: float
    rules: tuple[Rule, ...]

    @property
    def room(self) -> int | None:
        """The most jobs that it can hold."""
        limits = self.capacity, self.pool.capacity if self.pool else None
        return min((limit for limit in limits if limit is not None), default=None)

    @property
    def is_lossless(self) -> bool:
        return self.room is None and not self.abandon_rate

    @property
    def has_infinite_servers(self) -> bool:
        return self.servers == UNLIMITED_SERVERS

    @property
    def modulations(self) -> list[Modulation]:
        """Its processes of phases that no queue affects."""
        sources = [source.modulation for source in self.sources if len(source.silent) > 1]
        return [*sources, self.breakdown] if self.breakdown else sources

    def effort(self, lengths: NDArray[np.int64]) -> Array:
        """The node's mean rate of service at these lengths, over `service_rate`."""
        speeds = np.take(self.speeds, np.maximum(lengths - 1, 0), mode="clip")
        effort: Array = np.minimum(lengths, self.servers) * speeds
        return effort * self.breakdown.law[0] if self.breakdown else effort

    @cached_property
    def full_effort(self) -> float:
        """That of a very long queue."""
        return float(self.effort(np.array(UNLIMITED_SERVERS)))

    @property
    def most_effort(self) -> float:
        return self.full_effort * max(self.speeds) / self.speeds[-1]


def stations_of(network: resolved.Network, question: Question) -> list[Station]:
    """The network must use only `FEATURES`."""
    sources, rules = _sources(network, question), defaultdict(list)
    for rule in network.rules:
        rules[rule.node].append(rule)
    pools = {at: pool for pool in network.pools for at in pool.nodes}
    shapes = [network.service(at) for at in range(network.size)]
    services = {repr(shape): shape for shape in shapes}
    laws = {key: Service.of(shape) for key, shape in services.items()}
    return [
        Station(
            sources=tuple(sources[at]),
            service=laws[repr(shapes[at])],
            service_rate=float(network.service_rates[at]),
            servers=network.servers[at],
            speeds=tuple(map(float, node.speeds or (1,))),
            capacity=node.capacity,
            pool=pools.get(at),
            blocks=node.when_full == "block" and node.capacity is not None,
            abandon_rate=float(node.abandon_rate),
            breakdown=_breakdown(node, question),
            routes=routes,
            exit=leaving,
            rules=tuple(rules[at]),
        )
        for at, (node, (routes, leaving)) in enumerate(
            zip(network.nodes, _next_hops(network, question), strict=True)
        )
    ]


def _breakdown(node: Node, question: Question) -> Modulation | None:
    if not node.breakdown:
        return None
    switches = np.array([[0, node.breakdown.failure_rate], [node.breakdown.repair_rate, 0]])
    if not question.start_phases or question.start_phases.down is None:
        return Modulation(switches)
    return Modulation(switches, start=(0, 1) if node.name in question.start_phases.down else (1, 0))


def routed_nodes(network: resolved.Network, question: Question) -> set[int]:
    """Where the jobs that follow routes can be: those from outside, and those of the start."""
    origins = [source.path[0] for source in network.sources if source.is_routed]
    origins += [at for at, length in enumerate(question.start) if length]
    return reachable([[to for to, _ in routes] for routes in network.routes], origins)


def _next_hops(
    network: resolved.Network, question: Question
) -> list[tuple[list[tuple[int, float]], float]]:
    """Each node's routes and chance of exit. A flow must go on as all else at the node does."""
    hops = [(routes, float(network.exits[at])) for at, routes in enumerate(network.routes)]
    settled = routed_nodes(network, question) if network.flows else set()
    for flow in network.flows.values():
        for at, to in zip_longest(flow.path, flow.path[1:]):
            hop = ([], 1.0) if to is None else ([(to, 1.0)], 0.0)
            if at in settled and hops[at] != hop:
                raise NoChain(
                    f"it needs each node to send all its jobs on alike, but at "
                    f"{show(network.names[at])} the flow {show(flow.name)} parts from the others"
                )
            hops[at] = hop
            settled.add(at)
    return hops


def _sources(network: resolved.Network, question: Question) -> Mapping[int, list[Source]]:
    fixed = question.start_phases.flows if question.start_phases else {}
    asked, found = set(question.flows), defaultdict(list)
    for number, given in enumerate(network.sources):
        silent, arriving = _matrices(given.arrivals)
        order = np.argsort(arriving.sum(axis=1), kind="stable")
        if len(order) > 1:
            silent, arriving = (matrix[np.ix_(order, order)] for matrix in (silent, arriving))
        start = fixed.get(given.name) if given.name else None
        found[given.path[0]].append(
            Source(
                silent,
                arriving,
                given.count,
                given.batch,
                tuple(start[phase] for phase in order) if start else None,
                number in asked,
                isinstance(given.arrivals, Mmpp),
            )
        )
    return defaultdict(list, {at: _lumped(sources) for at, sources in found.items()})


def _matrices(process: Process) -> tuple[Array, Array]:
    """D₀ without its diagonal, and D₁."""
    if isinstance(process, Mmpp):
        return np.array(process.switch_rates, np.float64), np.diag(np.array(process.rates, float))
    if isinstance(process, Map):
        silent = np.array(process.d0, np.float64)
        return silent - np.diag(np.diag(silent)), np.array(process.d1, np.float64)
    assert isinstance(process, Renewal), "a chain serves no other"
    gaps = Service.of(process.gaps)
    return process.rate * gaps.switch_rates, process.rate * np.outer(gaps.exit_rates, gaps.initial)


def _lumped(sources: Iterable[Source]) -> list[Source]:
    """Poisson sources add up to one, and sources of the same law become copies of one."""
    groups: dict[object, list[Source]] = defaultdict(list)
    for each in (source for source in sources if source.arriving.any()):
        law = len(each.silent) > 1 and (
            each.silent.tobytes(),
            each.arriving.tobytes(),
            each.start is None,
            each.keeps_phases,
        )
        groups[law, each.batch, each.is_asked].append(each)
    return [_joined(group) for group in groups.values()]


def _joined(sources: Collection[Source]) -> Source:
    first = next(iter(sources))
    if len(first.silent) == 1:
        rate = math.fsum(each.copies * each.arriving[0, 0] for each in sources)
        return replace(first, arriving=np.array([[rate]]), copies=1, start=None)
    starts = (each.start for each in sources if each.start)
    start = tuple(map(sum, zip(*starts, strict=True))) or None
    return replace(first, copies=sum(each.copies for each in sources), start=start)
