"""Jackson feeders are replaced by their Poisson streams, and no other feeders are."""

import math
import random

import pytest

import rareq
from rareq._compiled.feeders import jackson_feeders
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._methods.exact import solver
from rareq._methods.exact.fed_node import FedNode
from rareq._methods.exact.formulas import Parameters
from tests.exact.jobs import job, line
from tests.truth import cases


def problem_of(asked):
    return Problem(rareq.Job.model_validate(asked))


def solved_whole(asked):
    return solver.plan(problem_of(asked), Parameters(), Control()).value.plain


def slowing(nodes, **fields):
    nodes[-1] |= {"slowdown": {"watch": nodes[-1]["name"], "threshold": 4, "service_rate": 1.5}}
    nodes[-1] |= fields
    return nodes


@pytest.mark.parametrize("seed", range(6))
def test_the_long_run_is_that_of_the_whole_network(seed):
    draw = random.Random(seed)
    nodes = line(draw.uniform(0.3, 0.6), draw.uniform(3, 5), draw.uniform(3, 5), 2)
    nodes[0] |= {"servers": draw.choice([1, 2]), "routes": {"q2": 0.6, "q3": draw.uniform(0, 0.4)}}
    nodes[1]["routes"] = {"q1": draw.uniform(0, 0.3), "q3": 0.7}
    slowing(nodes, capacity=9, arrival_rate=draw.uniform(0, 0.3))
    question = [
        {"kind": "loss"},
        {"kind": "time_between_overflows", "level": 7},
        {"kind": "overflow_within", "level": 7, "horizon": 5, "start": "steady_state"},
    ][seed % 3]
    network = {"nodes": nodes, "load_factor": draw.uniform(0.8, 1.2)}
    asked = {"network": network, "question": question | {"nodes": ["q3"]}}
    result = rareq.run(asked)
    assert result.details.get("states", 0) < 20
    assert result.estimate == pytest.approx(solved_whole(asked), rel=1e-6)


@pytest.mark.parametrize(
    ("at", "fields", "left_out"),
    [
        (0, {}, {0, 1}),
        (0, {"capacity": 5}, set()),
        (0, {"service": {"kind": "erlang", "stages": 2}}, set()),
        (1, {"service_rate": 0.9}, {0}),
        (1, {"abandon_rate": 0.1}, {0}),
        (1, {"slowdown": {"watch": "q3", "threshold": 2, "service_rate": 2}}, {0}),
        (2, {"slowdown": {"watch": "q2", "threshold": 2, "service_rate": 2}}, {0}),
        (2, {"routes": {"q2": 0.1}}, {0}),
        (2, {"when_full": "block"}, {0}),
        (2, {"arrival_rate": 0.1, "batch": {"values": [2]}}, {0}),
    ],
)
def test_only_a_jackson_part_that_nothing_affects_is_left_out(at, fields, left_out):
    nodes = slowing(line(1, 3, 3, 3), capacity=9)
    nodes[at] |= fields
    assert jackson_feeders(problem_of(job(nodes, "loss", "q3"))) == left_out


@pytest.mark.parametrize(
    ("kind", "fields"), [("overflow_within", {"horizon": 1e5}), ("time_to_overflow", {})]
)
def test_a_long_wait_from_empty_lies_within_its_bounds(kind, fields):
    asked = job(slowing(line(0.5, 1, 2)), kind, "q2", level=14, **fields)
    bounds = FedNode.of(problem_of(asked)).bounds(Control(), 1e9)
    truth = math.log(solved_whole(asked))
    assert bounds.low < truth < bounds.high < bounds.low + 0.01
    assert abs(bounds.value - truth) < (bounds.high - bounds.low) / 10


@pytest.mark.parametrize("fields", [{"horizon": 100}, {"horizon": 1e7, "start": {"q1": 50}}])
def test_feeders_that_have_not_settled_are_kept(fields):
    asked = job(slowing(line(0.5, 1, 2)), "overflow_within", "q2", level=14, **fields)
    assert FedNode.of(problem_of(asked)) is None


def test_the_collapse_of_the_last_of_five_thread_pools():
    asked = next(each for each in cases("ordinary") if each.id == "thread-pools-collapse").job
    last = asked["network"]["nodes"][-1] | {"arrival_rate": 2}
    alone = rareq.run(asked | {"network": {"nodes": [last]}}).estimate
    result = rareq.run(asked)
    assert (result.method.name, result.reliable) == ("exact", True)
    assert 0.999 * alone < result.interval.low < result.estimate < alone
