"""What is dropped before a method sees a job, and what must stay."""

import pytest

import rareq
from rareq._compiled.pruning import pruned


def kept(job):
    return "".join(node.name for node in pruned(job).network.nodes)


@pytest.fixture
def line():
    network = rareq.Network().add_node("a", arrival_rate=1, service_rate=3, routes={"b": 1})
    network.add_node("b", service_rate=2, routes={"c": 1}).add_node("c", service_rate=2)
    return network.add_node("z", arrival_rate=1, service_rate=2)


def test_only_what_is_upstream_is_kept(line):
    assert kept(line.tail("b", level=5)) == "ab"
    assert kept(line.overflow("b", level=5, until="nodes_empty")) == "ab"


def test_a_question_about_the_whole_network_keeps_it(line):
    whole = [line.overflow("b", level=5), line.loss("b", per="job"), line.mean_sojourn()]
    assert [kept(job) for job in whole] == ["abcz"] * 3


def test_a_watched_node_is_kept(line):
    line.add_slowdown("a", watch="z", threshold=3, service_rate=0)
    assert kept(line.tail("b", level=5)) == "abz"


def test_a_node_that_blocks_is_kept(line):
    line.node("c").update(capacity=2, when_full="block")
    assert kept(line.tail("b", level=5)) == "abc"


def test_the_rest_of_a_pool_is_kept(line):
    assert kept(line.add_pool("memory", ["a", "z"], capacity=9).loss("a")) == "az"


def test_a_flow_ends_where_its_path_stops_mattering():
    network = rareq.Network()
    for name in "abc":
        network.add_link(name, bandwidth=10)
    network.add_flow("long", list("abc"), size=1, rate=1).add_flow("late", "c", size=1, rate=1)
    flows = pruned(network.tail("b", backlog=5)).network.flows
    assert [(flow.name, flow.path) for flow in flows] == [("long", ["a", "b"])]
    network.add_pause("a", watch="c", xoff=3, xon=1)
    assert kept(network.tail("b", backlog=5)) == "abc"


def test_a_small_part_of_a_large_network_is_solved():
    network = rareq.Network()
    for at in range(200):
        network.add_node(f"q{at}", arrival_rate=0.5, service_rate=1, capacity=40)
    result = rareq.run(network.loss("q7", method="exact"))
    assert result.estimate == pytest.approx(0.5**41 / (1 - 0.5**41))


def test_a_flow_that_sends_nothing_changes_nothing(line):
    line.add_flow("empty", ["z", "b"], arrival_rate=0)
    assert kept(line.tail("b", level=5)) == "ab"
    assert rareq.run(line.tail("b", level=5)).estimate == pytest.approx(0.5**5)
    assert rareq.run(line.report(at_most=1e-3, flows="all")).flows == []
    with pytest.raises(rareq.InvalidJob, match='"empty" sends nothing'):
        line.loss(flows="empty")
