"""What `size_buffer` and `max_load` vary, as a position on a line.

The measure falls as the position rises, and its logarithm is close to linear there: a
position is a size, or minus the logarithm of a load factor.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from rareq._compiled.network import Network as ResolvedNetwork
from rareq._errors import InvalidJob
from rareq._model import limits
from rareq._model.job import Job
from rareq._model.question import MaxLoad, Range, SizeBuffer
from rareq._studies.probing import Probe

# The first guess at a size is at most this far past the mean, since large parts are slow.
_LARGEST_GUESS = 256
_LOAD_FACTORS = 1e-12, 1e12
# With no search.max, the load is raised until a node has this many times what it can serve.
_MOST_OVERLOAD = 1_000


class Scale(ABC):
    noun: str
    # Whether positions are whole numbers.
    whole: bool
    # The ends of the search, and whether the job gave the upper one.
    least: float
    most: float
    most_is_given: bool
    # A forecast of how fast the logarithm of the measure falls.
    slope: float

    def __init__(self, job: Job, question: SizeBuffer | MaxLoad) -> None:
        self.job, self.question = job, question
        self.range = question.search or Range()
        self.log_target = math.log(question.at_most)
        self.resolved = ResolvedNetwork(job.network)
        self.targets = [self.resolved.index[name] for name in question.nodes or ()]

    def probe(self, position: float, error: float) -> Probe:
        network = self.job.network.model_dump(mode="json", exclude_unset=True)
        own = {"nodes", "level", "per", "until", "start"}
        question = self.question.model_dump(mode="json", exclude_none=True, include=own)
        question["kind"] = self.question.measure
        self._assign(self.value(position), network, question)
        return Probe((self.question.measure, position), network, question, error)

    def clamp(self, position: float) -> float:
        return min(max(round(position) if self.whole else position, self.least), self.most)

    @abstractmethod
    def value(self, position: float) -> float:
        """The position in the user's terms."""

    @abstractmethod
    def first_positions(self) -> list[float]:
        """Where to begin. The first is the likeliest to be a valid job."""

    @abstractmethod
    def reach(self, position: float) -> tuple[float, float]:
        """How far down and up an extrapolation from `position` may lead."""

    @abstractmethod
    def _assign(self, value: float, network: dict[str, Any], question: dict[str, Any]) -> None: ...


class Sizes(Scale):
    whole = True

    def __init__(self, job: Job, question: SizeBuffer) -> None:
        super().__init__(job, question)
        self._is_capacity = question.measure == "loss"
        self.noun = "capacity" if self._is_capacity else "level"
        self.least = max(int(self.range.min or 0), 0 if self._is_capacity else 1)
        self.most = int(self.range.max or limits.LENGTH)
        self.most_is_given = self.range.max is not None
        load = max(self.resolved.loads[self.targets].max(), 1e-300)
        self.slope = -math.log(load) if load < 1 else 0.1

    def value(self, position: float) -> float:
        return int(position)

    def first_positions(self) -> list[float]:
        """The decay rate's guess, half of it, and the last capacity before each rule that
        watches the node can come on, since the loss may rise there."""
        resolved, start = self.resolved, self.question.start
        offered = np.minimum(resolved.throughputs / resolved.service_rates, resolved.servers)
        base = offered[self.targets].sum() + (sum(start.values()) if isinstance(start, dict) else 0)
        span = min(-self.log_target / self.slope, _LARGEST_GUESS)
        guesses = [max(base + span, 2), max(base + span / 2, 1)]
        if not self._is_capacity:
            return [self.clamp(guess) for guess in guesses]
        edges = [rule.threshold - 1 for rule in resolved.rules if rule.watch in self.targets]
        edges = [edge for edge in edges if edge > 0]
        if any(abs(edge - guesses[1]) < span / 4 for edge in edges):
            guesses.pop()
        return sorted(self.clamp(guess) for guess in guesses + edges)

    def reach(self, position: float) -> tuple[float, float]:
        return position // 4, 4 * position + 4

    def _assign(self, value: float, network: dict[str, Any], question: dict[str, Any]) -> None:
        if self._is_capacity:
            network["nodes"][self.targets[0]]["capacity"] = value
        else:
            question["level"] = value


class Loads(Scale):
    noun = "load factor"
    whole = False

    def __init__(self, job: Job, question: MaxLoad) -> None:
        super().__init__(job, question)
        if self.range.max is not None and self.range.max < _LOAD_FACTORS[0]:
            detail = f"a load factor must be at least {_LOAD_FACTORS[0]:g}; got {self.range.max:g}"
            raise InvalidJob.at(("question", "search", "max"), "out_of_range", detail)
        self._loads = self.resolved.loads / job.network.load_factor
        lowest = max(self.range.min or 0.0, _LOAD_FACTORS[0])
        highest = self.range.max or min(_MOST_OVERLOAD / self._loads.max(), _LOAD_FACTORS[1])
        highest = max(float(highest), lowest)
        self.least, self.most = -math.log(highest), -math.log(lowest)
        self._ends = {self.least: highest, self.most: lowest}
        self.most_is_given = True
        capacities = [self.resolved.capacities[at] or limits.LENGTH for at in self.targets]
        self.slope = question.level or min(capacities)

    def value(self, position: float) -> float:
        return self._ends.get(position, math.exp(-position))

    def first_positions(self) -> list[float]:
        """A load that is stable even with every rule on, and no higher than the guess from
        load ^ size; and search.max, since the measure may have fallen again there."""
        slowed = self._loads.copy()
        for at, node in enumerate(self.resolved.nodes):
            rates = [rule.service_rate for _, rule in node.rules() if rule.service_rate]
            slowed[at] *= self.resolved.service_rates[at] / min(
                [self.resolved.service_rates[at], *rates]
            )
        share = 0.4 if self.resolved.rules else 0.9
        guess = math.log(max(self._loads[self.targets].max(), 1e-300))
        guess -= self.log_target / self.slope
        first = self.clamp(max(guess, math.log(slowed.max() / share)))
        return [first, self.least] if self.range.max else [first]

    def reach(self, position: float) -> tuple[float, float]:
        return position - math.log(2), position + math.log(100)

    def _assign(self, value: float, network: dict[str, Any], question: dict[str, Any]) -> None:
        network["load_factor"] = value
