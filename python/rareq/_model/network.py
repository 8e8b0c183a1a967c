"""The network of a job, and the checks that need no question."""

import math
from collections.abc import Collection, Iterator
from decimal import Decimal
from typing import Annotated, Self

from pydantic import Discriminator, Field, Tag, model_validator

from rareq._errors import Location
from rareq._graphs import reachable
from rareq._model import limits
from rareq._model.base import (
    Length,
    Model,
    Name,
    Positive,
    PositiveRate,
    Probability,
    Rate,
    Whole,
    listing,
    refuse,
    show,
    suggest,
)
from rareq._model.traffic import Mmpp, Service


class Slowdown(Model):
    """While `watch` holds at least `threshold` jobs, each server works at `service_rate`."""

    watch: Name
    threshold: Length | None = None
    threshold_fraction: Annotated[float, Field(strict=True, ge=0, le=1_000)] | None = Field(
        None, description="In place of threshold: that share of the level, rounded up."
    )
    resume_threshold: Length | None = Field(
        None, description="The rule stays on until watch has fallen to this length."
    )
    service_rate: Rate

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.threshold is None) == (self.threshold_fraction is None):
            refuse(("threshold",), "conflict", "give exactly one of threshold, threshold_fraction")
        return self

    def threshold_at(self, level: int | None) -> int:
        """The threshold in jobs. A fraction is read as its decimal: 0.07 of 100 is 7, not 8."""
        if self.threshold is not None:
            return self.threshold
        assert level is not None, "a job with a threshold_fraction has a level"
        return math.ceil(Decimal(repr(self.threshold_fraction)) * level)


_Rules = Annotated[
    Annotated[Slowdown, Tag("<rule>")]
    | Annotated[list[Slowdown], Field(max_length=limits.RULES), Tag("<rules>")],
    Discriminator(lambda given: "<rules>" if isinstance(given, list | tuple) else "<rule>"),
]


class Node(Model):
    """A first-come, first-served queue. Its length counts the jobs in service too."""

    name: Name
    service_rate: PositiveRate = Field(description="1 / mean service time of one server.")
    arrival_rate: Rate = Field(0.0, description="Poisson arrivals from outside.")
    arrivals: Mmpp | None = Field(None, description="Bursty arrivals, in place of arrival_rate.")
    service: Service | None = Field(None, description="The shape of a service time.")
    servers: Annotated[int, Field(strict=True, ge=1, le=limits.SERVERS), Whole] = 1
    capacity: Length | None = Field(None, description="A job that finds this many is lost.")
    routes: dict[Name, Probability] = Field(
        default_factory=dict, description="Destination to probability; the remainder leaves."
    )
    slowdown: _Rules | None = Field(None, description="The lowest active rate wins.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.arrivals and self.arrival_rate:
            refuse(("arrivals",), "conflict", "give arrivals or arrival_rate, not both")
        total = math.fsum(self.routes.values())
        if total > 1 + limits.ROUNDING:
            detail = (
                f"the routes of {show(self.name)} add up to {total:.12g}; at most 1 is accepted"
            )
            refuse(("routes",), "wrong_sum", detail)
        return self

    @property
    def has_arrivals(self) -> bool:
        return any(self.arrivals.rates) if self.arrivals else self.arrival_rate > 0

    @property
    def exit_probability(self) -> float:
        """The remainder of the routes; rounding residue counts as none."""
        remainder = 1 - math.fsum(self.routes.values())
        return remainder if remainder > limits.ROUNDING else 0.0

    def rules(self) -> Iterator[tuple[Location, Slowdown]]:
        """Each slowdown rule with its place in this node."""
        if isinstance(self.slowdown, Slowdown):
            yield ("slowdown",), self.slowdown
        else:
            yield from ((("slowdown", at), rule) for at, rule in enumerate(self.slowdown or []))


def require_node(name: str, names: Collection[str], location: Location) -> None:
    if name not in names:
        refuse(location, "unknown_node", f"no node is named {show(name)}; {suggest(name, names)}")


class Network(Model):
    """An open network: jobs arrive from outside, and each can leave."""

    nodes: list[Node] = Field(min_length=1, max_length=limits.NODES)
    load_factor: Positive = Field(1.0, ge=1e-12, le=1e12, description="Scales every arrival rate.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        index: dict[str, int] = {}
        for at, node in enumerate(self.nodes):
            if index.setdefault(node.name, at) != at:
                detail = f"two nodes are named {show(node.name)}; names must be unique"
                refuse(("nodes", at, "name"), "duplicate_name", detail)
        for at, node in enumerate(self.nodes):
            for destination in node.routes:
                require_node(destination, index, ("nodes", at, "routes", destination))
            for place, rule in node.rules():
                require_node(rule.watch, index, ("nodes", at, *place, "watch"))
        if not any(node.has_arrivals for node in self.nodes):
            detail = "the network has no arrivals; give a node a positive arrival_rate, or arrivals"
            refuse(("nodes",), "no_arrivals", detail)
        self._check_exits(index)
        return self

    def _check_exits(self, index: dict[str, int]) -> None:
        feeders: list[list[int]] = [[] for _ in self.nodes]
        for at, node in enumerate(self.nodes):
            for destination, probability in node.routes.items():
                if probability > 0:
                    feeders[index[destination]].append(at)
        exits = [at for at, node in enumerate(self.nodes) if node.exit_probability > 0]
        trapped = sorted(set(range(len(self.nodes))) - reachable(feeders, exits))
        if trapped:
            names = listing(self.nodes[at].name for at in trapped)
            detail = (
                f"no job can leave the network from {names}; "
                "let the routes of one of them add up to less than 1"
            )
            refuse(("nodes", trapped[0], "routes"), "no_exit", detail)
