import math
from itertools import pairwise

import numpy as np
import pytest

from rareq._theory import jackson_decay
from tests.jackson.networks import line, overflow, problem_of, random_nodes, run

EXAMPLE_3 = line(1, 2, 3)
BUSY_PERIOD = {"until": "nodes_empty"}
# A feeder this slow fills cheaply while the target is still empty.
SLOW_FEEDER = line(1, 1.2, 10)


def solved_slope(nodes, targets, level, start, **question):
    """−d ln p / d level between `level` and twice that, the start scaling with it."""
    logs = []
    for scale in (1, 2):
        lengths = start and (
            start if start == "stationary" else {name: scale * x for name, x in start.items()}
        )
        job = overflow(nodes, targets, scale * level, start=lengths, **question)
        logs.append(run(job, "exact").log10_estimate * math.log(10))
    return (logs[0] - logs[1]) / level


SETTINGS = [
    (EXAMPLE_3, ["q2"], None, {}),
    (EXAMPLE_3, ["q2"], "stationary", BUSY_PERIOD),
    (EXAMPLE_3, ["q2"], None, BUSY_PERIOD),
    (EXAMPLE_3, ["q2"], {"q1": 30, "q2": 10}, BUSY_PERIOD),
    (EXAMPLE_3, ["q2"], {"q1": 200, "q2": 10}, BUSY_PERIOD),
    (EXAMPLE_3, ["q1", "q2"], None, {}),
    (EXAMPLE_3, ["q1", "q2"], {"q1": 20, "q2": 10}, {}),
    (EXAMPLE_3, ["q1", "q2"], {"q1": 5, "q2": 70}, {}),
    (line(1, 3, 2), ["q1", "q2"], {"q1": 20, "q2": 30}, {}),
    (random_nodes(3, 2), ["q2"], {"q1": 40, "q2": 10}, BUSY_PERIOD),
    (random_nodes(4, 2, most_servers=3), ["q1"], None, {}),
]


@pytest.mark.parametrize(("nodes", "targets", "start", "question"), SETTINGS)
def test_the_rate_is_the_slope_of_solved_probabilities(nodes, targets, start, question):
    """A power of the level in front of the exponential adds up to ln 2 / 100 to the slope."""
    rate = jackson_decay.rate(problem_of(overflow(nodes, targets, 100, start=start, **question)))
    assert rate == pytest.approx(solved_slope(nodes, targets, 100, start, **question), abs=0.012)


def test_the_two_rules_differ_on_the_papers_third_example():
    def rate(**question):
        return jackson_decay.rate(problem_of(overflow(EXAMPLE_3, ["q2"], 10**6, **question)))

    assert rate() == rate(start="stationary", **BUSY_PERIOD) == pytest.approx(math.log(3))
    small = {"q1": 1, "q2": 1}
    assert rate(start=small, **BUSY_PERIOD) == pytest.approx(math.log(3.2057), abs=1e-4)


def test_a_feeder_fills_while_the_target_is_still_empty():
    empty, begun = (
        jackson_decay.decay(
            problem_of(overflow(SLOW_FEEDER, ["q2"], 10**6, start=start, **BUSY_PERIOD))
        )
        for start in (None, {"q2": 1})
    )
    assert empty.rate < begun.rate - 0.05
    assert empty.path[0].end["q1"] > 0 == empty.path[0].end["q2"]
    slope = solved_slope(SLOW_FEEDER, ["q2"], 20, None, **BUSY_PERIOD)
    assert empty.rate == pytest.approx(slope, abs=1e-3)


def cost_of(piece, problem):
    """The piece's relative entropy; an empty node pays only for the time that it works."""

    def entropy(new, old):
        return (new * math.log(new / old) if new else 0.0) - new + old

    names = problem.network.names
    arrivals = np.array([piece.arrival_rates[name] for name in names])
    routing = problem.network.routing.copy()
    for name, routes in (piece.routes or {}).items():
        routing[problem.network.index[name]] = [routes.get(to, 0.0) for to in names]
    drift = np.array([piece.end[name] - piece.start[name] for name in names]) / piece.duration
    output = np.linalg.solve(np.eye(problem.network.size) - routing.T, arrivals - drift)
    cost = sum(map(entropy, arrivals, problem.network.arrival_rates))
    for at, name in enumerate(names):
        new = np.append(routing[at], max(1 - routing[at].sum(), 0)) * piece.service_rates[name]
        old = (
            np.append(problem.network.routing[at], problem.network.exits[at])
            * problem.network.service_rates[at]
        )
        occupied = piece.start[name] or piece.end[name]
        working = (
            problem.network.servers[at] if occupied else output[at] / piece.service_rates[name]
        )
        cost += working * sum(entropy(a, b) for a, b in zip(new, old, strict=True) if b)
    return cost * piece.duration


@pytest.mark.parametrize(
    ("nodes", "targets", "start", "question"),
    [each for each in SETTINGS if each[2] != "stationary"]
    + [(SLOW_FEEDER, ["q2"], start, BUSY_PERIOD) for start in (None, {"q1": 20})]
    + [(random_nodes(seed, 5, highest_load=0.9), ["q5"], None, {}) for seed in range(5)]
    + [
        (random_nodes(seed, 5, highest_load=0.9), ["q5"], {"q2": 30, "q5": 5}, BUSY_PERIOD)
        for seed in range(5)
    ],
)
def test_the_path_leads_to_the_level_and_costs_the_rate(nodes, targets, start, question):
    problem = problem_of(overflow(nodes, targets, 100, start=start, **question))
    decay = jackson_decay.decay(problem)
    assert list(decay.path[0].start.values()) == pytest.approx(
        np.array(problem.question.start) / 100
    )
    assert all(one.end == other.start for one, other in pairwise(decay.path))
    assert sum(decay.path[-1].end[name] for name in targets) == pytest.approx(1, abs=1e-5)
    cost = sum(cost_of(piece, problem) for piece in decay.path)
    assert cost == pytest.approx(decay.rate, abs=1e-4)


@pytest.mark.parametrize(("nodes", "targets", "start", "question"), SETTINGS)
def test_the_importance_function_is_the_rate_at_the_start(nodes, targets, start, question):
    problem = problem_of(overflow(nodes, targets, 100, start=start, **question))
    scaled = np.array(problem.question.start) / 100
    value = min(offset + gradient @ scaled for offset, gradient in jackson_decay.pieces(problem))
    assert value == pytest.approx(jackson_decay.rate(problem))


@pytest.mark.parametrize(
    "job",
    [
        overflow(line(2, 1, 3), ["q2"], 10),
        overflow(random_nodes(1, 3), ["q3"], 10, start={"q1": 5}),
        overflow(random_nodes(1, 3), ["q3"], 10, start={"q1": 5}, **BUSY_PERIOD),
    ],
)
def test_no_rate_is_claimed_outside_the_rules(job):
    assert jackson_decay.rate(problem_of(job)) is None
