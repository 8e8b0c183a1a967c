"""Ciw networks: the import agrees with Ciw's own simulation."""

import ciw
import numpy as np
import pytest
from ciw.dists import Coxian, Deterministic, Erlang, Exponential

import rareq
from tests.truth import STANDARD_ERRORS


def two_nodes(**changes):
    fields = {
        "arrival_distributions": [Exponential(3), Exponential(0.2)],
        "service_distributions": [Erlang(3, 2), Coxian([8, 2], [0.75, 1.0])],
        "number_of_servers": [2, 1],
        "queue_capacities": [1, float("inf")],
        "routing": [[0.0, 0.6], [0.0, 0.25]],
    }
    return ciw.create_network(**fields | changes)


def test_loss_and_sojourn_agree_with_ciw():
    ciw.seed(1)
    simulation = ciw.Simulation(two_nodes())
    simulation.simulate_until_max_time(6_000)
    visits = {}
    for record in simulation.get_all_records():
        visits.setdefault(record.id_number, []).append(record)
    jobs = [visits[number] for number in sorted(visits)][200:-200]
    lost = [job[0].record_type == "rejection" for job in jobs if job[0].node == 1]
    admitted = (job for job in jobs if job[0].record_type == "service")
    sojourns = [job[-1].exit_date - job[0].arrival_date for job in admitted]

    network = rareq.import_network(two_nodes())
    for job, samples in ((network.loss("Node 1"), lost), (network.mean_sojourn(), sojourns)):
        batches = [batch.mean() for batch in np.array_split(np.array(samples), 40)]
        error = np.std(batches, ddof=1) / np.sqrt(len(batches))
        assert error < 0.03 * np.mean(batches)
        assert abs(rareq.run(job, threads=1).estimate - np.mean(batches)) < STANDARD_ERRORS * error


def test_routing_objects():
    routers = [ciw.routing.Direct(to=2), ciw.routing.Leave()]
    first, second = rareq.import_network(two_nodes(routing=ciw.routing.NetworkRouting(routers)))[
        "nodes"
    ]
    assert (first["routes"], "routes" in second) == ({"Node 2": 1}, False)


class RushHour(Exponential):
    """A subclass may sample anything."""


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"queue_capacities": [1, 5]}, 'node "Node 2": when it is full, Ciw blocks "Node 1"'),
        ({"service_distributions": [Deterministic(1), Exponential(9)]}, "Deterministic"),
        ({"arrival_distributions": [RushHour(1), None]}, "RushHour"),
        ({"batching_distributions": [Deterministic(2), Deterministic(1)]}, "batch arrivals"),
        ({"number_of_servers": [float("inf"), 1]}, "infinite"),
        ({"number_of_servers": [ciw.Schedule([1, 2], [5, 10]), 1]}, "Schedule"),
        ({"reneging_time_distributions": [Exponential(1), None]}, "reneging"),
        ({"baulking_functions": [lambda n, **_: 0.5, None]}, "baulking"),
        ({"service_disciplines": [ciw.disciplines.LIFO] * 2}, "LIFO"),
        ({"system_capacity": 9}, "system_capacity"),
        ({"routing": ciw.routing.ProcessBased(lambda *_: [2])}, "ProcessBased"),
        (
            {
                "arrival_distributions": {name: [Exponential(1), None] for name in "ab"},
                "service_distributions": {name: [Exponential(9)] * 2 for name in "ab"},
                "routing": {name: [[0.0, 0.5], [0.0, 0.0]] for name in "ab"},
            },
            'classes "a", "b"',
        ),
    ],
)
def test_what_cannot_be_expressed_is_refused_by_name(changes, expected):
    with pytest.raises(rareq.InvalidJob, match=expected):
        rareq.import_network(two_nodes(**changes))
