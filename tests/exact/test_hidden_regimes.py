"""Networks whose long run is ruled by states far from where they usually seem to be."""

import numpy as np
import pytest
from scipy.linalg import expm

from tests.exact import oracle
from tests.exact.jobs import DISGUISED, assert_bounds_hold, job, mmpp, node, refusal, rule, run

ERLANG_40 = {"kind": "erlang", "stages": 40}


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
    result = run(job(queue, "overflow_within", "q", level=23, horizon=1e13))
    hazards = np.diag([(1 - load) ** 2 * load**23 for load in (0.1, 0.3)])
    surviving = expm(1e13 * (1e-15 * np.array([[-1, 1], [1, -1]]) - hazards)).sum() / 2
    assert_bounds_hold(result, 1 - surviving, slack=1e-9)
    # The same, in a chain that is too large to square.
    nodes = [node("a", 2, to="q", arrivals=queue[0]["arrivals"], service=ERLANG_40), node("q", 1)]
    asked = job(nodes, "overflow_within", "q", level=23, horizon=1e13)
    assert "the horizon needs more than" in refusal(asked).detail


def test_slow_phases_within_a_short_horizon():
    queue = [node("q", 1, arrivals=mmpp([0.1, 0.3], 1e-15, 1e-15))]
    asked = job(queue, "overflow_within", "q", level=23, horizon=3000)
    assert_bounds_hold(run(asked), oracle.answer(asked), slack=1e-10)


@pytest.mark.parametrize(
    ("nodes", "question", "truth"),
    [
        (
            [
                node(
                    "a",
                    1,
                    5,
                    servers=400,
                    capacity=450,
                    slowdown=rule("a", 60, 0.015, resume_threshold=55),
                )
            ],
            {"kind": "mean_sojourn"},
            66.66689467784275,
        ),
        (
            [
                node("f", 10, 2, "a", capacity=3),
                node("a", 1, servers=400, capacity=400, slowdown=rule("a", 45, 0.006)),
            ],
            {"kind": "time_between_overflows", "nodes": ["a"], "level": 8},
            2.9736894182938096e39,
        ),
        (
            [
                node("f", 1.2, 1.2, "b", capacity=1),
                node("b", 1.1, capacity=400, slowdown=rule("b", 80, 0.1)),
            ],
            {"kind": "tail", "nodes": ["b"], "level": 15},
            1.0,
        ),
    ],
    ids=["many servers", "behind a lossy feeder", "deeper than a double"],
)
def test_traps_that_the_loads_do_not_show(nodes, question, truth):
    asked = {"network": {"nodes": nodes}, "question": question, "method": "exact"}
    assert_bounds_hold(run(asked), truth, slack=1e-9)


@pytest.mark.parametrize(
    "fields",
    [
        {"speeds": [4] * 60 + [0.2], "capacity": 130},
        {"servers": "infinite", "slowdown": rule("q", 30, 0.006)},
        {"abandon_rate": 0.004, "servers": 4, "slowdown": rule("q", 30, 0.02)},
    ],
    ids=["thrashing", "infinite servers", "abandonment"],
)
def test_a_trap_behind_an_unlimited_feeder(fields):
    """The feeder's output is Poisson, so the formula for the queue alone holds."""
    alone = run(job([node("q", 1, 1, **fields)], "tail", "q", level=20))
    assert alone.details["closed_form"] == "birth_death"
    assert alone.estimate > 0.5
    nodes = [node("f", 20, 1, "q", service=DISGUISED), node("q", 1, **fields)]
    assert_bounds_hold(run(job(nodes, "tail", "q", level=20)), alone.estimate, slack=1e-9)


def test_the_first_overflow_is_told_from_the_time_between_them():
    queue = [node("q", 1 / 6, 2, servers=16, capacity=300, slowdown=rule("q", 70, 1 / 12))]
    (note,) = run(job(queue, "time_between_overflows", "q", level=150)).warnings
    assert note.code == "first_overflow"
    assert "times sooner" in note.message
    assert not run(job([node("q", 2, 1)], "time_between_overflows", "q", level=20)).warnings


def test_a_stationary_start_is_told_from_the_steady_state():
    asked = job([node("q", 3, 2)], "overflow_within", "q", level=20, horizon=1, start="stationary")
    result = run(asked)
    assert result.reliable
    assert [note.code for note in result.warnings] == ["stationary_start"]
