"""`reversal` on the loss at one finite buffer, against the solved chain."""

import pytest

from tests.exact.jobs import job, node, refusal, run
from tests.truth import assert_agrees, cases

NETWORKS = {
    "feedback": [node("a", 5, 1, {"b": 0.9}, capacity=22), node("b", 9, to={"a": 0.7})],
    "servers and a self-route": [
        node("a", 2, 0.5, {"a": 0.2, "b": 0.6}, capacity=14, servers=2),
        node("b", 2, 0.2, {"a": 0.5, "b": 0.2, "c": 0.2}, servers=3),
        node("c", 1),
    ],
    "another buffer that hardly loses": [
        node("a", 3, 1, {"b": 0.5}, capacity=16),
        node("b", 4, to={"a": 0.6}, capacity=16),
    ],
}


@pytest.mark.parametrize("per", ["visit", "job"])
@pytest.mark.parametrize("name", NETWORKS)
def test_it_agrees_with_the_solve(name, per):
    asked = job(NETWORKS[name], "loss", "a", per=per)
    result = run(asked | {"method": "reversal", "stop": {"relative_error": 0.004}})
    assert result.reliable
    assert_agrees(result, run(asked).estimate)


def test_a_buffer_in_a_ring_of_twelve_is_sized():
    case = next(each for each in cases("ordinary") if each.id == "ring-size")
    result = run(case.job | {"seed": 1})
    assert (result.estimate, result.reliable) == (case.value, True)


@pytest.mark.parametrize(("own", "other"), [(16, 4), (3, 40)])
def test_it_refuses_losses_that_are_common_or_elsewhere(own, other):
    nodes = [node("a", 3, 1, {"b": 0.5}, capacity=own), node("b", 4, to={"a": 0.6}, capacity=other)]
    assert "it needs" in refusal(job(nodes, "loss", "a") | {"method": "reversal"}).detail
