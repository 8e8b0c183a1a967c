"""Jobs that follow routes are tilted as flows, where that changes no law."""

import pytest

import rareq
from rareq._compiled.network import Network
from rareq._compiled.paths import as_flows
from tests.exact.jobs import job
from tests.methods.jobs import assert_right, simulate, solved

BURSTS = {"kind": "mmpp", "rates": [0.05, 1.2], "switch_rates": [[0, 0.02], [0.2, 0]]}


def nodes(**of_fork):
    fork = {"name": "fork", "arrival_rate": 0.3, "routes": {"host": 0.25, "port": 0.5}}
    return [
        fork | {"service_rate": 8, "capacity": 3} | of_fork,
        {
            "name": "host",
            "service_rate": 3,
            "capacity": 8,
            "arrivals": BURSTS,
            "routes": {"port": 1},
        },
        {"name": "port", "service_rate": 1, "capacity": 60},
    ]


def flows_of(given):
    asked = rareq.Job.model_validate(job(given, "loss", "port"))
    found = as_flows(asked, Network(asked.network))
    return found and Network(found.network)


def test_each_node_keeps_its_traffic():
    whole = Network(rareq.Job.model_validate(job(nodes(), "loss", "port")).network)
    found = flows_of(nodes())
    assert found.throughputs == pytest.approx(whole.throughputs)
    assert sorted(len(flow.path) for flow in found.flows.values()) == [1, 2, 2, 3]


@pytest.mark.parametrize(
    "of_fork",
    [
        {"arrival_rate": 0, "arrivals": BURSTS},
        {"batch": {"values": [3]}},
        {"routes": {"fork": 0.1, "port": 0.9}},
    ],
    ids=["bursts that part", "batches that part", "a loop"],
)
def test_what_is_no_set_of_independent_flows_keeps_its_routes(of_fork):
    assert flows_of(nodes(**of_fork)) is None


def test_the_loss_is_that_of_the_chain():
    asked = job(nodes(), "loss", "port")
    result = simulate(asked, "windows", 0.05, explain=True)
    assert result.explanation.flows[0].name == "host"
    assert_right(result, solved(asked))
