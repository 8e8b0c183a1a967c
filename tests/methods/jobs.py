"""Short ways to simulate a job, and to judge the result."""

import rareq
from benchmarks.jobs import SIMULATE
from tests.truth import assert_agrees


def simulate(job, method=SIMULATE, error=0.03, threads=1, **fields):
    """With no time limit, so that a slow machine changes nothing."""
    settings = {"method": method, "stop": {"relative_error": error}, "seed": 1}
    return rareq.run(job | settings | fields, threads)


def solved(job):
    return rareq.run(job | {"method": "exact"}, threads=1).estimate


def codes(result):
    return [warning.code for warning in result.warnings]


def assert_right(result, value, uncertainty=0.0):
    assert result.reliable, result.warnings
    assert result.target_met
    assert_agrees(result, value, uncertainty)
