"""What a search varies, as a position on a line.

The measure falls as the position rises, and its logarithm is close to linear there.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

from rareq._compiled.network import Network
from rareq._model import network as document
from rareq._model.coherence import has_units
from rareq._model.job import Job
from rareq._model.question import DelayQuantile, Range, Target
from rareq._model.units import Dimension, spell
from rareq._studies.search.probing import Probe


class Scale(ABC):
    noun: str
    # Whether positions are whole numbers.
    whole = True
    # Whether the value rises with the position.
    rising = True
    # Whether a part's `distribution` tells the measure at other positions.
    has_distribution = False
    # Whether the value is a size in bytes or a time, which has steps too fine to read each.
    is_fine = False
    # The ends of the search, and whether the job gave the upper one.
    least: float
    most: float
    most_is_given: bool
    # A forecast of how fast the logarithm of the measure falls.
    slope: float

    def __init__(self, job: Job, question: Target | DelayQuantile) -> None:
        self.job, self.question = job, question
        self.measure = question.measure if isinstance(question, Target) else "delay"
        self.range = question.search or Range()
        self.most_is_given = self.range.max is not None
        self.log_target = math.log(question.at_most)
        self.network = network = Network.of(job.network)
        self.flows = [network.flows[name] for name in question.flows or ()]
        named = [network.index[name] for name in question.nodes or ()]
        on_paths = sorted({at for flow in self.flows for at in flow.path})
        self.targets = named or on_paths or list(range(network.size))

    def probe(self, position: float, error: float) -> Probe:
        own = {*Target.OWNED[self.measure], *(() if self.flows else ("nodes",))}
        question = self.question.model_dump(mode="json", exclude_none=True, include=own)
        question["kind"] = self.measure
        network = self._assign(self.value(position), question)
        return Probe((self.measure, position), network, question, error)

    def clamp(self, position: float) -> float:
        return min(max(round(position) if self.whole else position, self.least), self.most)

    def value(self, position: float) -> float:
        """The position in the user's terms."""
        return int(position)

    def position(self, value: float) -> float:
        """Of a point of a distribution."""
        return value

    def reach(self, position: float) -> tuple[float, float]:
        """How far down and up an extrapolation from `position` may lead."""
        return position // 4, 4 * position + 4

    @abstractmethod
    def first_positions(self) -> list[float]:
        """Where to begin. The first is the likeliest to be a valid job."""

    @abstractmethod
    def _assign(self, value: float, question: dict[str, Any]) -> document.Network | dict[str, Any]:
        """Put the value into the question, or into the network that is returned."""

    def _changed(self, field: str, at: int, **fields: object) -> dict[str, Any]:
        """The network, with other fields at one of its nodes or pools."""
        network = self._editable()
        parts = network[field] = list(network[field])
        parts[at] = parts[at].model_dump(mode="json", exclude_unset=True) | fields
        return network

    def _editable(self) -> dict[str, Any]:
        given = self.job.network
        return {field: getattr(given, field) for field in given.model_fields_set}

    def _written(self, value: float, dimension: Dimension) -> float | str:
        return spell(value, dimension) if has_units(self.job.network) else value
