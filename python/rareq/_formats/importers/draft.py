"""What every importer fills in: a network, where its values stood, and what was refused."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np

from rareq._errors import Fault, InvalidJob, Location, pointer_to
from rareq._model.base import show
from rareq._model.faults import parse
from rareq._model.laws import PhaseType
from rareq._model.network import Network

# The arrival rate in each phase, and the rates from phase to phase.
Source = tuple[list[float], list[list[float]]]
_MOST_FAULTS = 20


def reject(detail: str, code: str = "unsupported") -> NoReturn:
    raise InvalidJob.at((), code, detail) from None


def key_of(heading: str) -> str:
    """A field's name without letter case and separators: "Service Rate" is service_rate."""
    return re.sub(r"[\W_]", "", heading).casefold()


class Draft:
    def __init__(self) -> None:
        self.nodes: list[dict[str, Any]] = []
        self.network: dict[str, Any] = {"nodes": self.nodes}
        self._places: dict[str, str] = {}
        self._faults: list[Fault] = []

    def add(self, node: dict[str, Any], place: str) -> None:
        self.mark((), place)
        self.nodes.append(node)

    def mark(self, field: Location, place: str) -> None:
        """Say where a field of the node that will be added next stands in the source."""
        self._places[pointer_to(("network", "nodes", len(self.nodes), *field))] = place

    @contextmanager
    def reading(self, place: str) -> Iterator[None]:
        """Note a refusal inside as one of `place`, and go on, so that all are listed at once."""
        try:
            yield
        except InvalidJob as error:
            self._faults += (
                Fault(each.code, "", f"{place}: {each.detail}") for each in error.errors
            )
        if len(self._faults) >= _MOST_FAULTS:
            self.require_no_faults()

    def require_no_faults(self) -> None:
        if self._faults:
            raise InvalidJob(dict.fromkeys(self._faults))

    def checked(self) -> dict[str, Any]:
        """The network as JSON data, once the job model has accepted it."""
        self.require_no_faults()
        try:
            network = parse(Network, self.network, within=("network",))
        except InvalidJob as error:
            raise error.placed(self._places) from None
        return network.model_dump(mode="json", exclude_unset=True, exclude_none=True)


def of_node(name: object) -> str:
    return f"node {show(name)}"


def erlang(stages: float, stage_rate: float) -> dict[str, Any]:
    """The fields of a node whose service is `stages` exponential stages."""
    if stages < 1 or not float(stages).is_integer():
        reject(f"a shape of {show(stages)} is no whole number of exponential stages")
    shape = {"service": {"kind": "erlang", "stages": int(stages)}} if stages > 1 else {}
    return {"service_rate": stage_rate / stages, **shape}


def gamma(shape: float, scale: float) -> dict[str, Any]:
    return erlang(shape, 1 / scale if scale else 0.0)


def interrupted_poisson(share: float, first: float, second: float) -> Source:
    """The on-off source whose interarrival times have two exponential branches.

    Its transform has the same poles, the two rates, and the same density at 0.
    """
    if not (0 <= share <= 1 and first > 0 and second > 0):
        reject("its hyperexponential needs a probability and two positive rates", "out_of_range")
    peak = share * first + (1 - share) * second
    pause = share * (1 - share) * (first - second) * (first - second) / peak
    return (
        ([peak, 0.0], [[0.0, pause], [first * second / peak, 0.0]]) if pause else ([peak], [[0.0]])
    )


def arrival_fields(rates: list[float], switches: list[list[float]]) -> dict[str, Any]:
    if len(rates) == 1:
        return {"arrival_rate": rates[0]}
    return {"arrivals": {"kind": "mmpp", "rates": rates, "switch_rates": switches}}


def phase_type(initial: Sequence[float], generator: Sequence[Sequence[float]]) -> dict[str, Any]:
    """The fields of a node with this service time; a job gives its shape and mean apart."""
    shape = {"kind": "phase_type", "initial": initial, "generator": generator}
    parse(PhaseType, shape)
    mean = np.dot(initial, np.linalg.solve(-np.array(generator), np.ones(len(initial))))
    return {"service_rate": 1 / float(mean), "service": shape}
