"""What the declared chain adds, simulated with no code of its own; and the later questions."""

import pytest

from rareq._methods.strata.judgement import Judge
from tests.exact.jobs import job, line, mmpp, node, rule
from tests.methods.jobs import assert_right, simulate, solved

SOURCES = {"name": "s", "path": ["q"], "count": 6, "arrivals": mmpp([0, 1], 0.2, 0.8)}
POOL = {"name": "memory", "nodes": ["a", "b"], "capacity": 30}
SHARING = [node("a", 1, 0.4), node("b", 1, 0.3)]
STOPPED = [
    node("q1", 2, 0.4, "q2", slowdown=[rule("q2", 14, 0, resume_threshold=5), rule("b", 9, 0)]),
    node("q2", 1),
    node("b", 1, 0.25, capacity=9),
]


def having(asked, **fields):
    return asked | {"network": asked["network"] | fields}


def loss(**fields):
    return job([node("q", 1, 0.4, capacity=30) | fields], "loss", "q")


RARE = {
    "breakdowns": loss(breakdown={"failure_rate": 0.05, "repair_rate": 0.5}),
    "batches": loss(arrival_rate=0.1, capacity=90, batch={"values": [1, 8], "weights": [0.9, 0.1]}),
    "speeds": loss(speeds=[0.5, 0.8, 1.1]),
    "abandonment": job([node("q", 1, 10, servers=35, abandon_rate=0.5)], "loss", "q", cause="any"),
    "infinite servers": job([node("q", 1, 5, servers="infinite")], "overflow", "q", level=28),
    "blocking": job(
        [node("a", 1.5, 0.4, "b", capacity=25), node("b", 1, capacity=2, when_full="block")],
        "loss",
        "a",
    ),
    "a pool": having(job(SHARING, "loss", "a"), pools=[POOL]),
    "a dynamic threshold": having(job(SHARING, "loss", "b"), pools=[POOL | {"alpha": 1}]),
    "counted sources": having(job([node("q", 3)], "tail", "q", level=40), flows=[SOURCES]),
    "a pause by two rules": job(STOPPED, "paused", "q1"),
    "a window in steady state": job(
        line(0.5, 1), "overflow_within", "q1", level=25, horizon=3, start="steady_state"
    ),
    "the time to a rare overflow": job(line(0.4, 1, 1.5), "time_to_overflow", "q1", level=25),
}
COMMON = {
    "a window in steady state": job(
        line(0.6, 1), "overflow_within", "q1", level=6, horizon=5, start="steady_state"
    ),
    "the time to an overflow": job(
        line(0.6, 1), "time_to_overflow", "q1", level=8, start={"q1": 6}
    ),
    "a pause": job([STOPPED[0], node("q2", 0.5), STOPPED[2]], "paused", "q1"),
}


@pytest.mark.parametrize("name", RARE)
def test_a_guide_agrees_with_the_solver(name, monkeypatch):
    monkeypatch.setattr(Judge, "can_stand_in", False)
    result = simulate(RARE[name], "guided", error=0.05)
    assert result.details["guides"]
    assert_right(result, solved(RARE[name]))


@pytest.mark.parametrize("method", ["guided", "monte_carlo"])
@pytest.mark.parametrize("name", COMMON)
def test_a_common_event_agrees_with_the_solver(name, method):
    assert_right(simulate(COMMON[name], method), solved(COMMON[name]))


@pytest.mark.parametrize("method", ["guided", "monte_carlo"])
def test_the_time_to_an_overflow_from_a_typical_moment(method):
    """An M/M/1 queue takes (1 + 1/ρ + … + 1/ρᵏ) / λ to rise from k jobs to k + 1."""
    load, level = 0.6, 4
    rises = [sum(load**-j for j in range(k + 1)) / load for k in range(level)]
    mean = sum((1 - load) * load**k * sum(rises[k:]) for k in range(level))
    asked = job(line(load, 1), "time_to_overflow", "q1", level=level, start="steady_state")
    assert_right(simulate(asked, method), mean)
