"""What each reader of topologies gives. A `place` says where the file has the thing."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from rareq._formats.importers.draft import key_of, reject
from rareq._formats.importers.topologies.quantities import (
    Quantity,
    as_number,
    as_quantity,
    unit_of,
)
from rareq._model.base import show
from rareq._model.units import Dimension

DIMENSIONS = {
    "bandwidth": Dimension.BANDWIDTH,
    "rate": Dimension.BANDWIDTH,
    "delay": Dimension.TIME,
    "buffer": Dimension.SIZE,
}


def synonyms(**fields: str) -> dict[str, str]:
    """The field for each key of a heading or an attribute; a field's words are parted by commas."""
    return {key_of(word): name for name, words in fields.items() for word in words.split(",")}


LINK_FIELDS = synonyms(
    bandwidth="bandwidth,bw,capacity,speed,link speed,link capacity,link bandwidth,line rate",
    delay="delay,latency,propagation delay",
    weight="weight,metric,cost,igp,igp weight,igp metric,igp cost,ospf cost",
    buffer="buffer,buffer size",
)


@dataclass
class Link:
    source: str
    target: str
    place: str
    is_directed: bool = False
    name: str | None = None
    weight: float = 1.0
    # Any of bandwidth, delay and buffer.
    quantities: dict[str, Quantity] = field(default_factory=dict)
    # What the file says in words, which may tell a person the speed.
    label: str | None = None

    def set(self, name: str, value: object, unit: str = "", mark: str | None = ".") -> None:
        """Give one of the `LINK_FIELDS` its value."""
        if name == "weight":
            self.weight = as_number(value, mark)
            if not self.weight:
                reject(f"a routing weight must be above 0; got {show(value)}", "out_of_range")
        else:
            dimension = DIMENSIONS[name]
            unit = unit and unit_of(unit, dimension)
            self.quantities[name] = as_quantity(value, dimension, unit, mark)


@dataclass
class Demand:
    """An end is a router's name or id, or as an `int`, its position among the routers."""

    source: str | int
    target: str | int
    rate: Quantity
    place: str
    name: str | None = None


@dataclass
class Topology:
    # Each router's name, by the id that the links use.
    routers: Mapping[str, str]
    links: list[Link]
    demands: list[Demand] = field(default_factory=list)
    # Whether the demands mean ids, where they could mean names as well.
    prefers_ids: bool = False


def distinct_names(labels: Mapping[str, str]) -> dict[str, str]:
    """Each router's label, and after a label that several have, its id."""
    counts = Counter(labels.values())
    return {key: text if counts[text] == 1 else f"{text} ({key})" for key, text in labels.items()}


def by_reverse(links: Sequence[Link]) -> tuple[list[Link], list[Link]]:
    """The links whose reverse is listed too, and the others."""
    pairs = {(link.source, link.target) for link in links}
    paired = [k for k in links if k.source != k.target and (k.target, k.source) in pairs]
    return paired, [link for link in links if (link.target, link.source) not in pairs]
