"""The limits that a job is held to. They are stored with it, so workers need no settings."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from rareq._facade import Fault, InvalidJob, Job, Location, limits

_MOST_FAULTS = 20


@dataclass(frozen=True)
class Allowance:
    nodes: int
    level: int
    sweep_points: int
    seconds: float
    memory_mb: int
    # A stored job may be older than these.
    flows: int = limits.FLOWS
    copies: int = limits.COPIES
    trace: int = limits.TRACE

    def check(self, job: Job) -> None:
        """Refuse a job that is larger than this server takes."""
        faults = (
            Fault.at(place, "server_limit", f"{what} is {size}; this server accepts at most {most}")
            for place, what, size, most in self._sizes(job)
            if size > most
        )
        if found := list(islice(faults, _MOST_FAULTS)):
            raise InvalidJob(found)

    def _sizes(self, job: Job) -> Iterator[tuple[Location, str, int, int]]:
        network = job.network
        yield ("network", "nodes"), "the number of nodes", len(network.nodes), self.nodes
        yield ("network", "flows"), "the number of flows", len(network.flows), self.flows
        yield ("question", "level"), "level", getattr(job.question, "level", None) or 0, self.level
        for field in ("nodes", "pools"):
            for at, part in enumerate(getattr(network, field)):
                yield ("network", field, at, "capacity"), "capacity", part.capacity or 0, self.level
        for at, flow in enumerate(network.flows):
            yield ("network", "flows", at, "count"), "count", flow.count, self.copies
        for place, process in network.processes():
            if process.kind == "trace":
                yield (
                    ("network", *place, "gaps"),
                    "the trace's length",
                    len(process.gaps),
                    self.trace,
                )
        points = math.prod(len(axis.values) for axis in job.sweep or [])
        yield ("sweep",), "the number of points", points, self.sweep_points
