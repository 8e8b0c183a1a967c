"""Long-run questions, simulated."""

import numpy as np
import pytest

from benchmarks.jobs import backpressure
from rareq._methods.strata.audit import Audit
from tests.exact.jobs import DISGUISED, ERLANG, job, line, mmpp, node, rule
from tests.methods.jobs import assert_right, codes, simulate, solved
from tests.truth import assert_agrees, load, standard_errors_off

XOFF = [
    node("q1", 2, 0.6, "q2", capacity=40, slowdown=rule("q2", 10, 0, resume_threshold=4)),
    node("q2", 1, capacity=12),
]
BURSTY = [node("q", 1, arrivals=mmpp([0.2, 0.9], 0.05, 0.2), capacity=45)]
SMALL = {
    "loss behind XOFF": job(XOFF, "loss", "q1"),
    "loss per job at two nodes": job(
        [node("a", 2, 1, "b", capacity=30), node("b", 3, 0.5, capacity=28)],
        "loss",
        "a",
        "b",
        per="job",
    ),
    "a common loss beside a rare one": job(
        [node("a", 2, 1, "b", capacity=3), node("b", 3, capacity=20)], "loss", "a", "b"
    ),
    "loss of bursts": job(BURSTY, "loss", "q"),
    "loss at a hundred servers": job([node("q", 1, 80, servers=100, capacity=200)], "loss", "q"),
    "loss at servers with stages": job(
        [node("q", 1, 5, servers=10, capacity=30, service=ERLANG)], "loss", "q"
    ),
    "the tail of a shared buffer": job(backpressure(2, 20), "tail", "q1", "q2", level=50),
    "a tail that is not rare": job(backpressure(2, 20), "tail", "q2", level=2),
    "the time between overflows": job(BURSTY, "time_between_overflows", "q", level=40),
    "the sojourn behind XOFF": job(XOFF, "mean_sojourn"),
}


@pytest.mark.parametrize("name", SMALL)
def test_it_agrees_with_the_solver(name):
    assert_right(simulate(SMALL[name]), solved(SMALL[name]))


def test_a_line_with_more_queues_than_a_guide_has_axes():
    asked = job(line(0.3, *[3] * 15, 1), "tail", "q16", level=20)
    assert_right(simulate(asked, "guided", error=0.05), 0.3**20)


def test_a_network_with_no_state_to_return_to():
    """Eight nodes at load 0.7 are in their commonest state for a 15,000th of the time."""
    nodes = line(0.7, 2, *[1] * 8)
    # A trickle back to q1 keeps the eight from being pruned.
    nodes[-1]["routes"] = {"q1": 1e-6}
    result = simulate(job(nodes, "tail", "q1", level=20), "guided", error=0.05)
    assert result.details["warm_up_steps"] > 0
    assert_right(result, 0.35**20)


@pytest.mark.parametrize("seed", range(4))
def test_walks_that_linger_on_a_long_feeder_are_not_missed(seed):
    """A guide that shuns a backlog of more than 40 at q1 comes out a sixth too low."""
    nodes = [
        node("q1", 0.866, 0.27, {"q1": 0.07, "q2": 0.92}, slowdown=rule("q2", 24, 0.626)),
        node("q2", 4.61, 0.51, {"q1": 0.35}),
    ]
    asked = job(nodes, "tail", "q2", level=50)
    assert_right(simulate(asked, seed=seed), solved(asked))


@pytest.mark.parametrize("seed", range(4))
def test_a_guide_is_not_left_with_a_wall_before_a_busy_feeder(seed):
    """V comes to fall by 3 as q1 fills, and then the estimate is a sixth too low."""
    bursts = mmpp([0.1214, 0.198], 0.0193, 0.0601)
    nodes = [node("q1", 0.155, to="q2", arrivals=bursts, capacity=54), node("q2", 1.19, 0.42)]
    asked = job(nodes, "tail", "q2", level=55)
    assert_right(simulate(asked, seed=seed), solved(asked))


BRAKED = {
    "by the next queue": [
        node(
            "q1",
            1.75,
            0.22,
            {"q1": 0.15, "q2": 0.84},
            capacity=54,
            slowdown=rule("q2", 31, 0.859, resume_threshold=21),
        ),
        node("q2", 1, arrivals=mmpp([0.04, 0.284], 0.0152, 0.026)),
    ],
    "through a chain": [
        node("q1", 3, 0.3, "q2", capacity=30, slowdown=rule("q2", 14, 0.4)),
        node("q2", 3, to="q3", slowdown=rule("q3", 14, 0.35)),
        node("q3", 0.6),
    ],
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", BRAKED)
def test_a_loss_that_comes_from_rare_backpressure_is_found(name, seed):
    """A guide that leaves the later queues short can look perfect, and be far too low."""
    asked = job(BRAKED[name], "loss", "q1")
    assert_agrees(simulate(asked, seed=seed), solved(asked))


def test_ten_nodes_with_a_small_buffer_agree_with_plain_simulation():
    nodes = load("ten-node-sizing")["network"]["nodes"]
    asked = job([*nodes[:-1], nodes[-1] | {"capacity": 18}], "loss", "uplink")
    plain, rare = (simulate(asked, method) for method in ("monte_carlo", "guided"))
    assert plain.reliable
    assert rare.details["guides"]
    assert_right(rare, plain.estimate, plain.relative_error)


def test_intervals_cover_the_truth():
    """Of 200 intervals that hold at just 95%, less than 91% cover once in 170 tries."""
    covered = []
    for asked in (job(backpressure(2, 25), "tail", "q2", level=25), job(BURSTY, "loss", "q")):
        truth = solved(asked)
        results = [simulate(asked, error=0.05, seed=seed) for seed in range(100)]
        assert np.mean([each.reliable for each in results]) >= 0.95
        misses = [standard_errors_off(each, truth) for each in results]
        assert abs(np.mean(misses)) < 4.5 / np.sqrt(len(misses))
        covered += [each.interval.low <= truth <= each.interval.high for each in results]
    assert np.mean(covered) >= 0.91


def test_the_digits_do_not_depend_on_the_threads():
    search = job(BURSTY, "size_buffer", "q", measure="loss", at_most=1e-9)
    for asked in (SMALL["loss behind XOFF"], search):
        one, three = (simulate(asked, threads=threads) for threads in (1, 3))
        assert (one.estimate, one.interval) == (three.estimate, three.interval)
    assert one.achieved.estimate == three.achieved.estimate


@pytest.fixture
def no_audit(monkeypatch):
    """As on a network that is too large for one."""
    monkeypatch.setattr(Audit, "_run", lambda *arguments, **named: None)
    monkeypatch.setattr(Audit, "deepen", lambda audit, allowance: False)


TRAPPED = job(
    [node("q", 2, 1, capacity=1_000, service=DISGUISED, slowdown=rule("q", 200, 0.5))],
    "tail",
    "q",
    level=5,
)
SLOW_SOURCE = job([node("q", 1, arrivals=mmpp([0.1, 0.6], 1e-12, 1e-12))], "tail", "q", level=20)


@pytest.mark.usefixtures("no_audit")
def test_a_trap_that_no_run_will_see_is_not_trusted():
    result = simulate(TRAPPED)
    assert solved(TRAPPED) == pytest.approx(1)
    assert (result.reliable, codes(result)) == (False, ["trap"])


@pytest.mark.usefixtures("no_audit")
def test_a_source_too_slow_for_the_pilot_is_not_trusted():
    result = simulate(SLOW_SOURCE, stop={"runs": 2})
    assert not result.reliable
    assert "slow_mixing" in codes(result)


@pytest.mark.parametrize("asked", [TRAPPED, SLOW_SOURCE], ids=["trap", "slow source"])
def test_the_audit_answers_both(asked):
    assert_right(simulate(asked), solved(asked))


def test_plain_simulation_of_a_rare_loss_says_that_it_saw_none():
    result = simulate(SMALL["loss per job at two nodes"], "monte_carlo", stop={"runs": 50})
    assert (result.outcome, result.reliable) == ("no_hits", False)


def test_plain_simulation_of_a_common_loss():
    asked = SMALL["a common loss beside a rare one"]
    assert_agrees(simulate(asked, "monte_carlo", error=0.003), solved(asked))
