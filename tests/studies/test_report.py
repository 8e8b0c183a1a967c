"""A report's figures are those of the single questions, for every node and named flow."""

import csv
import io
import math

import pytest

import rareq
from rareq._core import Control
from rareq._engine.execution import Execution, admit
from rareq._engine.tasks import perform


def mm1k_loss(load, capacity):
    return (1 - load) * load**capacity / (1 - load ** (capacity + 1))


@pytest.fixture
def network():
    return (
        rareq.Network()
        .add_node("calm", arrival_rate=0.3, service_rate=1)
        .add_node("=short", arrival_rate=0.5, service_rate=1, capacity=10)
        .add_node("busy", arrival_rate=0.9, service_rate=1)
        .add_node("swamped", arrival_rate=2, service_rate=1, routes={"behind": 1})
        .add_node("behind", service_rate=5)
        .add_node("twin", arrival_rate=0.3, service_rate=1)
    )


def test_rows_are_right_and_worst_first(network):
    result = rareq.run(network.report(at_most=1e-9), threads=1)
    rows = {row.name: row for row in result.nodes}
    assert list(rows) == ["swamped", "behind", "=short", "busy", "calm", "twin"]
    for name, load in (("busy", 0.9), ("calm", 0.3), ("twin", 0.3)):
        assert (rows[name].load, rows[name].stable, rows[name].loss) == (load, True, None)
        assert rows[name].needed.estimate == math.ceil(math.log(1e-9, load))
    assert rows["twin"].same_as == "calm"
    assert rows["=short"].loss.estimate == pytest.approx(mm1k_loss(0.5, 10))
    assert rows["=short"].limit.estimate == min(k for k in range(99) if mm1k_loss(0.5, k) <= 1e-9)


def test_an_overloaded_node_spares_the_rows_that_it_cannot_affect(network):
    result = rareq.run(network.report(at_most=1e-9), threads=1)
    swamped = result.nodes[0]
    assert (swamped.load, swamped.stable, swamped.needed) == (2, False, None)
    assert '"swamped"' in result.nodes[1].error.detail
    assert all(row.error is None for row in result.nodes[2:])
    assert result.reliable
    assert [warning.code for warning in result.warnings] == ["overloaded"]


def test_it_goes_to_text_csv_and_pandas(network):
    result = rareq.run(network.report(at_most=1e-9, nodes=["busy", "=short"]), threads=1)
    table = list(csv.DictReader(io.StringIO(result.to_csv())))
    assert [(row["name"], row["needed"]) for row in table] == [("'=short", "11"), ("busy", "197")]
    assert list(result.to_pandas()["load"]) == [0.5, 0.9]
    assert "busy    0.900  197" in str(result)


def test_rows_show_as_they_finish_and_survive_a_restart_or_a_cancel(network):
    job = admit(network.report(at_most=1e-6, seed=1))
    execution, shown, halted = Execution.begin(job), [], []
    while not execution.done:
        shown.append(len(execution.progress().nodes))
        copy = Execution.load(job, execution.dump())
        copy.halt("cancelled")
        halted.append(copy.result)
        if task := execution.issue(1):
            execution.absorb(task.key, perform(task, Control()))
        execution = Execution.load(job, execution.dump())
    assert shown == sorted(shown)
    assert {0, 1, 2, 6} <= set(shown)
    assert all(len(each.nodes) == 6 and not each.target_met for each in halted)
    assert not halted[0].reliable
    assert execution.result.nodes[3].needed.estimate == 132


def test_nodes_that_differ_upstream_share_nothing():
    network = rareq.Network()
    for name, capacity in (("a", 1), ("b", 2)):
        network.add_node(f"feeds {name}", arrival_rate=0.5, service_rate=1, capacity=capacity)
        network.add_node(name, service_rate=1).add_route(f"feeds {name}", name)
    result = rareq.run(network.report(at_most=1e-9, nodes=["a", "b"]), threads=1)
    assert [(row.name, row.same_as) for row in result.nodes] == [("b", None), ("a", None)]
    assert result.nodes[0].needed.estimate > result.nodes[1].needed.estimate


def test_an_idle_node_has_its_figures_beside_an_overloaded_one(network):
    network.add_node("idle", service_rate=1, capacity=5)
    for nodes in (["idle"], ["idle", "swamped"]):
        idle = rareq.run(network.report(at_most=1e-9, nodes=nodes), threads=1).nodes[-1]
        assert (idle.load, idle.needed.estimate, idle.loss.outcome) == (0, 1, "zero")
