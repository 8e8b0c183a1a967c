"""What keeps everyday chains small: independent parts, squaring, and fronts that repeat."""

import math

import pytest

from tests.exact import oracle
from tests.exact.jobs import DISGUISED, ERLANG, assert_bounds_hold, job, line, mmpp, node, run
from tests.truth import cases

KNOWN = {each.id: each for each in cases("ordinary")}


@pytest.mark.parametrize("name", ["port-for-an-hour", "sixteen-ports"])
def test_known_values(name):
    case = KNOWN[name]
    assert_bounds_hold(run(case.job | {"method": "exact"}), case.value, slack=1e-9)


@pytest.mark.parametrize(
    ("kind", "fields"),
    [("tail", {"level": 9}), ("time_between_overflows", {"level": 9}), ("loss", {})],
)
def test_independent_parts_join_to_the_whole(kind, fields):
    nodes = [
        node("a", 1, arrivals=mmpp([0.1, 1.5], 0.2, 0.5), capacity=6),
        node("b", 2, 0.7, "c", capacity=3),
        node("c", 1, service=ERLANG, capacity=4),
    ]
    asked = job(nodes, kind, "a", "b", "c", **fields)
    result = run(asked)
    assert_bounds_hold(result, oracle.answer(asked), slack=1e-10)
    assert result.details["states"] == 7 * 2 + 4 * 9


def test_a_sum_of_parts_below_the_range_of_a_double():
    nodes = [node(name, 4, 1, service=DISGUISED) for name in "ab"]
    result = run(job(nodes, "tail", "a", "b", level=700))
    truth = math.log10(1 + 700 * 0.75) - 700 * math.log10(4)
    assert result.log10_estimate == pytest.approx(truth, abs=1e-7)


def test_squaring_agrees_with_stepping():
    queue = [node("q", 1, arrivals=mmpp([0.2, 0.6], 1e-4, 1e-3))]
    asked = job(queue, "overflow_within", "q", level=25, horizon=8000)
    assert_bounds_hold(run(asked), oracle.answer(asked), slack=1e-9)


def test_a_long_wait_in_a_line_is_one_over_the_rate_of_first_overflows():
    """By Burke's theorem the second queue is M/M/1 but for its first moments."""
    result = run(job(line(1, 10, 2), "time_to_overflow", "q2", level=80))
    assert result.estimate == pytest.approx(2**81 - 82, rel=1e-7)


def test_an_overflow_that_may_never_come_takes_for_ever():
    stop = {"watch": "b", "threshold": 3, "service_rate": 0}
    nodes = [node("a", 1, 1, "b", capacity=2, slowdown=stop), node("b", 1, capacity=9)]
    assert run(job(nodes, "time_to_overflow", "a", "b", level=6)).outcome == "infinite"
