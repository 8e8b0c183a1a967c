"""What `exact` does with jobs that are too large or too slow for it."""

import time

import pytest

from tests.exact.jobs import assert_bounds_hold, job, line, refusal, rule, run
from tests.truth import case

# Each is slower than the one before, the worst order for finding the bottlenecks.
LONG_LINE = line(1, *(3 - at / 1000 for at in range(1000)))


@pytest.mark.parametrize(
    "asked",
    [
        case("mesh-20").job | {"method": "exact"},
        job(line(0.1, 0.7, 0.2), "overflow", "q2", level=10**6),
        job(LONG_LINE, "overflow", "q1000", level=50),
    ],
    ids=["20 nodes", "a high level", "1000 nodes"],
)
def test_a_chain_too_large_is_refused_at_once(asked):
    began = time.thread_time()
    fault = refusal(asked)
    assert time.thread_time() - began < 5
    assert (fault.code, fault.pointer) == ("method_not_applicable", "/method")
    why, _, others = fault.detail.partition("methods that apply:")
    assert "the chain has about" in why
    assert all(name in others for name in ("auto", "guided", "monte_carlo"))


def test_1000_nodes_have_a_closed_form():
    began = time.process_time()
    assert_bounds_hold(run(job(LONG_LINE, "tail", "q1000", level=50)), 2.001**-50)
    assert time.process_time() - began < 20


@pytest.mark.parametrize(
    "asked",
    [
        job(line(0.999, 1, 1), "overflow", "q2", level=50),
        job(line(1, 1e9, 2), "overflow_within", "q2", level=2_000, horizon=10_000),
        job(
            [each | {"slowdown": rule(*each["routes"], 10, 0)} for each in LONG_LINE[:50]]
            + [LONG_LINE[50] | {"routes": {}}],
            "stability",
        ),
    ],
    ids=["a solve", "a stiff horizon", "stability"],
)
def test_a_time_limit_holds(asked):
    result = run(asked | {"stop": {"max_seconds": 0.2}})
    assert (result.stopped_by, result.estimate, result.reliable) == ("max_seconds", None, False)
    assert result.effort.seconds < 3
