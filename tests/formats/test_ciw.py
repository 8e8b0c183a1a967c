"""Ciw networks: the import agrees with Ciw's own simulation."""

import math

import ciw
import numpy as np
import pytest
from ciw.dists import (
    Coxian,
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Geometric,
    HyperErlang,
    Lognormal,
    Pmf,
    Poisson,
    Uniform,
    Weibull,
)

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


def simulated(model, duration, seed=1):
    """Each job's records, without the first jobs and the last."""
    ciw.seed(seed)
    simulation = ciw.Simulation(model)
    simulation.simulate_until_max_time(duration)
    visits = {}
    for record in simulation.get_all_records():
        visits.setdefault(record.id_number, []).append(record)
    return [visits[number] for number in sorted(visits)][200:-200]


def assert_agrees(job, samples, precision):
    batches = [batch.mean() for batch in np.array_split(np.array(samples), 40)]
    error = np.std(batches, ddof=1) / np.sqrt(len(batches))
    assert error < precision * np.mean(batches)
    result = rareq.run(job, threads=1)
    own = result.estimate * (result.relative_error or 0)
    assert abs(result.estimate - np.mean(batches)) < STANDARD_ERRORS * np.hypot(error, own)


def rejected(jobs):
    return [job[0].record_type == "rejection" for job in jobs if job[0].node == 1]


def sojourns(jobs):
    served = (job for job in jobs if job[-1].record_type == "service")
    return np.array([job[-1].exit_date - job[0].arrival_date for job in served])


def test_loss_and_sojourn_agree_with_ciw():
    jobs, network = simulated(two_nodes(), 6_000), rareq.import_network(two_nodes())
    assert_agrees(network.loss("Node 1"), rejected(jobs), 0.03)
    assert_agrees(network.mean_sojourn(), sojourns(jobs), 0.03)


LINE = {
    "arrival_distributions": [Exponential(1), None],
    "service_distributions": [Exponential(1), Exponential(1.5)],
    "routing": [[0.0, 0.8], [0.0, 0.0]],
}
FEATURES = {
    "blocking": {"queue_capacities": [1, 0], "service_distributions": [Exponential(1)] * 2},
    "reneging": {"reneging_time_distributions": [Exponential(2), None]},
    "batches": {"batching_distributions": [Pmf([0, 1, 3], [0.5, 0.25, 0.25]), Deterministic(1)]},
    "endless batches": {"batching_distributions": [Geometric(0.7), Deterministic(1)]},
    "a system capacity": {"system_capacity": 3, "queue_capacities": [math.inf] * 2},
    "infinite servers": {"number_of_servers": [2, math.inf]},
    "laws": {
        "arrival_distributions": [Gamma(0.6, 1.5), None],
        "service_distributions": [Lognormal(-0.3, 0.8), Weibull(0.4, 0.8)],
    },
    "tables": {
        "arrival_distributions": [HyperErlang([4, 1], [0.5, 0.5], [2, 1]), None],
        "service_distributions": [Empirical([0.5, 0.5, 2]), Deterministic(0.4)],
    },
}


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_agrees_with_ciw(feature):
    jobs = simulated(two_nodes(**LINE | FEATURES[feature]), 5_000)
    network = rareq.import_network(two_nodes(**LINE | FEATURES[feature]))
    stop = {"relative_error": 0.02}
    assert_agrees(network.loss("Node 1", stop=stop), rejected(jobs), 0.12)
    assert_agrees(network.delay(exceeds=2.2, stop=stop), sojourns(jobs) > 2.2, 0.12)


def classes(**changes):
    fields = {
        "arrival_distributions": {"bulk": [Exponential(0.5), None], "voice": [Erlang(1, 3), None]},
        "service_distributions": {
            name: [Exponential(1.2), Exponential(2)] for name in ("bulk", "voice")
        },
        "routing": {"bulk": [[0.0, 0.0], [0.0, 0.0]], "voice": [[0.0, 1.0], [0.0, 0.0]]},
        "priority_classes": {"bulk": 1, "voice": 0},
        "number_of_servers": [1, 1],
    }
    return ciw.create_network(**fields | changes)


def test_classes_with_priorities_agree_with_ciw():
    jobs, network = simulated(classes(), 12_000), rareq.import_network(classes())
    for name in ("bulk", "voice"):
        times = sojourns(job for job in jobs if job[0].customer_class == name)
        job = network.delay(flows=[name], exceeds=3, stop={"relative_error": 0.02})
        assert_agrees(job, times > 3, 0.08)


def test_a_job_changes_class_before_it_is_routed():
    stay = {"bulk": {"bulk": 1.0, "voice": 0.0}, "voice": {"bulk": 0.0, "voice": 1.0}}
    changes = [stay | {"bulk": {"bulk": 0.75, "voice": 0.25}}, stay]
    flows = rareq.import_network(classes(class_change_matrices=changes))["flows"]
    assert [(flow["path"], flow["arrival_rate"], flow["priority"]) for flow in flows[:2]] == [
        (["Node 1"], 0.375, 1),
        (["Node 1", "Node 2"], 0.125, 1),
    ]


def test_empty_batches_thin_a_poisson_stream():
    node = rareq.import_network(two_nodes(batching_distributions=[Poisson(2)] * 2)).node("Node 1")
    mean = np.average(node["batch"]["values"], weights=node["batch"]["weights"])
    assert (node["arrival_rate"], mean) == pytest.approx((3 - 3 / math.e**2, 2 / (1 - math.e**-2)))


def test_inf_as_text_is_no_limit():
    spelled = rareq.import_network(two_nodes(queue_capacities=[1, "Inf"]))
    assert spelled == rareq.import_network(two_nodes())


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
        ({"queue_capacities": [1, 5]}, 'node "Node 2": it routes to itself, .* deadlock'),
        ({"queue_capacities": [1, 1], "routing": [[0.0, 0.5], [0.5, 0.0]]}, "can deadlock"),
        ({"routing": [[0.3], [0.0, 0.0]]}, 'node "Node 1": .* 1 probabilities for 2 nodes'),
        ({"routing": [[0.3, 0.1, 0.1], [0.0, 0.0]]}, "3 probabilities for 2 nodes"),
        ({"routing": [[0.0]]}, "1 rows for 2 nodes"),
        ({"routing": ciw.routing.NetworkRouting([ciw.routing.Direct(to=0)] * 2)}, "to node 0"),
        ({"service_distributions": [Uniform(1, 2), Exponential(9)]}, "Uniform"),
        ({"service_distributions": [Deterministic(0), Exponential(9)]}, "no positive, finite mean"),
        ({"service_distributions": [Lognormal(0, 50), Exponential(9)]}, "no positive, finite mean"),
        ({"arrival_distributions": [Deterministic(1), Deterministic(2)]}, "keeps step"),
        ({"arrival_distributions": [RushHour(1), None]}, "RushHour"),
        ({"batching_distributions": [Deterministic(0), Deterministic(1)]}, "batches can be empty"),
        ({"number_of_servers": [ciw.Schedule([1, 2], [5, 10]), 1]}, "Schedule"),
        (
            {"reneging_time_distributions": [Deterministic(1), None]},
            "reneging time is Deterministic",
        ),
        ({"baulking_functions": [lambda n, **_: 0.5, None]}, "baulking"),
        ({"service_disciplines": [ciw.disciplines.LIFO] * 2}, "LIFO"),
        (LINE | {"system_capacity": 9, "queue_capacities": [1, 1]}, "system_capacity"),
        ({"routing": ciw.routing.ProcessBased(lambda *_: [2])}, "ProcessBased"),
        (
            {
                "arrival_distributions": {name: [Exponential(1), None] for name in "ab"},
                "service_distributions": {"a": [Exponential(9)] * 2, "b": [Exponential(8)] * 2},
                "routing": {name: [[0.0, 0.5], [0.0, 0.0]] for name in "ab"},
            },
            'classes "a", "b"',
        ),
    ],
)
def test_what_cannot_be_expressed_is_refused_by_name(changes, expected):
    with pytest.raises(rareq.InvalidJob, match=expected):
        rareq.import_network(two_nodes(**changes))


def test_preemption_is_refused():
    with pytest.raises(rareq.InvalidJob, match='node "Node 1", class "bulk": it has preemption'):
        rareq.import_network(classes(priority_classes=({"bulk": 1, "voice": 0}, ["resume", False])))
