"""The scales of `size_buffer` and `size_servers`: whole numbers of jobs, sizes or servers."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from rareq._model import limits
from rareq._model import network as document
from rareq._model.job import Job
from rareq._model.question import SizeBuffer, SizeServers
from rareq._model.units import Dimension
from rareq._studies.search import guess
from rareq._studies.search.scale import Scale

# The first guess at a count is at most this many bursts past the mean, since large parts are slow.
_LARGEST_GUESS = 256
# Sizes with no common divisor are searched in steps of this share of the smallest.
_FINEST_STEP = Fraction(1, 10**6)


class _Memory(Scale):
    """The limit of a node or a pool, for a loss; else the level that is asked about."""

    def __init__(self, job: Job, question: SizeBuffer) -> None:
        super().__init__(job, question)
        self._is_limit = question.measure == "loss"
        pools = [pool.name for pool in self.network.pools]
        self._pool_at = pools.index(question.pool) if question.pool else None
        self._pool = None if self._pool_at is None else self.network.pools[self._pool_at]
        # A node alone gets the share α / (1 + α) of its pool.
        self._room = 1 + 1 / self._pool.alpha if self._pool and self._pool.alpha else 1.0

    def _limited(self, **limit: object) -> dict[str, Any]:
        if self._pool_at is None:
            return self._changed("nodes", self.targets[0], **limit)
        return self._changed("pools", self._pool_at, **limit)


class Counts(_Memory):
    def __init__(self, job: Job, question: SizeBuffer) -> None:
        super().__init__(job, question)
        self.noun = "capacity" if self._is_limit else "level"
        self._start = sum(question.start.values()) if isinstance(question.start, dict) else 0
        self.least = max(int(self.range.min or 0), 0 if self._is_limit else 1)
        self.most = int(self.range.max or limits.LENGTH)
        busiest = self.targets[int(self.network.loads[self.targets].argmax())]
        self._burst = guess.burst_in_jobs(self.network, busiest)
        self.slope = guess.decay_per_burst(self.network.loads[busiest]) / self._burst / self._room
        self.has_distribution = question.measure == "tail" and not any(
            rule.threshold is None for node in self.network.nodes for _, rule in node.rules()
        )

    def first_positions(self) -> list[float]:
        """The decay rate's guess, half of it, and the last capacity before each rule that
        watches the node can come on, since the loss may rise there."""
        network = self.network
        busy = np.fmin(network.throughputs / network.service_rates, network.servers)
        base = busy[self.targets].sum() + self._start
        span = min(-self.log_target / self.slope, _LARGEST_GUESS * self._burst)
        guesses = [max(base + span, 2), max(base + span / 2, 1)]
        if not self._is_limit:
            return [self.clamp(each) for each in guesses]
        edges = [rule.threshold - 1 for rule in network.rules if rule.watch in self.targets]
        edges = [edge for edge in edges if edge > 0]
        if any(edge < guesses[1] + span / 4 for edge in edges):
            guesses.pop()
        return sorted(self.clamp(each) for each in guesses + edges)

    def _assign(self, value: float, question: dict[str, Any]) -> document.Network | dict[str, Any]:
        if self._is_limit:
            return self._limited(capacity=value)
        question["level"] = value
        return self.job.network


class Sizes(_Memory):
    """A backlog is a sum of packet sizes, so a position counts their greatest common divisor."""

    is_fine = True

    def __init__(self, job: Job, question: SizeBuffer) -> None:
        super().__init__(job, question)
        self.noun = "buffer" if self._is_limit else "backlog"
        self.has_distribution = not self._is_limit
        links = self._pool.nodes if self._pool else self.targets
        flows = (flow for at in links for flow in guess.crossing(self.network, at))
        sizes = {size for flow in flows if flow.sizes for size in flow.sizes.values} or {1.0}
        # A dynamic threshold also moves between those sums.
        self._step = _common_divisor(sizes | {1.0} if self._room > 1 else sizes)
        self._packet = self.position(max(sizes))
        smallest = self._packet if self._is_limit else 1
        self.least = max(math.ceil(self.position(self.range.min or 0)), smallest)
        most = self.position(self.range.max) if self.range.max else limits.LENGTH * self._packet
        self.most = max(math.floor(most), self.least)
        decay = min(guess.decay_in_size(self.network, at) for at in self.targets)
        self.slope = decay * float(self._step) / self._room

    def value(self, position: float) -> float:
        size = int(position) * self._step
        return int(size) if size.denominator == 1 else float(size)

    def position(self, value: float) -> float:
        return round(float(value / self._step), 6)

    def first_positions(self) -> list[float]:
        """The decay rate's guess; but past the point at which its feeders are paused, a backlog
        is far rarer than that."""
        # A link holds anything at all only for the share of time that its load gives.
        busy = min(max(self.network.loads[self.targets].max(), self.question.at_most), 1)
        first = self._packet / 2 + (math.log(busy) - self.log_target) / self.slope
        pauses = [pause.xoff for pause in self.network.pauses if pause.watch in self.targets]
        if pauses:
            first = min(first, self.position(max(pauses)) + 4 * self._packet)
        return [self.clamp(first)]

    def reach(self, position: float) -> tuple[float, float]:
        """Under a pause, the loss plunges towards the size that holds the worst case."""
        is_paused = any(pause.watch in self.targets for pause in self.network.pauses)
        return position // 4, (1.15 if is_paused else 3) * position + self._packet

    def _assign(self, value: float, question: dict[str, Any]) -> document.Network | dict[str, Any]:
        size = self._written(value, Dimension.SIZE)
        if self._is_limit:
            return self._limited(buffer=size)
        question["backlog"] = size
        return self.job.network


def _common_divisor(sizes: set[float]) -> Fraction:
    exact = [Fraction(repr(size)) for size in sizes]
    denominator = math.lcm(*(size.denominator for size in exact))
    divisor = Fraction(math.gcd(*(int(size * denominator) for size in exact)), denominator)
    return max(divisor, min(exact) * _FINEST_STEP)


class Servers(Scale):
    noun = "count of servers"

    def __init__(self, job: Job, question: SizeServers) -> None:
        super().__init__(job, question)
        self.least = max(int(self.range.min or 0), 1)
        self.most = max(min(int(self.range.max or limits.SERVERS), limits.SERVERS), self.least)
        at = self.targets[0]
        self._offered = float(self.network.throughputs[at] / self.network.service_rates[at])
        # Square-root staffing: the count of busy servers is about normal.
        self._spare = math.sqrt(-2 * self.log_target * max(self._offered, 1))
        self.slope = -2 * self.log_target / self._spare

    def first_positions(self) -> list[float]:
        counts = (math.floor(self._offered + share * self._spare) + 1 for share in (1, 0.5))
        return [self.clamp(count) for count in counts]

    def _assign(self, value: float, question: dict[str, Any]) -> dict[str, Any]:
        return self._changed("nodes", self.targets[0], servers=value)
