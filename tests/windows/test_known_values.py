"""Rare events whose probability is known."""

import pytest

from benchmarks import packet_cases as known
from tests.events.jobs import flow, job, link, server
from tests.methods.jobs import assert_right, simulate, solved

QUICK = {
    **known.ONE_LINK,
    **known.NETWORKS,
    **known.ONE_NODE_DELAYS,
    "three hops": known.PATH_DELAYS["three hops"],
}


@pytest.mark.parametrize("name", QUICK)
def test_a_packet_network_agrees_with_its_known_value(name):
    case = QUICK[name]
    assert_right(simulate(case.job, "windows", 0.15), case.value, case.uncertainty)


SIZES = {"values": [0.2, 1, 3], "weights": [5, 3, 1]}
MAP = {"kind": "map", "d0": [[-2.2, 0.05], [0.02, -0.32]], "d1": [[2, 0.15], [0.01, 0.29]]}
# In the rare phase the server is not overloaded, but nearly all its losses happen there.
RARE_PHASE = {"kind": "mmpp", "rates": [0.2, 0.8], "switch_rates": [[0, 1e-9], [1e-4, 0]]}
LOSS = {"kind": "loss", "nodes": ["q"]}
SOLVABLE = {
    "map": job([server(service_rate=1.2, capacity=150, arrivals=MAP)], **LOSS),
    "erlang gaps": job(
        [
            server(
                capacity=25,
                arrivals={"kind": "renewal", "rate": 0.7, "gaps": {"kind": "erlang", "stages": 3}},
            )
        ],
        **LOSS,
    ),
    "batches": job(
        [server(capacity=200, arrival_rate=0.2, batch={"values": [1, 12], "weights": [9, 1]})],
        **LOSS,
    ),
    "a rare slow phase": job([server(capacity=40, arrivals=RARE_PHASE)], **LOSS),
    "hyperexponential service": job(
        [server(capacity=90, arrival_rate=0.5, service={"kind": "hyperexponential", "scv": 4})],
        **LOSS,
    ),
    "empirical service": job(
        [server(capacity=25, arrival_rate=0.5, service={"kind": "empirical", "values": [1, 2, 7]})],
        **LOSS,
    ),
    "packets of several sizes, counted": job(
        [link("q", capacity=30)], [flow(path="q", rate=0.5, size=SIZES)], **LOSS
    ),
    "a summed level": job(
        [server("a", arrival_rate=0.5), server("b", arrival_rate=0.5)],
        kind="tail",
        nodes=["a", "b"],
        level=30,
    ),
    "a level summed over many": job(
        [server(name, arrival_rate=0.5) for name in "abcdefg"],
        kind="tail",
        nodes=list("abcdefg"),
        level=26,
    ),
    "the wait alone": job(
        [link()], [flow(rate=0.6, size=SIZES)], kind="delay", nodes=["p"], part="wait", exceeds=45
    ),
    "a path of servers that share a flow": job(
        [server("a"), server("b")],
        [flow(path="ab", arrival_rate=0.3), *(flow(it, it, arrival_rate=0.2) for it in "ab")],
        kind="delay",
        flows=["f"],
        exceeds=32,
    ),
}


@pytest.mark.parametrize("name", SOLVABLE)
def test_a_model_agrees_with_its_exact_solution(name):
    assert_right(simulate(SOLVABLE[name], "windows", 0.1), solved(SOLVABLE[name]))
