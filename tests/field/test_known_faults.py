"""Faults that users of other queueing tools have met, each with its right value.

Sizing, starved runs, routes, thresholds and refusals are tested with their own subjects.
"""

import pytest

import rareq
from tests.exact.jobs import job, line, node, refusal, run
from tests.truth import assert_agrees

AUTO = {"method": "auto"}
SIMULATED = {"method": {"name": "auto", "exact": False}, "stop": {"relative_error": 0.05}}
WARM_UP = job(line(0.3, 0.36, 0.34), "tail", "q2", level=100) | SIMULATED


@pytest.mark.parametrize(
    ("load", "capacity", "loss"),
    [(0.5, 100, 3.9443e-31), (0.9, 10, 0.050814), (0.5, 10, 4.8852e-4)],
    ids=["a tiny value is not 0", "loss is not the tail", "capacity is not waiting room"],
)
def test_loss(load, capacity, loss):
    result = run(job([node("q", 2, 2 * load, capacity=capacity)], "loss", "q") | AUTO)
    assert result.estimate == pytest.approx(loss, rel=2e-5, abs=0)


def test_a_value_below_the_smallest_double_has_a_logarithm():
    result = run(job([node("q", 2, 1)], "overflow", "q", level=1500) | AUTO)
    assert (result.outcome, result.estimate) == ("value", None)
    assert result.log10_estimate == pytest.approx(-451.545, abs=5e-4)


def test_an_unstable_queue_has_no_tail_but_overflows():
    queue = [node("q", 1, 2)]
    assert 'the load of "q" is 2,' in refusal(job(queue, "tail", "q", level=20) | AUTO).detail
    result = run(job(queue, "overflow", "q", level=20) | AUTO)
    assert result.estimate == pytest.approx(0.50000048, abs=5e-9)


def test_a_simulated_tail_has_no_warm_up_bias():
    truth = (0.3 / 0.34) ** 100
    assert truth == pytest.approx(3.67e-6, abs=5e-9)
    result = run(WARM_UP)
    assert (result.reliable, result.stopped_by) == (True, "relative_error")
    assert_agrees(result, truth)


def test_the_count_of_threads_changes_no_number():
    asked = job(line(1, 3, 2), "tail", "q2", level=20) | SIMULATED
    one, two = (rareq.run(asked, threads) for threads in (1, 2))
    assert one.effort.runs == two.effort.runs > 0
    assert (one.estimate, one.interval) == (two.estimate, two.interval)
