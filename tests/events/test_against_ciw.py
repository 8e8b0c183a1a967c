"""Ciw's own simulation, of events that are not rare, for the features that it has too."""

import math

import ciw
import numpy as np
import pytest
from ciw import dists

from tests.events.jobs import flow, job, on_events, server
from tests.methods.jobs import assert_right

_TIME, _BATCHES = 12_000, 40


def records(**model):
    ciw.seed(1)
    simulation = ciw.Simulation(ciw.create_network(**model))
    simulation.simulate_until_max_time(_TIME)
    return sorted(simulation.get_all_records(), key=lambda record: record.arrival_date)


def assert_agrees_with(outcomes, asked):
    """The error of Ciw's share comes from batch means."""
    means = [part.mean() for part in np.array_split(np.array(outcomes), _BATCHES + 1)[1:]]
    error = np.std(means, ddof=1) / math.sqrt(_BATCHES) / np.mean(means)
    assert error < 0.07
    assert_right(on_events(asked, 0.01), np.mean(means), error)


def test_blocking_after_service_with_general_laws():
    seen = records(
        arrival_distributions=[dists.Exponential(0.8), None],
        service_distributions=[dists.Gamma(0.5, 2), dists.Deterministic(1)],
        routing=[[0.0, 0.9], [0.0, 0.0]],
        number_of_servers=[2, 1],
        queue_capacities=[1, 0],
    )
    nodes = [server("a", arrival_rate=0.8, servers=2, capacity=3, routes={"b": 0.9})]
    nodes += [server("b", service={"kind": "deterministic"}, capacity=1, when_full="block")]
    nodes[0]["service"] = {"kind": "gamma", "scv": 2}
    lost = [it.record_type == "rejection" for it in seen if it.node == 1]
    assert_agrees_with(lost, job(nodes, kind="loss", nodes=["a"]))


def test_abandonment_with_batches_of_renewal_arrivals():
    seen = records(
        arrival_distributions=[dists.Deterministic(2.5)],
        batching_distributions=[dists.Pmf([1, 4], [0.5, 0.5])],
        service_distributions=[dists.Lognormal(math.log(2) / 2, math.sqrt(math.log(2)))],
        reneging_time_distributions=[dists.Exponential(0.5)],
        number_of_servers=[2],
    )
    arrivals = {"kind": "renewal", "rate": 0.4, "gaps": {"kind": "deterministic"}}
    node = server(arrivals=arrivals, batch={"values": [1, 4]}, servers=2, abandon_rate=0.5)
    node |= {"service_rate": 0.5, "service": {"kind": "lognormal", "scv": 1}}
    gave_up = [it.record_type == "renege" for it in seen]
    assert_agrees_with(gave_up, job([node], kind="loss", nodes=["q"], cause="abandoned"))


@pytest.mark.parametrize(("name", "exceeds"), [("high", 1.5), ("low", 3)])
def test_priorities_before_two_servers(name, exceeds):
    service = [dists.Weibull(1 / math.gamma(1.5), 2)]
    seen = records(
        arrival_distributions={"high": [dists.Exponential(0.6)], "low": [dists.Exponential(0.9)]},
        service_distributions={"high": service, "low": service},
        priority_classes={"high": 0, "low": 1},
        number_of_servers=[2],
    )
    node = server(servers=2, discipline="priority")
    node["service"] = {"kind": "weibull", "scv": 4 / math.pi - 1}
    flows = [flow("high", "q", arrival_rate=0.6), flow("low", "q", arrival_rate=0.9, priority=1)]
    late = [it.exit_date - it.arrival_date > exceeds for it in seen if it.customer_class == name]
    assert_agrees_with(late, job([node], flows, kind="delay", flows=[name], exceeds=exceeds))


def test_infinite_servers_ahead_of_a_queue():
    seen = records(
        arrival_distributions=[dists.Deterministic(1.25), None],
        service_distributions=[dists.Pmf([0.5, 3.5], [0.5, 0.5]), dists.Exponential(1.25)],
        routing=[[0.0, 1.0], [0.0, 0.0]],
        number_of_servers=[math.inf, 1],
    )
    first = server("a", servers="infinite", service_rate=0.5, routes={"b": 1})
    first["arrivals"] = {"kind": "periodic", "period": 1.25}
    first["service"] = {"kind": "empirical", "values": [1, 7]}
    asked = job([first, server("b", service_rate=1.25)], kind="delay", nodes=["b"], exceeds=1)
    asked["question"]["part"] = "wait"
    assert_agrees_with([it.waiting_time > 1 for it in seen if it.node == 2], asked)
