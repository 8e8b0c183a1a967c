"""The builder writes the same documents as a person would."""

from pathlib import Path
from typing import get_args

import pytest

import rareq
from rareq._model.question import Question


@pytest.fixture
def network():
    return (
        rareq.Network()
        .add_node("edge", arrival_rate=0.1, service_rate=0.7)
        .add_node("core", service_rate=0.2)
        .add_route("edge", "core")
        .add_slowdown("edge", watch="core", threshold=80, service_rate=0.15)
    )


def test_it_builds_the_example(network):
    example = rareq.read_job(Path(__file__).parents[2] / "examples/slowdown.json")
    assert network.overflow("core", level=100, seed=1) == example


def test_every_question_has_a_method(network):
    costs = {"overflow_cost": 1, "delay_cost": 2}
    jobs = [
        network.overflow(["edge", "core"], level=9),
        network.overflow_within("core", level=9, horizon=5),
        network.tail("core", level=9),
        network.loss("core", per="job"),
        network.time_between_overflows("core", level=9),
        network.mean_sojourn(),
        network.stability(),
        network.decay("core", level=9),
        network.size_buffer("core", measure="loss", at_most=1e-9),
        network.max_load("core", measure="tail", level=9, at_most=1e-9),
        network.time_to_overflow("core", level=9),
        network.delay(exceeds=5),
        network.delay_quantile("core", at_most=0.01, part="wait"),
        network.paused("edge"),
        network.size_servers("core", measure="delay", exceeds=30, at_most=0.01),
        network.report(at_most=1e-9, flows="all"),
        network.tune_threshold("edge", "core", level=9, **costs),
    ]
    assert {type(job.question) for job in jobs} == set(get_args(get_args(Question)[0]))


def test_each_option_goes_to_its_place(network):
    asked = {"until": "nodes_empty", "start": {"edge": 2}, "search": {"max": 50}}
    job = network.size_buffer("core", measure="overflow", at_most=0.1, stop={"runs": 7}, **asked)
    assert job.to_dict()["question"].items() >= asked.items()
    assert job.stop.runs == 7


def test_rules_add_up_and_a_job_keeps_the_network_it_had(network):
    earlier = network.stability()
    for threshold in (90, 95):
        network.add_slowdown("edge", watch="core", threshold=threshold, service_rate=0)
    assert [rule["threshold"] for rule in network.node("edge")["slowdown"]] == [80, 90, 95]
    assert earlier.network.nodes[0].slowdown.threshold == 80


def test_mistakes_are_invalid_jobs(network):
    with pytest.raises(rareq.InvalidJob, match='did you mean "edge"'):
        network.add_route("egde", "core")
    with pytest.raises(rareq.InvalidJob, match='did you mean "seed"'):
        network.mean_sojourn(sead=1)
    with pytest.raises(rareq.InvalidJob, match="/network/nodes/2/service_rate"):
        network.add_node("third", service_rate=-1).stability()
