"""Loads, stability limits and refusals of networks with flows."""

import pytest

import rareq
from rareq._compiled.problem import Problem
from rareq._theory import flow_stability
from tests.formulas.jobs import exact, flow, job, link, server

PAUSE = {"watch": "port", "xoff": 20, "xon": 10, "delay": 1}
FIXED = {"kind": "deterministic"}


def problem(nodes, flows, **question):
    return Problem(rareq.Job.model_validate(job(nodes, flows, **question or {"kind": "stability"})))


def loads(nodes, flows):
    return flow_stability.node_loads(problem(nodes, flows).network)


def refusal(nodes, flows, kind, **question):
    with pytest.raises(rareq.InvalidJob) as caught:
        rareq.run(job(nodes, flows, kind, **question), threads=1)
    return caught.value.errors[0]


def test_a_load_counts_copies_batches_sizes_and_repeated_visits():
    bursts = {"kind": "on_off", "peak": 4, "mean_on": 1, "mean_off": 7}
    flows = [
        flow("twice", "a b a", 0.1, size=2, batch={"values": [1, 3]}),
        flow("bursts", "a", arrivals=bursts, count=3),
    ]
    nodes = [link("a", 10), server("b", 2, servers=2, arrival_rate=1, routes={"b": 0.5})]
    assert loads(nodes, flows) == [(pytest.approx(0.23), True), (pytest.approx(0.55), True)]


def test_an_overloaded_link_shields_those_behind_it():
    nodes = [link("slow"), link("next", 1.25), link("lossy", buffer=50)]
    flows = [flow("f", "slow next", 2), flow("g", "lossy", 3)]
    assert loads(nodes, flows) == [(2, False), (pytest.approx(0.8), True), (3, True)]


def test_the_limit_is_where_the_heaviest_unlimited_link_fills():
    nodes = [link("a"), link("b", 2), link("c", buffer=5)]
    result = exact(
        nodes, [flow("f", "a b", 0.4), flow("g", "b", 1), flow("h", "c", 9)], "stability"
    )
    assert result.estimate == pytest.approx(2 / 1.4, rel=1e-11, abs=0)
    assert result.details["bottlenecks"] == ["b"]
    assert result.reliable


def test_a_link_behind_a_slower_one_with_a_buffer_is_never_unstable():
    result = exact([link("a", buffer=9), link("b", 2)], [flow("f", "a b", 0.5)], "stability")
    assert result.outcome == "infinite"


def test_a_limit_that_depends_on_pauses_is_bracketed_and_doubted():
    nodes = [link("nic", 2, pause=PAUSE), link("port", buffer=40)]
    result = exact(nodes, [flow("f", "nic port", 0.5)], "stability")
    assert result.estimate == pytest.approx(2)
    assert result.interval.low == pytest.approx(1 / (0.25 + 0.5))
    assert [warning.code for warning in result.warnings] == ["estimate"]


def test_an_overloaded_link_is_refused_with_the_flow_through_it():
    nodes, flows = [link("a", 2), link("b")], [flow("f", "a b", 0.6), flow("g", "b", 0.6)]
    fault = refusal(nodes, flows, "delay", of="f", exceeds=9)
    assert (fault.code, fault.pointer) == ("unstable", "/network/nodes/1")
    assert all(part in fault.detail for part in ('"b" is 1.2', '"f"', "buffer"))


def test_a_lossless_port_moves_its_overload_to_the_sender():
    nodes = [link("nic", 2, pause=PAUSE), link("port", buffer=40)]
    flows = [flow("f", "nic port", 1.5)]
    assert loads(nodes, flows) == [(0.75, False), (1.5, True)]
    fault = refusal(nodes, flows, "loss", at="port")
    assert fault.pointer == "/network/nodes/0"
    assert '"port" is 1.5' in fault.detail


def test_a_sender_with_a_buffer_absorbs_the_overload_of_a_port_without():
    nodes = [link("nic", 2, pause=PAUSE, buffer=30), link("port")]
    assert [row.stable for row in loads(nodes, [flow("f", "nic port", 1.5)])] == [True, True]


def test_a_steady_state_that_hangs_on_losses_is_doubted():
    nodes = [link("policer", 2, capacity=1), link("port")]
    asked = problem(nodes, [flow("f", "policer port", 1.2)], kind="tail", at="port", level=9)
    flow_stability.require_steady_state(asked)
    assert [doubt.code for doubt in flow_stability.doubts(asked)] == ["unstable"]


def test_blocking_moves_an_overload_upstream():
    nodes = [
        server("a", 3, arrival_rate=1.5, routes={"b": 1}, service=FIXED),
        server("b", capacity=2, when_full="block"),
    ]
    assert refusal(nodes, [], "tail", at="a", level=5).code == "unstable"


def test_pauses_in_a_circle_are_refused_unless_one_cannot_start():
    def ring(buffer):
        pairs = ("a", "b"), ("b", "c"), ("c", "a")
        return [link(name, pause=PAUSE | {"watch": to}, buffer=buffer) for name, to in pairs]

    flows = [flow("f", "a b c", 0.1), flow("g", "c a", 0.1)]
    fault = refusal(ring(30), flows, "loss", at="a")
    assert (fault.code, fault.pointer) == ("deadlock", "/network/nodes/0/pause")
    assert '"a", "b", "c"' in fault.detail
    assert exact(ring(30), flows, "stability").estimate == 0
    assert all(row.stable for row in loads(ring(15), flows))


def test_a_starved_flow_is_refused_by_name():
    nodes = [link("port", buffer=50, discipline="priority")]
    flows = [flow("high", "port", 1.1), flow("low", "port", 0.1, priority=1)]
    fault = refusal(nodes, flows, "delay", of="low", exceeds=9)
    assert (fault.code, fault.pointer) == ("starved", "/question/flows/0")
    assert '"low"' in fault.detail
