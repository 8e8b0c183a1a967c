"""The slowdown network is stable up to the arrival rate of Miretskiy's Theorem 2.2."""

import pytest

import rareq
from tests.papers.jobs import two_nodes


@pytest.mark.parametrize(
    ("rates", "threshold", "limit"),
    [((0.5, 0.1, 0.3), 3, 0.27578), ((0.3, 0.1, 0.5), 2, 0.25610), ((0.3, 0.1, 0.3), 4, 0.24545)],
)
def test_the_largest_arrival_rate(rates, threshold, limit):
    network = two_nodes((0.2, *rates), 10)["network"]
    rule = {"watch": "q2", "threshold": threshold, "service_rate": rates[1]}
    network["nodes"][0]["slowdown"] = rule
    result = rareq.run({"network": network, "question": {"kind": "stability"}}, threads=1)
    assert 0.2 * result.estimate == pytest.approx(limit, abs=1e-5)
