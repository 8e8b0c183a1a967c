"""Networks whose long run is ruled by states far from where they usually seem to be."""

import pytest

from tests.exact import oracle
from tests.exact.jobs import DISGUISED, assert_bounds_hold, job, mmpp, node, refusal, rule, run


@pytest.mark.parametrize(
    ("capacity", "resume"), [(1000, {}), (400, {}), (300, {}), (450, {"resume_threshold": 199})]
)
@pytest.mark.parametrize(
    ("kind", "fields"), [("tail", {"level": 5}), ("loss", {}), ("mean_sojourn", {})]
)
def test_a_queue_that_slows_down_when_it_is_long(capacity, resume, kind, fields):
    law = [2.0 ** -min(length, 398 - length) for length in range(capacity + 1)]
    truth = {
        "tail": sum(law[5:]) / sum(law),
        "loss": law[-1] / sum(law),
        "mean_sojourn": sum(length * each for length, each in enumerate(law)) / sum(law[:-1]),
    }[kind]
    slowdown = rule("q", 200, 0.5, **resume)
    targets = ["q"] * (kind != "mean_sojourn")
    for service in (None, DISGUISED):
        queue = [node("q", 2, 1, capacity=capacity, service=service, slowdown=slowdown)]
        assert_bounds_hold(run(job(queue, kind, *targets, **fields)), truth)


def test_a_neighbour_that_is_trapped():
    slowdown = rule("b", 80, 0.5)
    nodes = [node("a", 2, 1, capacity=30), node("b", 2, 1, capacity=400)]
    result = run(job([each | {"slowdown": slowdown} for each in nodes], "loss", "a"))
    assert_bounds_hold(result, 2**30 / (2**31 - 1))


def test_two_queues_that_keep_each_other_slow():
    nodes = [
        node("a", 10, 1, capacity=100, slowdown=rule("b", 25, 0.1)),
        node("b", 10, 1, capacity=100, slowdown=rule("a", 25, 0.1)),
    ]
    assert_bounds_hold(run(job(nodes, "mean_sojourn")), (100 - 1 / 9) / 0.1)


def test_a_burst_that_is_very_rare_and_very_long():
    queue = [node("q", 1, arrivals=mmpp([0.1, 2], 1e-18, 1e-12), capacity=2000)]
    bursting = 1e-6 / (1 + 1e-6)
    truth = bursting + (1 - bursting) * 0.1**3
    assert_bounds_hold(run(job(queue, "tail", "q", level=3)), truth, slack=1e-10)


def test_phases_that_outlast_the_horizon_are_not_averaged():
    # Half of all runs never see the faster phase, so the answer is near 0.5, not 0.9.
    queue = [node("q", 1, arrivals=mmpp([0.1, 0.3], 1e-15, 1e-15))]
    fault = refusal(job(queue, "overflow_within", "q", level=23, horizon=1e13))
    assert "the horizon needs more than" in fault.detail


def test_slow_phases_within_a_short_horizon():
    queue = [node("q", 1, arrivals=mmpp([0.1, 0.3], 1e-15, 1e-15))]
    asked = job(queue, "overflow_within", "q", level=23, horizon=3000)
    assert_bounds_hold(run(asked), oracle.answer(asked), slack=1e-10)
