"""The scale of `max_load`: a position is minus the logarithm of a load factor."""

import math
from typing import Any

from rareq._errors import InvalidJob
from rareq._model import limits
from rareq._model.arrivals import OnOff
from rareq._model.job import Job
from rareq._model.question import MaxLoad
from rareq._studies.search import guess
from rareq._studies.search.scale import Scale

_LOAD_FACTORS = 1e-12, 1e12
# With no search.max, the load is raised until a node has this many times what it can serve.
_MOST_OVERLOAD = 1_000
# The share of time that an on/off source is on, at the most.
_NEARLY_ALWAYS = 0.999


class Loads(Scale):
    noun = "load factor"
    whole = False
    rising = False

    def __init__(self, job: Job, question: MaxLoad) -> None:
        super().__init__(job, question)
        if self.range.max is not None and self.range.max < _LOAD_FACTORS[0]:
            detail = f"a load factor must be at least {_LOAD_FACTORS[0]:g}; got {self.range.max:g}"
            raise InvalidJob.at(("question", "search", "max"), "out_of_range", detail)
        self._loads = self.network.loads.clip(min=1e-300) / job.network.load_factor
        lowest = max(self.range.min or 0.0, _LOAD_FACTORS[0])
        highest = self.range.max or min(_MOST_OVERLOAD / self._loads.max(), _LOAD_FACTORS[1])
        for _, process in job.network.processes():
            if isinstance(process, OnOff):
                highest = min(highest, _NEARLY_ALWAYS / process.share_on)
        highest = max(float(highest), lowest)
        self.least, self.most = -math.log(highest), -math.log(lowest)
        self._ends = {self.least: highest, self.most: lowest}
        self.most_is_given = True
        self.slope = max(min(self._bursts(question, at) for at in self.targets), 1)

    def _bursts(self, question: MaxLoad, at: int) -> float:
        """The power of the load that the measure is, by the guess for this node."""
        node = self.network.nodes[at]
        count = question.level or node.capacity or limits.LENGTH
        if not node.bandwidth:
            served = self.network.service_rates[at] * min(self.network.servers[at], limits.SERVERS)
            return count if question.exceeds is None else float(question.exceeds * served / 2)
        size = question.backlog or node.buffer
        if question.exceeds is not None:
            size = (question.exceeds - node.delay) * node.bandwidth / len(self.targets)
        return count if size is None else size / guess.burst(guess.crossing(self.network, at))

    def value(self, position: float) -> float:
        return self._ends.get(position, math.exp(-position))

    def first_positions(self) -> list[float]:
        """A load that is stable even with every rule on, and no higher than the guess from
        load ^ size; and search.max, since the measure may have fallen again there."""
        slowed, rates = self._loads.copy(), self.network.service_rates
        for at, node in enumerate(self.network.nodes):
            if slow := [rule.service_rate for _, rule in node.rules() if rule.service_rate]:
                slowed[at] *= max(rates[at] / min(slow), 1)
        share = 0.4 if self.network.rules else 0.9
        forecast = math.log(self._loads[self.targets].max()) - self.log_target / self.slope
        first = self.clamp(max(forecast, math.log(slowed.max() / share)))
        return [first, self.least] if self.range.max else [first]

    def reach(self, position: float) -> tuple[float, float]:
        return position - math.log(2), position + math.log(100)

    def _assign(self, value: float, question: dict[str, Any]) -> dict[str, Any]:
        return self._editable() | {"load_factor": value}
