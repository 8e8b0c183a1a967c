"""How runs are made: the same digits however they are shared out, and honest intervals."""

import dataclasses
import math

import pytest
from scipy import stats

import rareq
from rareq._compiled.problem import Problem
from rareq._core import Control, Interrupted
from rareq._engine.execution import Execution, admit
from rareq._engine.tasks import perform
from rareq._estimation.tally import Tally
from rareq._methods.plain import events
from tests.events.jobs import flow, job, link, on_events, server
from tests.methods.jobs import assert_right, codes, solved
from tests.truth import STANDARD_ERRORS

ON_OFF = {"kind": "on_off", "peak": 0.5, "mean_on": 6, "mean_off": 24}
SIZES = {"values": [0.3, 1.1]}


def mesh(**question):
    """Merges, a fork, a server, and a cycle of links with one long delay."""
    nodes = [link("a", buffer=2.2), link("b", capacity=2, delay=0.7), link("c", delay=300)]
    nodes += [server("s", service={"kind": "gamma", "scv": 0.5}, capacity=5)]
    flows = [
        flow("f", "abc", size=SIZES, rate=0.3),
        flow("g", "cas", size=1, count=3, arrivals=ON_OFF),
        flow("h", "sb", size=SIZES, arrival_rate=0.15, batch={"values": [1, 3]}),
    ]
    return job(nodes, flows, **question)


def planned(document):
    problem = Problem(admit(document | {"method": "monte_carlo", "seed": 1}))
    return problem, events.plan(problem, events.Parameters(), Control())


@pytest.mark.parametrize(
    "question",
    [
        {"kind": "loss", "nodes": ["a", "s"]},
        {"kind": "loss", "nodes": ["b"], "per": "job"},
        {"kind": "loss", "flows": ["g"]},
        {"kind": "tail", "nodes": ["a"], "backlog": 1.4},
        {"kind": "tail", "nodes": ["s"], "level": 3},
        {"kind": "delay", "flows": ["f", "h"], "part": "wait", "exceeds": 2},
        {"kind": "delay", "nodes": ["b"], "exceeds": 1.1},
        {"kind": "mean_sojourn"},
    ],
    ids=str,
)
def test_node_by_node_agrees_with_event_by_event(question):
    problem, plan = planned(mesh(**question))
    by_event = dataclasses.replace(plan, data={"design": plan.data["design"] | {"block": None}})
    samplers = events.sampler(problem, plan), events.sampler(problem, by_event)
    assert [sampler.is_cascade for sampler in samplers] == [True, False]
    tallies = [Tally.of(it.chunk(1, at, 160, Control())) for at, it in enumerate(samplers)]
    error = math.sqrt(sum(tally.relative_variance / tally.runs for tally in tallies))
    assert error < 0.03
    assert abs(tallies[0].log_mean - tallies[1].log_mean) < STANDARD_ERRORS * error


def test_threads_and_a_restart_change_no_digit():
    asked = mesh(kind="delay", flows=["g"], exceeds=306)
    asked |= {"method": "monte_carlo", "seed": 3, "stop": {"relative_error": 0.01}}
    one, three = rareq.run(asked, threads=1), rareq.run(asked, threads=3)
    admitted = admit(asked)
    execution = Execution.begin(admitted)
    while not execution.done:
        task = execution.issue(0.01)
        execution.absorb(task.key, perform(task, Control()))
        execution = Execution.load(admitted, execution.dump())
    for other in (three, execution.result):
        assert (other.estimate, other.distribution) == (one.estimate, one.distribution)


@pytest.mark.parametrize("question", [{"kind": "mean_sojourn"}, {"kind": "paused", "nodes": ["a"]}])
def test_a_chunk_without_end_stops_at_its_deadline(question):
    problem = Problem(rareq.Job.model_validate(mesh(**question)))
    sampler = events.sampler(problem, events.plan(problem, events.Parameters(), Control()))
    with pytest.raises(Interrupted):
        sampler.chunk(1, 0, 10**12, Control().within(0.02))


def test_intervals_cover_the_truth_in_heavy_traffic():
    """Of 100 intervals, 86 or fewer hold the truth once in 2,000 trials."""
    asked = job([server(arrival_rate=0.8)], kind="tail", nodes=["q"], level=10)
    results = [on_events(asked, 0.08, seed=seed) for seed in range(100)]
    assert sum(it.interval.low < 0.8**10 < it.interval.high for it in results) > 86


def test_a_rare_burst_that_no_pilot_meets_is_waited_for():
    """It fills a thousandth of the time, and makes nearly all of the answer."""
    bursts = {"kind": "mmpp", "rates": [0.1, 3], "switch_rates": [[0, 1e-5], [1e-2, 0]]}
    asked = job([server(arrivals=bursts, capacity=10)], kind="tail", nodes=["q"], level=4)
    assert_right(on_events(asked, 0.15), solved(asked))
    hurried = on_events(asked, stop={"runs": 2})
    assert not hurried.reliable


def test_phases_far_slower_than_any_run_are_drawn_for_each():
    hours = {"kind": "mmpp", "rates": [0.2, 0.7], "switch_rates": [[0, 1e-10], [9e-10, 0]]}
    asked = job([server(arrivals=hours)], kind="tail", nodes=["q"], level=5)
    assert_right(on_events(asked, 0.05), 0.9 * 0.2**5 + 0.1 * 0.7**5)


def test_a_phase_that_overloads_for_longer_than_any_run_is_named():
    hours = {"kind": "mmpp", "rates": [0.2, 1.5], "switch_rates": [[0, 1e-10], [9e-10, 0]]}
    asked = job([server(arrivals=hours, capacity=50)], kind="tail", nodes=["q"], level=5)
    result = on_events(asked, stop={"runs": 100})
    assert "slow_mixing" in codes(result)


def test_a_queue_that_stays_long_once_it_is_long_is_flagged():
    node = server(arrival_rate=0.4, capacity=400, speeds=[1] * 40 + [0.2])
    result = on_events(job([node], kind="tail", nodes=["q"], level=3))
    assert codes(result) == ["trap"]


def test_a_steady_state_start_counts_being_at_the_level_already():
    question = {"nodes": ["q"], "level": 3, "horizon": 1e-9, "start": "steady_state"}
    asked = job([server(arrival_rate=0.7)], kind="overflow_within", **question)
    assert_right(on_events(asked), 0.7**3)


def test_start_phases_fix_how_many_copies_are_on():
    """Two copies that stay on send a Poisson count, and none of it is served."""
    source = {"kind": "mmpp", "rates": [0, 1], "switch_rates": [[0, 1e-9], [1e-9, 0]]}
    question = {"nodes": ["q"], "level": 4, "horizon": 1, "start": {"q": 1}}
    question["start_phases"] = {"flows": {"f": [5, 2]}}
    nodes, flows = [server(service_rate=1e-9)], [flow(path="q", count=7, arrivals=source)]
    result = on_events(job(nodes, flows, kind="overflow_within", **question))
    assert_right(result, stats.poisson.sf(2, 2))


def test_a_trace_has_no_time_to_overflow():
    node = server(arrivals={"kind": "trace", "gaps": [1, 2]})
    with pytest.raises(rareq.InvalidJob, match="replayed once"):
        on_events(job([node], kind="time_to_overflow", nodes=["q"], level=2))
