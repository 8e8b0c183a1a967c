"""The limits that a job is held to. They are stored with it, so workers need no settings."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from rareq._facade import Fault, InvalidJob, Job, Location


@dataclass(frozen=True)
class Allowance:
    nodes: int
    level: int
    sweep_points: int
    seconds: float
    memory_mb: int

    def check(self, job: Job) -> None:
        """Refuse a job that is larger than this server takes."""
        faults = [
            Fault.at(place, "server_limit", f"{what} is {size}; this server accepts at most {most}")
            for place, what, size, most in self._sizes(job)
            if size > most
        ]
        if faults:
            raise InvalidJob(faults)

    def _sizes(self, job: Job) -> Iterator[tuple[Location, str, int, int]]:
        nodes = job.network.nodes
        yield ("network", "nodes"), "the number of nodes", len(nodes), self.nodes
        yield ("question", "level"), "level", getattr(job.question, "level", None) or 0, self.level
        for at, node in enumerate(nodes):
            yield ("network", "nodes", at, "capacity"), "capacity", node.capacity or 0, self.level
        points = math.prod(len(axis.values) for axis in job.sweep or [])
        yield ("sweep",), "the number of points", points, self.sweep_points
