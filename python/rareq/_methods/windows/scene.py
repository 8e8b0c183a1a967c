"""A network as the planner sees it: who visits each node, and the grids of tilts and windows."""

import math
from collections import Counter
from functools import cached_property
from itertools import accumulate

import numpy as np

from rareq._arrays import Array
from rareq._compiled.events.laws import law_spec
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._methods.windows.times import Service
from rareq._methods.windows.traffic import Law, laws_of

_TILTS_PER_OCTAVE = 5
# The strongest tilt weighs the largest packet by the exponential of this.
_STRONGEST = 60.0
# The longest window is this many times the longest time scale of a queue or a source.
_REACH = 64.0
# Time scales are reckoned as if no node were nearer to saturation than this.
_LEAST_SPARE = 1e-3
# And lags, as if no load were above this.
_BUSIEST = 0.93


class Scene:
    """`delays` are those that are simulated."""

    def __init__(self, problem: Problem, delays: list[float], control: Control) -> None:
        self.network = network = problem.network
        self.delays, self.control, self._question = delays, control, problem.question
        self.sources = network.sources
        self.laws, self.amounts = laws_of(network)
        self.block: float | None = None
        self._tables: dict[tuple[Law, bytes], Array] = {}
        self.visits: list[Counter[int]] = [Counter() for _ in network.nodes]
        for index, source in enumerate(self.sources):
            for at in source.path if source.mean_rate else ():
                self.visits[at][index] += 1
        self.used = [at for at in range(network.size) if self.visits[at]]
        self.services = {
            at: Service(law_spec(network.service(at)))
            for at in self.used
            if not network.nodes[at].is_link
        }
        self.speeds = [
            float(node.bandwidth or network.service_rates[at])
            for at, node in enumerate(network.nodes)
        ]
        self._pools = {at: pool for pool in network.pools for at in pool.nodes}

    def delay_for_blocks(self, nodes: list[int], block: float) -> None:
        """Gives these nodes a delay of one block, so that cycles through them can be run node by
        node."""
        self.block = block
        for at in nodes:
            self.delays[at] = max(self.delays[at], 1.001 * block)
        vars(self).pop("_lags", None)

    def server_key(self, at: int) -> int:
        """Tilts are given by source; those of a node's service times come after them."""
        return len(self.sources) + at

    def work_rate(self, index: int, at: int) -> float:
        """What a source brings to a node on one visit, in the unit of the node's speed."""
        size = self.laws[index].sizes.mean if self.network.nodes[at].is_link else 1.0
        return self.sources[index].mean_rate * size

    @cached_property
    def mean_sizes(self) -> list[float]:
        """Of the packets at each node."""
        sizes = [1.0] * self.network.size
        for at in self.used:
            rates = {s: n * self.sources[s].mean_rate for s, n in self.visits[at].items()}
            total = sum(rate * self.laws[s].sizes.mean for s, rate in rates.items())
            sizes[at] = total / sum(rates.values())
        return sizes

    @cached_property
    def largest_sizes(self) -> list[float]:
        return [max((self.laws[s].sizes.values[-1] for s in it), default=1) for it in self.visits]

    def service_time(self, at: int) -> float:
        return (self.mean_sizes[at] if self.network.nodes[at].is_link else 1) / self.speeds[at]

    @cached_property
    def _waits(self) -> list[float]:
        """Roughly the mean wait at each node."""
        loads = self.network.loads.clip(max=_BUSIEST).tolist()
        return [self.service_time(at) * load / (1 - load) for at, load in enumerate(loads)]

    @cached_property
    def _lags(self) -> list[list[float]]:
        """By source and hop, from the usual time that a packet takes over each node."""
        passages = [
            self.service_time(at) + wait + self.delays[at] for at, wait in enumerate(self._waits)
        ]
        return [[0.0, *accumulate(passages[at] for at in source.path)] for source in self.sources]

    def jitter(self, at: int) -> float:
        """About the standard deviation of the time that packets take to come to a node."""
        total = squares = 0.0
        for index in self.visits[at]:
            source = self.sources[index]
            before = source.path[: source.path.index(at)]
            total += source.mean_rate
            squares += source.mean_rate * sum(
                (self._waits[it] + self.service_time(it)) ** 2 for it in before
            )
        return math.sqrt(squares / total) if total else 0.0

    def lag(self, index: int, at: int) -> float:
        """From the birth of a source's packet until it first comes to a node on its path."""
        return self._lags[index][self.sources[index].path.index(at)]

    def lag_of_hop(self, index: int, hop: int) -> float:
        return self._lags[index][hop]

    def room(self, at: int) -> float:
        """About the most that a node can hold, in size."""
        node, pool = self.network.nodes[at], self._pools.get(at)
        room = math.inf
        for memory in (node, pool) if pool else (node,):
            jobs = math.inf if memory.capacity is None else memory.capacity
            own = min(memory.buffer or math.inf, jobs * self.mean_sizes[at])
            alpha = getattr(memory, "alpha", None)
            room = min(room, own * alpha / (1 + alpha) if alpha else own)
        return room

    @cached_property
    def event_rate(self) -> float:
        """Of the whole simulation."""
        return sum(source.mean_rate * (1 + len(source.path)) for source in self.sources)

    @cached_property
    def times(self) -> Array:
        """Lengths of windows, each √2 times the last."""
        shortest = min(map(self.service_time, self.used)) / 4
        spare = max(min(abs(1 - self.network.loads[at]) for at in self.used), _LEAST_SPARE)
        memory = max(law.memory for law in self.laws)
        question, extent = self._question, self._question.exceeds
        marks = [pause.xoff for pause in self.network.pauses]
        for at in self.used:
            sizes = [question.backlog or 0, question.level * self.mean_sizes[at], self.room(at)]
            size = max(size for size in (*sizes, *marks) if size < math.inf)
            extent = max(extent, size / self.mean_sizes[at] * self.service_time(at))
            batch = max(self.laws[index].batch.values[-1] for index in self.visits[at])
            service = self.services.get(at)
            stretch = 1 / min(service.pole, 1) if service else 1
            largest = self.largest_sizes[at] / self.mean_sizes[at]
            memory = max(memory, self.service_time(at) * batch * largest * stretch)
        longest = _REACH * max(extent / spare, memory / spare**2)
        return shortest * np.exp2(np.arange(2 * math.log2(longest / shortest) + 1) / 2)

    def length_at(self, place: float) -> float:
        """Of the window at a place on the grid, which need not be whole."""
        return float(self.times[0] * 2 ** (place / 2))

    def strengths(self, is_link: bool) -> Array:
        """Tilts per size for all links, or per job for all servers: 0, and then rising."""
        nodes = [at for at in self.used if self.network.nodes[at].is_link == is_link]
        strongest = _STRONGEST / (min(self.largest_sizes[at] for at in nodes) if is_link else 1)
        weakest = 1 / (max(self.speeds[at] for at in nodes) * self.times[-1])
        steps = np.arange(math.ceil(math.log2(strongest / weakest) * _TILTS_PER_OCTAVE), -1, -1)
        return np.concatenate([[0.0], strongest / np.exp2(steps / _TILTS_PER_OCTAVE)])

    def table(self, law: Law, per_job: Array, per_size: Array) -> Array:
        """`law.log_weight` over all windows."""
        key = (law, per_job.tobytes() + per_size.tobytes())
        if key not in self._tables:
            self.control.check()
            self._tables[key] = law.log_weight(per_job, per_size, self.times)
        return self._tables[key]
