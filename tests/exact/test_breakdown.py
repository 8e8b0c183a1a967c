"""Nodes that go down and come up again."""

import pytest

import rareq
from tests.exact.jobs import assert_bounds_hold, job, mmpp, node, refusal, run
from tests.truth import assert_agrees

FLAKY = {"failure_rate": 3, "repair_rate": 4}


def kroese_nicola(level):
    """Their model with two groups of five on/off sources, as FIG codes it."""
    flows = [
        {"name": "a", "path": ["q"], "count": 5, "arrivals": mmpp([0, 3], 3, 2)},
        {"name": "b", "path": ["q"], "count": 5, "arrivals": mmpp([0, 6], 1, 4)},
    ]
    phases = {"down": ["q"], "flows": {"a": [5, 0], "b": [4, 1]}}
    nodes = [node("q", 100, breakdown=FLAKY)]
    asked = job(nodes, "overflow", "q", level=level, start={"q": 1}, start_phases=phases)
    asked["network"]["flows"] = flows
    return asked


def test_the_model_of_kroese_and_nicola():
    assert_bounds_hold(run(kroese_nicola(160)), 2.44546644e-13, slack=1e-8)


def test_the_mean_sojourn_is_that_of_white_and_christie():
    arrivals, service, up, repair = 1, 5, 4 / 7, 4
    truth = (1 + service * up * (1 - up) / repair) / (service * up - arrivals)
    result = run(job([node("q", service, arrivals, breakdown=FLAKY)], "mean_sojourn"))
    assert_bounds_hold(result, truth)
    assert "closed_form" not in result.details


@pytest.mark.parametrize(("method", "level"), [("guided", 60), ("monte_carlo", 5)])
def test_the_simulations_agree_with_the_solve(method, level):
    asked = job([node("a", 3, 1, "b"), node("b", 5, breakdown=FLAKY)], "overflow", "b", level=level)
    simulated = run(asked | {"method": method, "stop": {"relative_error": 0.03}})
    assert_agrees(simulated, run(asked).estimate)


def test_only_the_time_up_counts_towards_stability():
    result = run(job([node("q", 7, 1, breakdown=FLAKY)], "stability"))
    assert result.estimate == pytest.approx(4)
    assert refusal(job([node("q", 7, 5, breakdown=FLAKY)], "mean_sojourn")).code == "unstable"


@pytest.mark.parametrize("method", ["dynamic_is", "static_is", "jackson_is", "reversal", "restart"])
def test_the_schemes_for_plain_networks_refuse_it(method):
    nodes = [node("a", 9, 1, "b"), node("b", 7, breakdown=FLAKY)]
    fault = refusal(job(nodes, "overflow", "b", level=20) | {"method": method})
    assert "breakdowns (/network/nodes/1/breakdown)" in fault.detail


def test_only_a_node_that_can_break_down_starts_down():
    asked = job([node("q", 7, 1)], "overflow", "q", level=5, start_phases={"down": ["q"]})
    with pytest.raises(rareq.InvalidJob, match="has no breakdown"):
        run(asked)
