import math

import pytest

import rareq
from rareq._engine.execution import Execution, admit
from rareq._engine.tasks import perform
from tests.jackson.networks import line
from tests.truth import case

SLOWDOWN = case("slowdown-0.3-0.36-0.32-0.34-s0-B20").job["network"]["nodes"]


def queue(load, **fields):
    return [line(load, 1)[0] | fields]


def job(nodes, kind, measure, at_most, **question):
    asked = {"kind": kind, "nodes": [nodes[-1]["name"]], "measure": measure, "at_most": at_most}
    return {"network": {"nodes": nodes}, "question": asked | question, "seed": 1}


def size(nodes, measure, at_most, **question):
    return rareq.run(job(nodes, "size_buffer", measure, at_most, **question), threads=1)


def load(nodes, measure, at_most, **question):
    return rareq.run(job(nodes, "max_load", measure, at_most, **question), threads=1)


def codes(result):
    return [warning.code for warning in result.warnings]


def test_a_size_is_not_off_by_one():
    result = size(queue(0.8), "loss", 1e-9)
    assert (result.estimate, result.interval.low, result.interval.high) == (86, 86, 86)
    assert result.achieved.estimate == pytest.approx(9.263e-10, rel=1e-4)
    curve = {point.value: point.result.estimate for point in result.curve}
    assert curve[85] == pytest.approx(1.158e-9, rel=1e-3)
    assert list(curve) == sorted(curve)
    assert len(curve) <= 5
    assert (result.reliable, result.target_met, result.stopped_by) == (True, True, "solved")
    assert result.interval.confidence is None


@pytest.mark.parametrize("rho", [0.01, 0.3, 0.9, 0.999])
@pytest.mark.parametrize("at_most", [0.7, 3e-4, 3e-200])
def test_the_level_of_a_geometric_tail(rho, at_most):
    assert size(queue(rho), "tail", at_most).estimate == math.ceil(math.log(at_most, rho))


def test_a_loss_that_falls_like_one_over_the_size():
    assert size(queue(1), "loss", 1 / 5_000.5).estimate == 5_000


def test_a_threshold_fraction_follows_the_level():
    result = size(SLOWDOWN, "overflow", 1e-5)
    for level, meets in ((result.estimate - 1, False), (result.estimate, True)):
        question = {"kind": "overflow", "nodes": ["q2"], "level": level}
        single = rareq.run({"network": {"nodes": SLOWDOWN}, "question": question}, threads=1)
        assert (single.estimate <= 1e-5) == meets


def test_a_server_that_stops_makes_the_loss_zero():
    nodes = line(0.9, 5, 1)
    nodes[0]["slowdown"] = {"watch": "q2", "threshold": 12, "service_rate": 0}
    result = size(nodes, "loss", 1e-9)
    assert (result.estimate, result.achieved.outcome) == (12, "zero")


def test_a_loss_that_rises_again_does_not_hide_the_answer():
    collapsing = queue(0.5, slowdown={"watch": "q1", "threshold": 31, "service_rate": 1e-6})
    result = size(collapsing, "loss", 6e-10)
    assert result.estimate == 30
    assert "not_monotone" in codes(result)


def test_an_overloaded_queue_is_infeasible_with_the_best_reached():
    result = size(queue(1.25), "loss", 1e-3)
    assert (result.outcome, result.estimate, result.target_met) == ("infeasible", None, False)
    assert result.achieved.estimate == pytest.approx(0.2)


def test_the_range_is_kept():
    short = size(queue(0.8), "loss", 1e-9, search={"min": 5, "max": 50})
    assert (short.outcome, short.details["best"]) == ("infeasible", 50)
    assert all(5 <= point.value <= 50 for point in short.curve)
    ample = size(queue(0.8), "loss", 1e-9, search={"min": 100})
    assert (ample.estimate, codes(ample)) == (100, ["end_of_range"])


def test_an_unstable_network_is_refused_by_name():
    with pytest.raises(rareq.InvalidJob, match='"q1" is 2'):
        size(queue(2), "tail", 1e-9)


@pytest.mark.parametrize(("level", "at_most"), [(1, 1e-9), (50, 1e-9), (1_000, 0.5)])
def test_the_load_of_a_geometric_tail(level, at_most):
    result = load(queue(0.25), "tail", at_most, level=level)
    truth = at_most ** (1 / level) / 0.25
    assert result.interval.low == result.estimate <= truth <= result.interval.high
    assert result.estimate == pytest.approx(truth, rel=1e-6)
    assert result.achieved.estimate <= at_most


def test_the_load_factor_of_the_network_is_replaced():
    document = job(queue(0.25), "max_load", "tail", 2**-10, level=10)
    document["network"]["load_factor"] = 7
    assert rareq.run(document).estimate == pytest.approx(2, rel=1e-6)


def test_a_finite_buffer_may_be_overloaded():
    assert load(queue(1, capacity=1), "loss", 0.9).estimate == pytest.approx(9, rel=1e-6)


def test_stability_elsewhere_limits_the_load():
    result = load(line(0.3, 0.36, 3), "tail", 1e-9, level=50)
    assert 1.198 < result.estimate < 1.2 <= result.interval.high
    assert codes(result) == ["limited_by_refusal"]


def test_a_loss_that_cannot_happen_allows_any_load():
    nodes = line(0.5, 1, 1)
    nodes[0]["capacity"] = 5
    nodes[0]["slowdown"] = {"watch": "q2", "threshold": 4, "service_rate": 0}
    nodes[1]["capacity"] = 5
    assert load(nodes, "loss", 1e-6).outcome == "infinite"


def test_a_load_range_that_misses_is_infeasible():
    result = load(queue(0.5), "tail", 1e-9, level=50, search={"min": 1.5, "max": 3})
    assert (result.outcome, result.details["best"]) == ("infeasible", 1.5)
    assert result.achieved.estimate == pytest.approx(0.75**50)


def test_a_simulated_size_is_right_and_does_not_depend_on_the_threads():
    document = job(queue(0.8), "size_buffer", "loss", 1e-9)
    document |= {"method": {"name": "auto", "exact": False}, "stop": {"relative_error": 0.02}}
    one, three = (rareq.run(document, threads=threads) for threads in (1, 3))
    assert one.reliable
    assert one.interval.low <= 86 <= one.interval.high <= 87
    assert one.achieved.relative_error <= 0.02
    assert [each.result.estimate for each in one.curve] == [
        each.result.estimate for each in three.curve
    ]


def test_the_interval_of_a_simulated_size_covers_the_truth():
    """Level 60 misses the target by a hair. Intervals at just 95% would fail once in 170 tries."""
    document = job(queue(0.8), "size_buffer", "overflow", 0.999 * 0.25 / (1.25**60 - 1))
    document |= {"method": "reversal", "stop": {"relative_error": 0.05}}
    results = [rareq.run(document | {"seed": seed}, threads=1) for seed in range(200)]
    assert all(each.reliable and each.interval.high - each.interval.low <= 2 for each in results)
    assert sum(each.interval.low <= 61 <= each.interval.high for each in results) >= 0.91 * 200


def test_a_simulated_load_is_close():
    document = job(queue(0.5), "max_load", "overflow", 1 / (2**40 - 1), level=40)
    result = rareq.run(document | {"method": "reversal"}, threads=1)
    assert result.reliable
    assert 0.997 < result.interval.low <= 1 <= result.interval.high < 1.003


def test_a_starved_search_gives_no_answer():
    document = job(queue(0.5), "size_buffer", "overflow", 1e-12)
    result = rareq.run(document | {"method": "monte_carlo", "stop": {"runs": 1_000}})
    assert (result.outcome, result.estimate, result.reliable) == ("no_hits", None, False)


def test_a_method_that_does_not_apply_is_refused():
    with pytest.raises(rareq.InvalidJob, match="dynamic_is does not apply"):
        rareq.run(job(queue(0.5), "size_buffer", "loss", 1e-6) | {"method": "dynamic_is"})


def test_a_search_can_be_saved_and_halted_at_any_task():
    admitted = admit(job(queue(0.8), "size_buffer", "loss", 1e-9))
    execution, halted = Execution.begin(admitted), []
    while not execution.done:
        copy = Execution.load(admitted, execution.dump())
        copy.halt("cancelled")
        halted.append(copy.result)
        task = execution.issue(1)
        execution.absorb(task.key, perform(task, rareq._core.Control()))
        execution = Execution.load(admitted, execution.dump())
    assert execution.result.estimate == 86
    assert {(each.stopped_by, each.reliable) for each in halted} == {("cancelled", False)}
    assert halted[0].outcome == "unfinished"
    assert halted[-1].interval.low <= 86 <= halted[-1].interval.high == halted[-1].estimate


def test_a_load_that_is_guessed_at_once_still_has_a_curve():
    nodes = [{"name": "port", "arrival_rate": 0.5, "service_rate": 1}]
    question = {"kind": "max_load", "nodes": ["port"], "measure": "tail", "level": 30}
    result = rareq.run({"network": {"nodes": nodes}, "question": question | {"at_most": 1e-9}})
    assert result.estimate == pytest.approx(2 * 1e-9 ** (1 / 30), rel=1e-6)
    assert result.curve[0].value < 0.75 * result.estimate
