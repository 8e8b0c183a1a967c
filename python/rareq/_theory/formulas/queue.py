"""One node that can be treated apart from its network.

In a *Kelly network*, sources are Poisson, and each node has exponential servers in FIFO order
or infinitely many of any law. The queue lengths are then independent, and what leaves is Poisson
again (Kelly, 1979). So a node behind such a network, to which it sends nothing back, is a single
queue with Poisson arrivals, whatever it is like itself.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rareq._compiled.features import F, Feature, features_of
from rareq._compiled.network import Network, Source
from rareq._compiled.problem import Problem
from rareq._model.flow import Flow
from rareq._theory.formulas.times import Atoms, Time, time_of
from rareq._theory.worst_case import TIE

LAWS = frozenset({F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE})
KELLY = frozenset({F.SERVERS, F.INFINITE_SERVERS, F.SPEEDS, F.DELAY, F.PRIORITY, *LAWS})


class Stream(NamedTuple):
    """The jobs of one flow, or with no `source` those that follow the routes, at a node."""

    source: Source | None
    rate: float

    @property
    def name(self) -> str | None:
        return self.source.name if self.source else None

    @property
    def priority(self) -> int:
        return self.source.priority if self.source else 0


class Queue:
    def __init__(self, network: Network, at: int, documents: Mapping[str, Flow]) -> None:
        self.network, self.at, self.node = network, at, network.nodes[at]
        self._documents = documents
        # A flow for each visit that it makes, and the sources that start here.
        self.flows: list[Source] = []
        self.own: list[Source] = []
        self.servers = network.servers[at]
        # As if no job were lost, and with each return counted.
        self.rate = float(network.throughputs[at])

    @cached_property
    def features(self) -> set[Feature]:
        """Of the node, and of the flows that start there."""
        flows = (self._documents[source.name] for source in self.own if source.name is not None)
        return {feature for part in (self.node, *flows) for feature in features_of(part, ())}

    @cached_property
    def streams(self) -> list[Stream]:
        routed = Stream(None, float(self.network.routed_throughputs[self.at]))
        streams = (routed, *(Stream(flow, flow.mean_rate) for flow in self.flows))
        return [stream for stream in streams if stream.rate]

    @property
    def is_fifo(self) -> bool:
        return self.node.discipline == "fifo" or len({s.priority for s in self.streams}) == 1

    @property
    def is_exponential(self) -> bool:
        return not self.node.is_link and self.features.isdisjoint(LAWS)

    @property
    def never_queues(self) -> bool:
        """Each job that gets in has a server of its own at once."""
        capacity = math.inf if self.node.capacity is None else self.node.capacity
        return not self.node.speeds and (
            self.node.servers == "infinite" or capacity <= self.servers
        )

    @property
    def is_kelly(self) -> bool:
        return (
            not self.node.is_link
            and self.features <= KELLY
            and (self.never_queues or (self.is_exponential and self.is_fifo))
        )

    @property
    def has_returns(self) -> bool:
        return self.at in self.network.successors[self.at]

    def service(self, streams: Iterable[Stream] | None = None) -> Time:
        """The law of a service time, of any job or of those of some streams."""
        if not (bandwidth := self.node.bandwidth):
            return self._server_time
        sized = ((s.rate, s.source.sizes) for s in streams or self.streams if s.source)
        return Atoms.mixed(
            (rate, Atoms(np.array(sizes.values) / bandwidth, np.array(sizes.probabilities)))
            for rate, sizes in sized
            if sizes
        )

    @cached_property
    def _server_time(self) -> Time:
        return time_of(self.network.service(self.at), 1 / self.network.service_rates[self.at])

    @cached_property
    def size(self) -> float | None:
        """At a link, the size of all packets, if they have but one."""
        sizes = {size for flow in self.flows if flow.sizes for size in flow.sizes.values}
        return sizes.pop() if self.node.is_link and len(sizes) == 1 else None

    @property
    def places(self) -> float | None:
        """The most jobs that it holds; None where a buffer makes that depend on their sizes."""
        places = math.inf if self.node.capacity is None else self.node.capacity
        if self.node.buffer is None:
            return places
        return self.size and min(places, math.floor(self.node.buffer / self.size * (1 + TIE)))


class Queues:
    """The nodes of a problem, and which of them stand alone."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.network, self.question = problem, problem.network, problem.question
        documents = {flow.name: flow for flow in self.network.document.flows}
        self.all = [Queue(self.network, at, documents) for at in range(self.network.size)]
        for source in self.network.sources:
            self.all[source.path[0]].own.append(source)
            for at in () if source.is_routed else source.path:
                self.all[at].flows.append(source)

    def are_kelly(self, nodes: Iterable[int]) -> bool:
        """These nodes, with all that feed them."""
        return all(self.all[at].is_kelly for at in self.network.upstream(list(nodes)))

    def stands_alone(self, queue: Queue) -> bool:
        """In the long run, what other nodes send it is Poisson."""
        feeders = self.network.predecessors[queue.at] - {queue.at}
        return queue.at not in self.network.upstream(list(feeders)) and self.are_kelly(feeders)

    @cached_property
    def _subject(self) -> Queue | None:
        question, network = self.question, self.network
        is_about_all = question.kind == "overflow" and question.until == "network_empty"
        if question.targets and not is_about_all:
            nodes = set(question.targets)
        elif question.flows:
            paths = [network.sources[flow].path for flow in question.flows]
            # A Kelly network before the last node loses nothing, but it does delay.
            nodes = {
                at for path in paths for at in (path[-1:] if question.kind == "loss" else path)
            }
        else:
            nodes = set(range(network.size))
        queue = self.all[min(nodes)]
        if len(nodes) > 1 or not queue.rate or not self.stands_alone(queue):
            return None
        is_fed = network.predecessors[queue.at] - {queue.at}
        return None if is_fed and not question.needs_steady_state else queue

    def subject(self, served: Collection[Feature]) -> Queue | None:
        """The one node that the question is about, if it stands alone and uses no more."""
        queue = self._subject
        return queue if queue and queue.features.issubset(served) else None

    def asked(self, queue: Queue) -> list[Stream]:
        """The streams of a node that the question is about."""
        names = {self.network.sources[flow].name for flow in self.question.flows}
        return [s for s in queue.streams if not names or s.name in names]

    def time_at(self, queue: Queue) -> float:
        """What is left of a delay's `exceeds` for the stay at a job's only node."""
        question = self.question
        return question.exceeds - queue.node.delay * (
            not question.targets and not question.wait_only
        )

    def level_at(self, queue: Queue) -> int | None:
        """A tail's level in jobs; None where it is a backlog of packets of several sizes."""
        if (backlog := self.question.backlog) is None:
            return self.question.level
        return math.ceil(backlog / queue.size * (1 - TIE)) if queue.size else None

    def log_loss_factor(self, queue: Queue) -> float:
        """From the share of a node's arrivals to the share that a question of loss asks for."""
        is_per_job = self.question.per == "job" and not self.question.flows
        return math.log(queue.rate / self.arrival_rate) if is_per_job else 0.0

    @cached_property
    def arrival_rate(self) -> float:
        return math.fsum(source.mean_rate for source in self.network.sources)

    @property
    def loops(self) -> float:
        """The traffic equations lose a factor of the visits that a job makes to a node."""
        return max(float(self.network.throughputs.max()) / self.arrival_rate, 1)

    def rounding(self, queue: Queue, terms: float) -> float:
        """The operations that round, where a formula magnifies the error of the rate by `terms`."""
        return self.loops * (terms + self.network.size + len(queue.streams))
