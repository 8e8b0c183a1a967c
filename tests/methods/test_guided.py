"""First passages under a learned guide."""

import math

import numpy as np
import pytest

import rareq
from benchmarks.jobs import backpressure
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._engine.execution import Execution, admit
from rareq._engine.tasks import perform
from rareq._methods.guided.first_passage import FirstPassage, Origins, until_region
from rareq._methods.guided.learner import Learner
from rareq._methods.guided.schedule import Schedule
from rareq._methods.guided.training import is_short_of
from rareq._methods.strata.audit import Audit
from tests.exact.jobs import ERLANG, job, line, mmpp, node, rule
from tests.methods.jobs import assert_right, codes, simulate, solved
from tests.truth import assert_agrees, case

# Learning a guide for this one takes many seconds.
LONG_LINE = job(backpressure(30, 300), "tail", "q30", level=300)


def guided(asked, **fields):
    return simulate(asked, "guided", **fields)


def changed(nodes, at, **fields):
    return [each | fields if index == at else each for index, each in enumerate(nodes)]


SMALL = {
    "the lowest level": job(backpressure(2, 5), "overflow", "q2", level=1),
    "a backlog far above the level": job(
        changed(line(0.1, 0.15, 0.2), 0, capacity=900),
        "overflow",
        "q2",
        level=40,
        start={"q1": 600},
    ),
    "a stationary start": job(
        backpressure(2, 30), "overflow", "q2", level=30, until="nodes_empty", start="stationary"
    ),
    "hardly any traffic": job(
        changed(line(1e-6, 1, 1), 0, capacity=50), "overflow", "q2", level=10
    ),
    "rates far apart": job(changed(line(1, 2, 1e3), 1, capacity=50), "overflow", "q1", level=30),
    "a shared buffer": job(backpressure(2, 20), "overflow", "q1", "q2", level=40),
    "an unstable target": job(line(2, 1), "overflow", "q1", level=20),
    "an unstable feeder": job(
        line(2, 1, 3), "overflow", "q2", level=20, until="nodes_empty", start={"q2": 1}
    ),
    "bursts and stages": job(
        [node("q", 1, arrivals=mmpp([0.1, 0.9], 0.02, 0.1), service=ERLANG)],
        "overflow",
        "q",
        level=60,
    ),
    "a horizon too short to fill at leisure": job(
        line(1, 2, 2), "overflow_within", "q2", level=12, horizon=0.05
    ),
    "a horizon that only the start can meet": job(
        [node("q1", 0.234, 0.17, {"q2": 0.32}, servers=3), node("q2", 0.452, to={"q1": 0.33})],
        "overflow_within",
        "q2",
        level=23,
        horizon=30.8,
        start={"q1": 8, "q2": 11},
    ),
    "a horizon of many cycles": job(
        backpressure(2, 30), "overflow_within", "q2", level=30, horizon=2_000
    ),
    "a horizon of millions": job(
        backpressure(2, 40), "overflow_within", "q2", level=40, horizon=1e9
    ),
    "a horizon in an unstable network": job(
        line(2, 1, 3), "overflow_within", "q2", level=15, horizon=200
    ),
}


@pytest.mark.parametrize("name", SMALL)
def test_it_agrees_with_the_solver(name):
    assert_right(guided(SMALL[name]), solved(SMALL[name]))


@pytest.mark.parametrize("seed", range(4))
def test_a_way_that_the_first_guess_walls_off_is_found(seed):
    """Here q1 overflows in a cycle that q3 keeps alive, by queues that cannot feed q1."""
    slowdown = rule("q3", 14, 2.097)
    nodes = [
        node("q1", 3.66, 0.35, {"q1": 0.46, "q2": 0.53}),
        node("q2", 4.63, to={"q3": 0.38}, service=ERLANG | {"stages": 3}, slowdown=slowdown),
        node("q3", 1.09, to={"q3": 0.41}, capacity=15),
    ]
    assert_right(guided(job(nodes, "overflow", "q1", level=23), seed=seed), 3.2160893e-17)


def test_a_probability_below_the_smallest_double():
    result = guided(job(changed(line(1, 2), 0, capacity=2_000), "overflow", "q1", level=1_500))
    assert (result.estimate, result.reliable) == (None, True)
    assert abs(result.log10_estimate * math.log(10) + 1_500 * math.log(2)) < (
        4.5 * result.relative_error
    )


@pytest.mark.parametrize("name", ["pressure-4", "erlang"])
def test_the_digits_do_not_depend_on_the_threads(name):
    one, three = (guided(case(name).job, threads=threads) for threads in (1, 3))
    assert (one.estimate, one.interval, one.details) == (
        three.estimate,
        three.interval,
        three.details,
    )


def test_a_line_of_more_hops_than_rings():
    """The truth is that of `reversal`, which needs no guide."""
    asked = job(line(0.1, *[0.9] * 15, 0.2), "overflow", "q16", level=15, until="nodes_empty")
    asked["question"]["start"] = "stationary"
    truth = simulate(asked, "reversal", error=0.005)
    assert_right(simulate(asked, "guided", error=0.05), truth.estimate, truth.relative_error)


def test_a_thousand_nodes_are_planned_for():
    asked = job(backpressure(1_000, 30), "overflow", "q1000", level=30)
    problem = Problem(admit(asked | {"method": "guided"}))
    passage = FirstPassage([999], 30, until_region(problem), [Origins.of_start(problem)])
    learner = Learner(problem, passage, 0, Control(1))
    assert max(len(axis.form) for axis in learner.layout.axes) == 1_000
    assert learner.layout.cell_count < 10_000
    assert math.isfinite(learner.step_work)


def test_a_looser_error_is_learned_for_with_less_effort():
    def rounds(error):
        stop = {"relative_error": error, "runs": 10**9}
        execution = Execution.begin(
            admit(known.job | {"method": "guided", "stop": stop, "seed": 1})
        )
        return perform(execution.issue(1), Control(1)).plan.details["guides"][0]["rounds"]

    known = case("slowdown-0.25-0.35-0.28-0.4-s0-B50")
    assert rounds(0.05) < rounds(0.001)


def test_max_seconds_holds_during_learning():
    result = guided(LONG_LINE, stop={"max_seconds": 0.05})
    assert (result.stopped_by, result.reliable, result.estimate) == ("max_seconds", False, None)
    assert codes(result) == ["stopped_early"]


def test_a_cancel_holds_during_learning():
    stages = []

    def interrupt(progress):
        stages.append(progress.stage)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rareq.run(LONG_LINE | {"method": "guided"}, on_progress=interrupt)
    assert stages == ["planning"]


def test_a_guide_that_was_never_learned_is_not_trusted(monkeypatch):
    monkeypatch.setattr(Learner, "step", lambda learner, share: None)
    monkeypatch.setattr(Schedule, "_iterate", lambda *arguments, **named: None)
    monkeypatch.setattr(Audit, "deepen", lambda audit, allowance: False)
    result = guided(case("pressure-first-slowest").job, stop={"runs": 20})
    assert not result.reliable
    assert "poor_guide" in codes(result)


def test_guides_for_different_answers_are_seen_to_disagree():
    def learned(level, number):
        asked = job(backpressure(2, 30), "overflow", "q2", level=level)
        problem = Problem(admit(asked))
        origins = [Origins.of_start(problem)]
        passage = FirstPassage([1], level, until_region(problem), origins, lingers=True)
        learner = Learner(problem, passage, number, Control(1))
        Schedule(0.01, math.inf).learn(learner)
        return learner

    right, again, half = learned(30, 0), learned(30, 1), learned(31, 1)
    assert is_short_of(half, right)
    assert not is_short_of(right, half)
    assert not is_short_of(again, right)
    assert not is_short_of(right, again)


def test_a_busy_cycle_that_may_never_end_is_not_trusted():
    result = guided(job(line(2, 1, 3), "overflow", "q2", level=20), stop={"runs": 20})
    assert not result.reliable
    assert '"q1"' in result.warnings[codes(result).index("unstable")].message


def test_a_queue_that_seldom_empties():
    nodes = [node("q", 1, 9, servers=14, capacity=100)]
    result = guided(job(nodes, "overflow", "q", level=70), error=0.05)
    assert codes(result) == ["rarely_empties"]
    odds = np.cumprod([1.0] + [min(length, 14) / 9 for length in range(1, 70)])
    assert_right(result, 1 / odds.sum())


def test_the_typical_path_is_that_of_the_reversed_network():
    asked = job(line(1, 2, 3), "overflow", "q2", level=40)
    ours, theirs = (simulate(asked, name, explain=True) for name in ("guided", "reversal"))
    assert_agrees(ours, theirs.estimate, theirs.relative_error)
    ours, theirs = ours.typical_path, theirs.typical_path
    assert ours.lengths["q2"] == pytest.approx(ours.levels)
    expected = np.interp(ours.levels, theirs.levels, theirs.lengths["q1"])
    assert max(expected) > 15
    # A length spreads by at most 10 about its mean, and each path is worth 1,000 walks or more.
    assert ours.lengths["q1"] == pytest.approx(expected, abs=4.5 * 10 * math.sqrt(2 / 1_000))
