import math

import numpy as np
import pytest

import rareq
from rareq._methods.jackson import reversal
from tests.jackson.networks import line, overflow, problem_of, random_nodes, run, solved
from tests.truth import assert_agrees, case, cases, standard_errors_off

STATIONARY = {"start": "stationary", "until": "nodes_empty"}
COVERED = [
    each
    for each in cases("papers", "beyond")
    if each.job["question"]["kind"] == "overflow"
    and not reversal.objection(problem_of(each.job), reversal.Parameters())
]


def test_the_hard_cases_are_covered():
    hard = {"mesh-100", "line-6", "jn5-2.5-N100", "multi-server", "tandem-0.13-0.17-0.7-s0-B100"}
    assert hard <= {each.id for each in COVERED}


@pytest.mark.parametrize("known", COVERED, ids=str)
def test_it_agrees_with_the_true_value(known):
    result = run(known.job, "reversal")
    assert result.reliable
    assert result.target_met
    assert_agrees(result, known.value, known.uncertainty)


@pytest.mark.parametrize("seed", range(16))
def test_it_agrees_with_the_solver_on_random_networks(seed):
    nodes = random_nodes(seed, size=2 + seed % 2, most_servers=3, highest_load=0.6)
    targets = [["q2"], ["q1"], ["q1", "q2"], ["q2"]][seed // 2 % 4]
    job = overflow(nodes, targets, 4 + seed, **(STATIONARY if seed >= 8 else {}))
    result = run(job, "reversal", stop={"relative_error": 0.004})
    assert result.reliable
    assert_agrees(result, solved(job))


@pytest.mark.parametrize(
    ("changes", "uniformised"),
    [({"service_rate": 1e6}, False), ({"servers": 5_000}, False), ({"servers": 3}, True)],
)
def test_idle_servers_cost_nothing(changes, uniformised):
    nodes = line(1, 2, 3)
    nodes[0] |= changes
    job = overflow(nodes, ["q2"], 12)
    plan = reversal.plan(problem_of(job), reversal.Parameters(), rareq._core.Control())
    assert plan.data["uniformised"] == uniformised
    result = run(job, "reversal")
    assert result.effort.transitions < 10_000_000
    assert_agrees(result, solved(job))


def test_a_target_that_is_hardly_ever_busy_is_not_taken_for_a_network_that_never_empties():
    job = overflow(line(1, 2, 1e9), ["q2"], 5)
    result = run(job, "reversal")
    assert not result.warnings
    assert_agrees(result, solved(job))


def test_jobs_that_wait_in_a_fast_loop_and_come_back_are_counted():
    nodes = line(0.01, 1.5, 1.4)
    nodes[1]["routes"] = {"q1": 0.99}
    job = overflow(nodes, ["q1"], 20)
    assert_agrees(run(job, "reversal", stop={"relative_error": 0.03}), solved(job))


@pytest.mark.parametrize("question", [{}, STATIONARY])
@pytest.mark.parametrize("level", [1, 2])
def test_the_lowest_levels(level, question):
    job = overflow(line(1, 2, 3), ["q2"], level, **question)
    assert_agrees(run(job, "reversal"), solved(job))


def test_a_probability_below_the_smallest_double():
    result = run(overflow(line(1, 2), ["q1"], 1500), "reversal")
    assert result.estimate is None
    assert abs(result.log10_estimate + 451.545) * math.log(10) < 4.5 * result.relative_error


def test_a_node_without_traffic_changes_nothing():
    nodes = [*line(1, 2), {"name": "spare", "service_rate": 1, "routes": {"q1": 1}}]
    assert_agrees(run(overflow(nodes, ["spare", "q1"], 10), "reversal"), 1 / 1023)


def test_intervals_cover_the_truth():
    """With 300 seeds, correct 95% intervals leave 0.90 to 0.995 about once in 5,000 tries."""
    known = case("tandem-0.1-0.7-0.2-s0-B50")
    results = [run(known.job, "reversal", seed=seed) for seed in range(300)]
    assert all(result.reliable for result in results)
    assert np.mean([r.interval.low <= known.value <= r.interval.high for r in results]) >= 0.90
    assert 0.8 < np.std([standard_errors_off(result, known.value) for result in results]) < 1.2


def test_the_digits_do_not_depend_on_the_threads():
    job = case("mesh-8").job | {"method": "reversal", "seed": 5}
    assert rareq.run(job, threads=1).estimate == rareq.run(job, threads=3).estimate


def test_a_queue_that_almost_never_empties_is_answered_where_overflow_is_rarer_still():
    nodes = [{"name": "q1", "arrival_rate": 40, "service_rate": 1, "servers": 80}]
    job = overflow(nodes, ["q1"], 200)
    result = run(job, "reversal")
    assert result.reliable
    assert [warning.code for warning in result.warnings] == ["rarely_empties"]
    odds = np.cumprod([1.0] + [min(length, 80) / 40 for length in range(1, 200)])
    assert_agrees(result, 1 / odds.sum())


@pytest.mark.parametrize(
    ("job", "why"),
    [
        (overflow(case("mesh-100").job["network"]["nodes"], ["q1"], 100), "almost never.*tail"),
        (overflow(line(2, 3, 1), ["q2"], 10), 'load below 1.*"q2"'),
        (overflow(line(1, 2, 3), ["q2"], 10, start={"q1": 2}), "stationary"),
        (overflow(line(1, 2, 3), ["q2"], 10, until="nodes_empty"), "stationary"),
        (overflow([line(1, 2)[0] | {"capacity": 20}], ["q1"], 10), "unlimited"),
        (case("backpressure-3").job, "slowdown"),
        (case("erlang").job, "exponential"),
    ],
)
def test_it_is_refused_outside_its_assumptions(job, why):
    with pytest.raises(rareq.InvalidJob, match=f"{why}.*methods that apply"):
        run(job, "reversal")


def test_the_typical_path_shows_a_slow_feeder_filling_first():
    path = run(overflow(line(1, 2, 3), ["q2"], 100), "reversal", explain=True).typical_path
    assert path.lengths["q2"] == pytest.approx(path.levels)
    feeder = dict(zip(path.levels, path.lengths["q1"], strict=True))
    # The fluid path runs straight from (50, 0) to (0, 100).
    middle = min(path.levels, key=lambda level: abs(level - 50))
    assert feeder[middle] == pytest.approx((100 - middle) / 2, abs=3)
    assert feeder[100] < 2


def test_the_typical_path_agrees_with_plain_simulation():
    level, arrival, first, second = 4, 1.0, 1.6, 2.0
    random, seen = np.random.default_rng(1), []
    while len(seen) < 2_000:
        x, y, passages = 1, 0, []
        while x + y > 0 and y < level:
            draw = random.random() * (arrival + first + second)
            if draw < arrival:
                x += 1
            elif draw < arrival + first:
                x, y = (x - 1, y + 1) if x else (x, y)
            else:
                y = max(y - 1, 0)
            passages += [x] * (y > len(passages))
        seen += [passages] * (y == level)
    job = overflow(line(arrival, first, second), ["q2"], level)
    path = run(job, "reversal", explain=True).typical_path
    # The path is the mean of 4,000 walks.
    error = np.std(seen, axis=0) * math.sqrt(1 / 2_000 + 1 / 4_000)
    assert all(abs(path.lengths["q1"] - np.mean(seen, axis=0)) < 4.5 * error)
