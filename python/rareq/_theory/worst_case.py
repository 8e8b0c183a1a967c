"""Backlogs and delays that are never exceeded, by deterministic network calculus.

An *envelope* bounds what arrives in any closed stretch of time s. Here it is the least of a few
lines, burst + rate · s. A periodic or on/off source has one, and its burst grows with the worst
delays on its way. A link sends no more than one packet + bandwidth · s, and after XOFF no more
than is on the wire or starts before the pause acts. The worst backlog is the greatest excess of
the sum of the envelopes over what the link sends meanwhile.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rareq._compiled.network import Network, Pause, Pool, Source
from rareq._model.arrivals import OnOff, Periodic, Renewal
from rareq._model.laws import Deterministic, Empirical, Shape

# Sums of times and sizes that differ by less than this share are equal but for rounding.
TIE = 1e-12
# Bursts are followed over at most this many hops, which also ends the recursion on a cycle.
_MOST_HOPS = 32


class Line(NamedTuple):
    burst: float
    rate: float


_ANY = Line(math.inf, 0.0)


def extremes(shape: Shape) -> tuple[float, float]:
    """The least and the greatest time of a law with a mean of 1."""
    if isinstance(shape, Empirical):
        law = shape.law()
        return law.values[0] / law.mean, law.values[-1] / law.mean
    return (1.0, 1.0) if isinstance(shape, Deterministic) else (0.0, math.inf)


class WorstCase:
    """Every bound holds for a network that starts empty; infinity where none is known."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._waits: dict[tuple[int, int], float] = {}
        self._depth = 0

    def room(self, at: int) -> float:
        """The greatest backlog that the node's own limits and its pool allow."""
        node, pool = self.network.nodes[at], self._pools.get(at)
        # A job without a size counts as 1.
        largest = max(self._sizes(at)[1], 0 if node.is_link else 1)
        room = math.inf
        for memory in (node, pool) if pool else (node,):
            if memory.buffer is not None:
                room = min(room, memory.buffer)
            if memory.capacity is not None:
                room = min(room, memory.capacity * largest)
        if pool and pool.alpha and pool.buffer:
            room = min(room, pool.buffer * pool.alpha / (1 + pool.alpha) + largest)
        return room

    def places(self, at: int) -> float:
        """The most jobs that a node can hold."""
        node, pool = self.network.nodes[at], self._pools.get(at)
        limits = [node.capacity, pool.capacity if pool else None]
        places = min((limit for limit in limits if limit is not None), default=math.inf)
        if not node.is_link:
            return places
        return min(places, self._packets(at, min(self.room(at), self.backlog(at))))

    def backlog(self, at: int) -> float:
        """The greatest backlog that a link can be asked to hold, an arriving packet included."""
        if not self._visits[at]:
            return 0.0
        smallest, largest = self._sizes(at)
        speed = self._speed(at)
        # The packet being sent counts whole, so the backlog falls late.
        bounds = [_excess(self._envelopes(at), speed, largest)]
        if pauses := self._pauses_by_feeder[at]:
            xoff = max(pause.xoff for pause in pauses.values())
            bounds.append(xoff + _excess(self._envelopes(at, pauses), speed, largest))
        bound = min(bounds)
        is_whole = smallest == largest and bound < math.inf
        return largest * math.floor(bound / largest * (1 + TIE)) if is_whole else bound

    def is_lossless(self, at: int) -> bool:
        """No packet ever finds this link, or its pool, full."""
        node, pool = self.network.nodes[at], self._pools.get(at)
        if not self.network.throughputs[at]:
            return True
        if not node.is_link:
            return node.capacity is None and pool is None
        if node.buffer is not None and self.backlog(at) > node.buffer * (1 + TIE):
            return False
        if node.capacity is not None and self._packets(at) > node.capacity:
            return False
        if pool is None:
            return True
        if not all(self.network.nodes[member].is_link for member in pool.nodes):
            return False
        measure = self._packets if pool.buffer is None else self.backlog
        free = (pool.buffer or pool.capacity or 0) - sum(map(measure, pool.nodes))
        return free >= 0 and (pool.alpha is None or measure(at) < pool.alpha * free)

    def _packets(self, at: int, backlog: float | None = None) -> float:
        """How many fit into a backlog, or into the worst."""
        backlog = self.backlog(at) if backlog is None else backlog
        if backlog in (0, math.inf):
            return backlog
        return math.floor(backlog / self._sizes(at)[0] * (1 + TIE))

    def wait(self, at: int, priority: int) -> float:
        """The longest wait at a node for a job of this priority."""
        node = self.network.nodes[at]
        key = at, priority if node.discipline == "priority" else 0
        if key not in self._waits:
            if self._depth > _MOST_HOPS:
                return math.inf
            # What is asked again while it is being worked out lies on a cycle.
            self._waits[key] = math.inf
            self._depth += 1
            self._waits[key] = (self._link_wait if node.is_link else self._server_wait)(*key)
            self._depth -= 1
        return self._waits[key]

    def stay(self, at: int, priority: int) -> float:
        """The longest time from arrival to the end of service."""
        least, most = self.service(at, None)
        # At a link, a larger packet leaves less room for others in the worst backlog.
        return self.wait(at, priority) + (least if self.network.nodes[at].is_link else most)

    def service(self, at: int, source: Source | None) -> tuple[float, float]:
        """The least and the greatest time in service; of any job there if `source` is None."""
        node = self.network.nodes[at]
        if node.bandwidth:
            own = source and source.sizes and (source.sizes.values[0], source.sizes.values[-1])
            least, most = (size / node.bandwidth for size in own or self._sizes(at))
        else:
            rates = [node.service_rate or 0.0, *(rule.service_rate for _, rule in node.rules())]
            least, most = extremes(self.network.service(at))
            least /= max(rates) * max(node.speeds or [1])
            slowest = min(rates) * min(node.speeds or [1])
            most = most / slowest if slowest else math.inf
        return least, math.inf if node.breakdown else most

    def _link_wait(self, at: int, priority: int) -> float:
        node, speed = self.network.nodes[at], self._speed(at)
        if not speed or node.discipline == "drr":
            return math.inf
        visits, smallest = self._visits[at], self._sizes(at)[0]
        ahead = [visit for visit in visits if visit[0].priority < priority]
        most = math.inf if ahead else min(self.room(at), self.backlog(at))
        if node.discipline == "fifo":
            most = min(most, _excess(self._envelopes(at), speed, 0.0))
        most = max(most - smallest, 0) / speed
        if node.discipline == "fifo":
            return most
        # The priority sees a link that is slower by the rates ahead, and late by one packet.
        higher = self._bucket(ahead)
        own = self._bucket(visit for visit in visits if visit[0].priority == priority)
        if higher.rate >= speed or higher.rate + own.rate > speed:
            return most
        lower = (
            flow.sizes.values[-1] for flow, _ in visits if flow.sizes and flow.priority > priority
        )
        work = higher.burst + own.burst - smallest + max(lower, default=0)
        return min(most, max(work, 0) / (speed - higher.rate))

    def _server_wait(self, at: int, priority: int) -> float:
        network = self.network
        node, servers = network.nodes[at], network.servers[at]
        if self._may_be_blocked(at):
            return math.inf
        longest = self.service(at, None)[1]
        if node.servers == "infinite" or (node.capacity is not None and node.capacity <= servers):
            # A job that finds its node down or stopped may count as waiting.
            can_stop = node.breakdown or node.slowdown
            return math.inf if can_stop else 0.0
        if node.capacity is None or priority or node.discipline == "drr":
            return math.inf
        return (node.capacity - 1) // servers * longest

    def _may_be_blocked(self, at: int) -> bool:
        network = self.network
        return any(network.nodes[to].when_full == "block" for to in network.successors[at])

    def _speed(self, at: int) -> float:
        """What a busy link is sure to send per time."""
        node = self.network.nodes[at]
        can_stop = node.pause or node.breakdown or self._may_be_blocked(at)
        return 0.0 if can_stop else node.bandwidth or 0.0

    def _envelopes(self, at: int, pauses: dict[int, Pause] | None = None) -> list[list[Line]]:
        """One for each feeder, and one for the flows that start here. With `pauses`, they hold
        from the moment when the backlog reaches the last XOFF, for as long as it stays there."""
        by_feeder: dict[int, list[tuple[Source, int]]] = defaultdict(list)
        for flow, hop in self._visits[at]:
            by_feeder[flow.path[hop - 1] if hop else -1].append((flow, hop))
        if any(flow.arrivals.kind not in _PACED for flow, _ in by_feeder.get(-1, ())):
            return [[_ANY]]
        envelopes = []
        for feeder, visits in by_feeder.items():
            lines, node = [self._bucket(visits)], self.network.nodes[feeder]
            if feeder >= 0 and node.bandwidth:
                largest = self._sizes(feeder)[1]
                lines.append(Line(largest, node.bandwidth))
                if pauses and feeder in pauses:
                    # One packet ends as the stretch begins, and one starts just before the pause.
                    flight = node.delay + pauses[feeder].delay
                    lines.append(Line(node.bandwidth * flight + 2 * largest, 0.0))
            envelopes.append(lines)
        return envelopes

    def _bucket(self, visits: Iterable[tuple[Source, int]]) -> Line:
        burst = rate = 0.0
        for flow, hop in visits:
            own = _source_line(flow)
            if own.burst == math.inf:
                return _ANY
            jitter = 0.0
            for at in flow.path[:hop]:
                jitter += max(self.stay(at, flow.priority) - self.service(at, flow)[0], 0)
                if jitter == math.inf:
                    return _ANY
            burst, rate = burst + own.burst + own.rate * jitter, rate + own.rate
        return Line(burst, rate)

    def _sizes(self, at: int) -> tuple[float, float]:
        """The smallest and the largest packet of a node."""
        return self._size_ranges[at]

    @cached_property
    def _size_ranges(self) -> list[tuple[float, float]]:
        laws = ([flow.sizes.values for flow, _ in visits if flow.sizes] for visits in self._visits)
        return [
            (min(v[0] for v in values), max(v[-1] for v in values)) if values else (0.0, 0.0)
            for values in laws
        ]

    @cached_property
    def _visits(self) -> list[list[tuple[Source, int]]]:
        """For each node, the flows that come to it, each with the hop at which it does."""
        visits: list[list[tuple[Source, int]]] = [[] for _ in self.network.nodes]
        for flow in (flow for flow in self.network.flows.values() if flow.mean_rate):
            for hop, at in enumerate(flow.path):
                visits[at].append((flow, hop))
        return visits

    @cached_property
    def _pools(self) -> dict[int, Pool]:
        return {at: pool for pool in self.network.pools for at in pool.nodes}

    @cached_property
    def _pauses_by_feeder(self) -> list[dict[int, Pause]]:
        """For each node, the rule with the lowest XOFF of each feeder that it pauses."""
        found: list[dict[int, Pause]] = [{} for _ in self.network.nodes]
        for pause in sorted(self.network.pauses, key=lambda pause: -pause.xoff):
            if pause.node in self.network.predecessors[pause.watch]:
                found[pause.watch][pause.node] = pause
        return found


_PACED = ("on_off", "periodic", "renewal")


def _source_line(flow: Source) -> Line:
    arrivals = flow.arrivals
    largest = flow.sizes.values[-1] if flow.sizes else math.inf
    burst = flow.count * largest * (flow.batch.values[-1] if flow.batch else 1)
    if isinstance(arrivals, OnOff):
        return Line(burst, flow.count * arrivals.peak)
    if isinstance(arrivals, Periodic):
        return Line(burst, burst / arrivals.period)
    if isinstance(arrivals, Renewal) and (shortest := extremes(arrivals.gaps)[0]):
        return Line(burst, burst * arrivals.rate / shortest)
    return _ANY


def _excess(envelopes: list[list[Line]], speed: float, late: float) -> float:
    """The greatest value over s ≥ 0 of the envelopes' sum − max(speed · s − late, 0)."""
    envelopes = [[line for line in lines if line.burst < math.inf] for lines in envelopes]
    if not all(envelopes):
        return math.inf
    if math.fsum(min(line.rate for line in lines) for lines in envelopes) > speed * (1 + TIE):
        return math.inf
    # It is concave and piecewise linear, so it is greatest at a corner.
    corners = {0.0, late / speed if speed else 0.0}
    for lines in envelopes:
        crossing = ((a, b) for a in lines for b in lines if a.rate > b.rate and a.burst < b.burst)
        corners.update((b.burst - a.burst) / (a.rate - b.rate) for a, b in crossing)
    times = np.array(sorted(corners))
    excess = -np.maximum(speed * times - late, 0)
    for lines in envelopes:
        excess += np.min([line.burst + line.rate * times for line in lines], axis=0)
    return float(excess.max())
