"""The wider queueing model: whole jobs on all cores, solved or simulated as rare events."""

from benchmarks.answers import slowest
from benchmarks.jobs import SIMULATE
from benchmarks.report import Row
from tests import truth


def measure() -> list[Row]:
    cases = truth.cases("wider")
    return [
        slowest("Every case by `auto`", cases, "auto", 0.01, None),
        *(slowest(f"`{case.id}`, simulated", [case], SIMULATE, 0.05, 5) for case in cases),
    ]
