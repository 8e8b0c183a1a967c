import math

import pytest

import rareq
from tests.jackson.networks import line


def tandem(arrival_rate=0.2, **rule):
    nodes = line(arrival_rate, 0.7, 0.4)
    nodes[0]["slowdown"] = {"watch": "q2", "service_rate": 0.25} | (rule or {"threshold": 3})
    return nodes


def job(nodes, **changes):
    question = {"kind": "tune_threshold", "node": "q1", "nodes": ["q2"], "level": 14}
    question |= {"overflow_cost": 300, "delay_cost": 1} | changes
    return {"network": {"nodes": nodes}, "question": question, "seed": 1}


def tune(nodes, **changes):
    return rareq.run(job(nodes, **changes), threads=1)


def cost(threshold):
    def ask(**question):
        nodes = tandem(threshold=threshold)
        return rareq.run({"network": {"nodes": nodes}, "question": question}, threads=1).estimate

    overflow = ask(kind="overflow", nodes=["q2"], level=14)
    return -300 / math.log(overflow) + ask(kind="mean_sojourn")


@pytest.fixture(scope="module")
def costs():
    return [cost(threshold) for threshold in range(15)]


def test_the_solved_curve_is_the_cost_at_every_threshold(costs):
    result = tune(tandem(threshold_fraction=0.8))
    assert [point.cost for point in result.curve] == pytest.approx(costs)
    best = costs.index(min(costs))
    assert 0 < best < 14
    assert (result.estimate, result.interval.low, result.interval.high) == (best, best, best)
    assert result.achieved == result.curve[best].result
    assert (result.reliable, result.stopped_by) == (True, "solved")


def test_a_simulated_interval_holds_the_best_threshold(costs):
    document = job(tandem()) | {"method": {"name": "auto", "exact": False}}
    result = rareq.run(document | {"stop": {"relative_error": 0.03}}, threads=1)
    assert result.interval.low <= costs.index(min(costs)) <= result.interval.high < 14
    assert result.interval.confidence == 0.95


def test_a_long_range_is_not_tried_in_full(costs):
    result = tune(tandem(), search={"max": 200})
    assert result.estimate == costs.index(min(costs))
    assert len(result.curve) < 50


def test_without_a_delay_cost_no_sojourn_is_computed():
    result = tune(tandem(), delay_cost=0)
    assert all(point.mean_sojourn is None for point in result.curve)
    assert result.achieved.estimate == min(point.result.estimate for point in result.curve)


def test_thresholds_that_make_the_network_unstable_are_passed_over():
    result = tune(tandem(0.28, threshold=3, service_rate=0), level=6, overflow_cost=1)
    assert [point.value for point in result.curve if point.cost is None] == [1]
    assert "thresholds_refused" in [warning.code for warning in result.warnings]


def test_the_threshold_stays_above_the_resume_threshold():
    nodes = tandem(threshold=6, resume_threshold=4)
    assert [point.value for point in tune(nodes, search={"max": 7}).curve] == [5, 6, 7]
    with pytest.raises(rareq.InvalidJob, match=r"/question/search/max: .* at least 5"):
        tune(nodes, search={"max": 4})


def test_a_network_that_is_unstable_at_every_threshold_is_refused():
    with pytest.raises(rareq.InvalidJob, match="unstable"):
        tune(tandem(0.5), level=4)
