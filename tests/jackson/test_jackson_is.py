import math

import numpy as np
import pytest

import rareq
from rareq._theory.jackson_programme import full_rates, optimal_tilt, tilted
from tests.jackson.networks import line, overflow, problem_of, random_nodes, run, solved
from tests.truth import assert_agrees, case, cases

RUNS = {"stop": {"runs": 30_000}}
BUSY_PERIOD = {"until": "nodes_empty"}
HOPELESS = ["jn5-2.5-N25", "jn5-2.5-N50", "jn5-2.5-N100", "jn5-3.5-N100"]
SOUND = [
    each for each in cases("papers") if each.id.startswith(("jn3", "jn4", "jn5-5.5", "jn6", "jn7"))
]


def measure_of(case_id):
    return run(case(case_id).job, "jackson_is", stop={"runs": 2}).measure


@pytest.mark.parametrize("known", SOUND, ids=str)
def test_it_agrees_with_the_true_value(known):
    result = run(known.job, "jackson_is", **RUNS)
    assert result.reliable or known.id.startswith("jn6")
    assert_agrees(result, known.value, known.uncertainty)


@pytest.mark.parametrize("case_id", HOPELESS)
def test_a_slow_feeder_makes_a_stationary_start_unreliable(case_id):
    result = run(case(case_id).job, "jackson_is", **RUNS)
    assert not result.reliable
    assert result.measure["slow_feeders"] == ["q1"]


@pytest.mark.parametrize("feeder_rate", [2.5, 3.5])
def test_a_slow_feeder_is_found_in_a_network_too_large_to_audit(feeder_rate):
    nodes = line(2, 30, 30, 30, feeder_rate, 3)
    job = overflow(nodes, ["q5"], 100, start="stationary", **BUSY_PERIOD)
    result = run(job, "jackson_is", stop={"runs": 1_000})
    assert result.diagnostics.exact_relative_variance is None
    assert "slow_feeders" in [warning.code for warning in result.warnings]


@pytest.mark.parametrize(
    ("case_id", "error_of_a_run"),
    [
        ("jn3-N10", 2.25),
        ("jn3-N25", 3.49),
        ("jn3-N50", 5.08),
        ("jn5-5.5-N25", 2.74),
        ("jn5-5.5-N50", 2.79),
        ("jn5-5.5-N100", 2.80),
        ("jn5-3.5-N25", 17.6),
        ("jn5-3.5-N50", 149),
        ("jn5-3.5-N100", 10_500),
    ],
)
def test_the_audit_gives_the_exact_error(case_id, error_of_a_run):
    diagnostics = run(case(case_id).job, "jackson_is", stop={"runs": 100}).diagnostics
    assert math.sqrt(diagnostics.exact_relative_variance) == pytest.approx(error_of_a_run, rel=3e-3)


def test_variance_times_work_grows_slowly_with_the_level():
    def cost(level):
        job = overflow(line(1, 2, 3), ["q2"], level, start={"q1": 1, "q2": 1}, **BUSY_PERIOD)
        result = run(job, "jackson_is", stop={"runs": 1_000})
        return result.diagnostics.exact_relative_variance * result.effort.transitions

    assert cost(80) / cost(40) < 2**2.5 > cost(40) / cost(20)


@pytest.mark.parametrize(
    ("case_id", "rates", "critical"),
    [
        ("jn3-N10", (2.5321, 2.5321, 0.9358), ["q1"]),
        ("jn5-2.5-N25", (2.7785, 2.7785, 1.9430), ["q1"]),
        ("jn5-3.5-N25", (3, 3.5, 2), []),
    ],
)
def test_the_measures_of_the_tandem_examples(case_id, rates, critical):
    measure = measure_of(case_id)
    found = measure["arrival_rates"]["q1"], *measure["service_rates"].values()
    assert found == pytest.approx(rates, abs=1e-4)
    assert measure["critical_feeders"] == critical


def test_the_measures_of_the_five_node_examples():
    fourth, seventh = measure_of("jn6-N10"), measure_of("jn7-N10")
    assert fourth["factors"]["t"] == pytest.approx(2.9544, abs=1e-4)
    assert fourth["arrival_rates"]["f4"] == pytest.approx(0.6257, abs=1e-4)
    assert fourth["service_rates"]["f4"] == pytest.approx(0.9135, abs=1e-4)
    assert (fourth["critical_feeders"], fourth["proved_efficient"]) == (["f1", "f4"], False)
    assert seventh["factors"]["t"] == pytest.approx(2.2717, abs=1e-4)
    assert (seventh["critical_feeders"], seventh["proved_efficient"]) == ([], True)


@pytest.mark.parametrize("seed", range(40))
def test_the_tilt_meets_the_papers_assumption(seed):
    """The total rate is kept, and each feeder is stable at its own rate, or just critical."""
    size = 2 + seed % 9
    problem = problem_of(overflow(random_nodes(seed, size, highest_load=0.98), [f"q{size}"], 10))
    original = full_rates(problem)
    rates = tilted(original, optimal_tilt(problem, np.zeros(size)))
    assert rates.sum() == pytest.approx(original.sum(), rel=1e-8)
    service = rates.sum(axis=1)
    feeders, always_busy = slice(size - 1), slice(size - 1, None)
    balance = np.diag(service[feeders]) - rates[feeders, feeders].T
    loads = np.linalg.solve(balance, rates[always_busy, feeders].sum(axis=0))
    raised = service[feeders] / problem.network.service_rates[feeders] - 1
    assert np.minimum(1 - loads, raised) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_it_agrees_with_the_solver_on_random_networks(seed):
    nodes = random_nodes(seed, 3, highest_load=0.6)
    start = [{"q1": 2, "q3": 1}, None, {"q1": 1}, "stationary"][seed % 4]
    if seed >= 8 and start != "stationary":
        nodes[0]["capacity"], nodes[1]["capacity"] = 3, 1
    job = overflow(nodes, ["q3"], 6, start=start, **BUSY_PERIOD)
    assert_agrees(run(job, "jackson_is", stop={"runs": 100_000}), solved(job))


def test_a_very_fast_feeder_costs_nothing():
    nodes = line(1, 1e12, 3, 2)
    nodes[1]["capacity"] = 4
    job = overflow(nodes, ["q3"], 10, start={"q3": 1}, **BUSY_PERIOD)
    nodes_without = [nodes[1] | {"arrival_rate": 1}, nodes[2]]
    expected = solved(job | {"network": {"nodes": nodes_without}})
    assert_agrees(run(job, "jackson_is", **RUNS), expected)


def test_a_feeder_may_outgrow_its_place_in_the_packed_state():
    nodes = line(1, *[20] * 6, 2.2, 3)
    job = overflow(nodes, ["q8"], 8, start={"q7": 125, "q8": 1}, **BUSY_PERIOD)
    # A feeder this full never empties, so the target is a single queue fed at its service rate.
    odds = 3 / 2.2
    assert_agrees(run(job, "jackson_is", stop={"runs": 300_000}), (odds - 1) / (odds**8 - 1))


def test_a_network_of_twenty_nodes():
    known = case("mesh-20")
    result = run(known.job, "jackson_is", stop={"runs": 4_000})
    assert_agrees(result, known.value, known.uncertainty)


@pytest.mark.parametrize("level", [1, 2, 15])
def test_the_time_between_overflows_of_a_single_queue(level):
    job = overflow(line(1, 2), ["q1"], level, kind="time_between_overflows")
    assert_agrees(run(job, "jackson_is", **RUNS), 2**level)


@pytest.mark.parametrize(
    ("job", "why"),
    [
        (overflow(line(1, 2, 3), ["q2"], 10), "nodes_empty"),
        (overflow(line(1, 2, 3), ["q1", "q2"], 10, **BUSY_PERIOD), "single buffer"),
        (overflow(line(2, 1, 3), ["q2"], 10, **BUSY_PERIOD), "load below 1"),
        (case("multi-server").job, "single server"),
        (case("backpressure-3").job, "slowdown"),
    ],
)
def test_it_is_refused_outside_its_assumptions(job, why):
    with pytest.raises(rareq.InvalidJob, match=f"{why}.*methods that apply"):
        run(job, "jackson_is")
