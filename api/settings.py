"""A server's limits. Each is an option of `rareq serve` and a RAREQ_ environment variable."""

from dataclasses import dataclass, field
from typing import Any

from rareq._facade import limits
from rareq.worker.allowance import Allowance


def _limit(default: float, meaning: str, at_most: float = 1e12) -> Any:
    return field(default=default, metadata={"help": meaning, "at_most": at_most})


@dataclass(frozen=True)
class Limits:
    max_body_bytes: int = _limit(16_000_000, "size of a request's body")
    max_nesting: int = _limit(2 * limits.NESTING, "depth of a job's JSON", 2 * limits.NESTING)
    max_nodes: int = _limit(limits.NODES, "nodes in a network", limits.NODES)
    max_flows: int = _limit(limits.FLOWS, "flows in a network", limits.FLOWS)
    max_copies: int = _limit(limits.COPIES, "copies of a flow's source", limits.COPIES)
    max_trace: int = _limit(limits.TRACE, "arrivals in a trace", limits.TRACE)
    max_level: int = _limit(limits.LENGTH, "a question's level or a capacity", limits.LENGTH)
    max_sweep_points: int = _limit(limits.SWEEP_POINTS, "points of a sweep", limits.SWEEP_POINTS)
    max_job_seconds: float = _limit(86_400.0, "time worked on one job")
    max_memory_mb: int = _limit(4_096, "memory of a process that works on a job")
    max_queued_jobs: int = _limit(2_000, "unfinished jobs of one key")
    max_requests_per_second: float = _limit(1_000.0, "requests of one key")
    retention_days: float = _limit(30.0, "how long a finished job is kept")

    @property
    def allowance(self) -> Allowance:
        """Those that a job carries with it."""
        return Allowance(
            nodes=self.max_nodes,
            flows=self.max_flows,
            copies=self.max_copies,
            trace=self.max_trace,
            level=self.max_level,
            sweep_points=self.max_sweep_points,
            seconds=self.max_job_seconds,
            memory_mb=self.max_memory_mb,
        )
