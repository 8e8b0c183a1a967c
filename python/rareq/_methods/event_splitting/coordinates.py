"""The numbers that grow along each way to the event; the kernel splits by the rarest of them.

One too many costs a share of the work, and one too few can cost a way. So they are chosen
generously, from the network's structure alone.
"""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from rareq._arrays import Array
from rareq._compiled.events.laws import Spec
from rareq._compiled.network import Network
from rareq._compiled.problem import Problem
from rareq._graphs import reachable
from rareq._methods.event_splitting.hazards import has_hazard, longest_rest
from rareq._methods.event_splitting.lateness import FACTORS, lateness_spec

# A node, whether its backlog counts and not its jobs, and a weight.
_Sum = dict[tuple[int, bool], float]

# What a job that is still on its way counts for, beside one that has arrived: little if it is
# far off in time, and as much if its node can hand over all that it holds at once.
_DISCOUNTS = (0.35, 0.7, 1.0)
# With more sums than this, the feeders are added to their total only.
_MOST_FED_SUMS = 3
# Bins for each job.
_RESOLUTION = 8
# With more servers than this, the long services that matter are too many to be told apart.
_MOST_AGED_SERVERS = 32


class Coordinates:
    def __init__(self, problem: Problem) -> None:
        self._network, self._question = problem.network, problem.question

    def spec(self) -> Spec:
        is_delay = self._question.kind == "delay"
        return {
            "sums": [
                [(at, by_size, _RESOLUTION * weight) for (at, by_size), weight in terms.items()]
                for terms in self._sums
            ],
            "ages": [(at, self._longest_service(at)) for at in self._aged],
            "lateness": lateness_spec(self._network, self._question) if is_delay else None,
        }

    def count(self) -> int:
        return len(self._sums) + len(self._aged) + len(FACTORS) * (self._question.kind == "delay")

    def longest_service_time(self) -> float:
        """Of the long services that can matter."""
        rates = self._network.service_rates
        return max((self._longest_service(at) / float(rates[at]) for at in self._aged), default=0)

    def tick(self) -> float | None:
        """How long ages and lateness may grow unread: a mean service, or a small part of the time
        that is asked about."""
        ticks = [1 / float(self._network.service_rates[at]) for at in self._aged]
        timed = [at for at in self._observed if not self._network.nodes[at].is_link]
        if self._question.kind == "delay" and timed:
            ticks.append(1 / float(self._network.service_rates[timed].min()))
        return min(ticks, default=None)

    @cached_property
    def _observed(self) -> list[int]:
        """The nodes at which the event happens."""
        network, question = self._network, self._question
        if question.kind == "paused":
            return sorted({watch for at, watch in _watches(network) if at in question.targets})
        sources = [network.sources[flow] for flow in question.flows]
        nodes = {*question.targets, *(at for source in sources for at in source.path)}
        return sorted(nodes or range(network.size))

    @cached_property
    def _own_sums(self) -> list[_Sum]:
        """What the question itself looks at."""
        network, question = self._network, self._question
        if question.level or question.backlog:
            return [self._sum(question.targets, by_size=bool(question.backlog))]
        if question.kind == "delay":
            return [self._sum(self._observed)]
        if question.kind == "paused":
            return [self._sum([at]) for at in self._observed]
        sums = []
        for at in self._observed:
            node = network.nodes[at]
            if node.capacity is not None or node.abandon_rate:
                sums.append(self._sum([at], by_size=False))
            if node.buffer:
                sums.append(self._sum([at]))
            for pool in (pool for pool in network.pools if at in pool.nodes):
                by_size = pool.buffer is not None
                shared = self._sum(pool.nodes, by_size)
                # A dynamic threshold refuses a job when held + alpha × pooled reaches its mark.
                if pool.alpha:
                    shared = _added(self._sum([at], by_size), shared, pool.alpha)
                sums.append(shared)
        return sums or [self._sum(self._observed)]

    @cached_property
    def _sums(self) -> list[_Sum]:
        own = self._own_sums
        sums = [*own, *(self._sum([at]) for at in self._holders)]
        for terms in own if len(own) <= _MOST_FED_SUMS else [self._sum(self._observed)]:
            counted = {at for at, _ in terms}
            unit = max(weight * self._size(*key) for key, weight in terms.items())
            feeders = {
                (at, False): unit * share
                for at, share in enumerate(self._reach(counted | set(self._holders)).tolist())
                if at not in counted and share > 1e-6
            }
            sums += [_added(terms, feeders, discount) for discount in _DISCOUNTS if feeders]
        return list({tuple(sorted(terms.items())): terms for terms in sums if terms}.values())

    @cached_property
    def _holders(self) -> list[int]:
        """The nodes whose queues slow, pause or block an observed node or what leads to one."""
        network = self._network
        holding: list[set[int]] = [
            {to for to in successors if network.nodes[to].when_full == "block"}
            for successors in network.successors
        ]
        for at, watch in _watches(network):
            holding[at].add(watch)
        held = (holding[at] for at in network.upstream(self._observed))
        return sorted(reachable(holding, set().union(*held)))

    @cached_property
    def _aged(self) -> list[int]:
        """Where a long service stands out from what the other servers do by chance."""
        network = self._network
        return [
            at
            for at in range(network.size)
            if has_hazard(shape := network.service(at))
            and longest_rest(shape) > 1 + math.sqrt(network.servers[at]) / 2
            and network.servers[at] <= _MOST_AGED_SERVERS
            and network.throughputs[at]
        ]

    def _longest_service(self, at: int) -> float:
        """In mean services: four times the time in which the event must have come about."""
        network, question = self._network, self._question
        marks = [question.level, *(jobs or 0 for jobs in network.capacities)]
        marks += [pool.capacity or 0 for pool in network.pools]
        marks += [rule.threshold for rule in network.rules]
        sizes = [question.backlog, *(node.buffer for node in network.nodes)]
        sizes += [*(pool.buffer for pool in network.pools), *(it.xoff for it in network.pauses)]
        jobs = max([*marks, *(size / self._mean_size for size in sizes if size)])
        slowest = network.throughputs[[at, *self._observed]]
        time = max(question.exceeds, jobs / slowest[slowest > 0].min())
        return 4 * float(time * network.service_rates[at]) + 10

    def _sum(self, nodes: tuple[int, ...] | list[int], by_size: bool | None = None) -> _Sum:
        """In jobs of the mean size. Unless it is said, a link counts its backlog."""
        keys = (
            (at, self._network.nodes[at].is_link if by_size is None else by_size) for at in nodes
        )
        return {key: 1 / self._size(*key) for key in keys}

    def _size(self, at: int, by_size: bool) -> float:
        return self._mean_size if by_size else 1.0

    @cached_property
    def _mean_size(self) -> float:
        sized = [(it.mean_rate, it.sizes.mean) for it in self._network.sources if it.sizes]
        return (
            sum(rate * size for rate, size in sized) / sum(rate for rate, _ in sized)
            if sized
            else 1
        )

    def _reach(self, goals: set[int]) -> Array:
        """For each node, the chance that a job there gets to one of these."""
        moves, is_goal = _moves(self._network), np.isin(range(self._network.size), list(goals))
        moves[is_goal] = 0
        return np.linalg.solve(np.eye(len(moves)) - moves, is_goal).astype(np.float64)


def _watches(network: Network) -> list[tuple[int, int]]:
    """Each node that has a rule or a pause, with the node that this watches."""
    rules = [(rule.node, rule.watch) for rule in network.rules]
    return rules + [(pause.node, pause.watch) for pause in network.pauses]


def _moves(network: Network) -> Array:
    """The share of each node's jobs that go on to each other node, flows included."""
    moves = network.routed_throughputs[:, None] * network.routing
    for source in network.flows.values():
        for at, to in pairwise(source.path):
            moves[at, to] += source.mean_rate
    shares: Array = moves / np.maximum(network.throughputs, 1e-300)[:, None]
    return shares


def _added(terms: _Sum, others: _Sum, weight: float) -> _Sum:
    return {key: terms.get(key, 0) + weight * others.get(key, 0) for key in terms | others}
