"""The scale of `delay_quantile`: a position is the time beyond the fixed delay, as a share of
the first guess at it."""

import math
from typing import Any

from rareq._compiled.network import Source
from rareq._model import limits
from rareq._model import network as document
from rareq._model.job import Job
from rareq._model.question import DelayQuantile
from rareq._model.units import Dimension
from rareq._studies.search import guess
from rareq._studies.search.scale import Scale

# Each further hop that is as slow as the slowest adds about this many of its mean waits.
_WAITS_PER_HOP = 2


class Times(Scale):
    noun = "time"
    whole = False
    has_distribution = True
    is_fine = True

    def __init__(self, job: Job, question: DelayQuantile) -> None:
        super().__init__(job, question)
        self._fixed = 0.0
        if question.part == "total" and self.flows:
            self._fixed = min(map(self._fixed_delay, self.flows))
        priority = max((flow.priority for flow in self.flows), default=None)
        decays = [guess.decay_in_time(self.network, at, priority) for at in self.targets]
        slowest = min(decays)
        hops = min(sum(slowest / decay for decay in decays), -self.log_target + 1)
        self._unit = (_WAITS_PER_HOP * (hops - 1) - self.log_target) / slowest
        self._unit += max(guess.longest_packet(self.network, at) for at in self.targets)
        self.slope = slowest * self._unit
        self.least = max(self.position(self.range.min or 0), 0)
        longest = self.range.max or min(self._fixed + 1e12 * self._unit, limits.LARGEST_RATE)
        self.most = self.position(longest)
        self.least = min(self.least, self.most)

    def _fixed_delay(self, flow: Source) -> float:
        """The least time that any of a flow's packets takes."""
        size = flow.sizes.values[0] if flow.sizes else 0.0
        nodes = [self.network.nodes[at] for at in flow.path]
        return math.fsum(node.delay + size / (node.bandwidth or math.inf) for node in nodes)

    def value(self, position: float) -> float:
        return max(self._fixed + position * self._unit, 0.0)

    def position(self, value: float) -> float:
        return (value - self._fixed) / self._unit

    def first_positions(self) -> list[float]:
        return [self.clamp(1.0)]

    def reach(self, position: float) -> tuple[float, float]:
        """A tail often falls ever faster, and a part that is far too rare is slow."""
        return (position / 4 if position > 0.05 else 0.0), 2 * position + 0.05

    def _assign(self, value: float, question: dict[str, Any]) -> document.Network:
        question["exceeds"] = self._written(value, Dimension.TIME)
        return self.job.network
