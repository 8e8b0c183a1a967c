"""Odd jobs: each is answered rightly, or withholds `reliable`."""

import math

import pytest

import rareq
from tests.events.jobs import flow, job, link, server
from tests.methods.jobs import assert_right, codes, simulate

POISSON = flow(rate=0.5, size=1)
TAIL = {"kind": "tail", "nodes": ["p"]}
LOSS = {"kind": "loss", "nodes": ["p"]}

KNOWN = {
    "a busy link": (job([link()], [POISSON], **TAIL, level=1), 0.5),
    "any wait at all": (job([link()], [POISSON], kind="delay", part="wait", exceeds=0), 0.5),
    "room for one packet": (job([link(buffer=1)], [POISSON], **LOSS), 1 / 3),
    "an overloaded link": (job([link(buffer=40)], [flow(rate=2, size=1)], **LOSS), 0.5),
    "a critical server": (job([server("p", arrival_rate=1, capacity=19)], **LOSS), 0.05),
    "a nearly idle server": (job([server("p", arrival_rate=1e-6)], **TAIL, level=4), 1e-24),
    "a node that nothing visits": (
        job([server("p", arrival_rate=0.5), server("z")], kind="tail", nodes=["z", "p"], level=20),
        2.0**-20,
    ),
    "a flow that sends nothing": (
        job([server("p")], [flow(arrival_rate=0.5), flow("z", arrival_rate=0)], **TAIL, level=20),
        2.0**-20,
    ),
    "a path that comes back": (
        job([server("p"), server("q")], [flow(path="pqp", arrival_rate=0.25)], **TAIL, level=10),
        2.0**-10,
    ),
    "loss per outside arrival": (
        job(
            [server("p", arrival_rate=0.5, capacity=20), server("q", arrival_rate=0.5)],
            **LOSS,
            per="job",
        ),
        0.25 * 2.0**-20 / (1 - 2.0**-21),
    ),
    "nanoseconds and terabits": (
        job([server("p", service_rate=1e12, arrival_rate=5e11)], kind="delay", exceeds=4e-11),
        math.exp(-20),
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_an_odd_job_is_answered_rightly(name):
    asked, value = KNOWN[name]
    assert_right(simulate(asked, "windows", 0.1), value)


def test_a_probability_below_the_least_double_has_its_logarithm():
    asked = job([link(buffer=470)], [flow(rate=0.4, size=1)], **LOSS)
    result, exact = simulate(asked, "windows", 0.1), rareq.run(asked | {"method": "exact"})
    assert result.reliable
    assert exact.log10_estimate < -324
    assert result.log10_estimate == pytest.approx(exact.log10_estimate, abs=0.2)


def test_periodic_traffic_that_delays_a_packet_at_many_hops_is_named():
    regular = {"size": 1, "arrivals": {"kind": "periodic", "period": 100}}
    flows = [flow(path="abcd", **regular), *(flow(it, it, count=70, **regular) for it in "abcd")]
    asked = job(map(link, "abcd"), flows, kind="delay", flows=["f"], exceeds=45)
    result = simulate(asked, "windows", stop={"runs": 100})
    assert not result.reliable
    assert "missed_way" in codes(result)
