"""Answers of exactly 0 or 1."""

import pytest

import rareq
from rareq._compiled.problem import Problem
from rareq._theory.trivial import trivial_answer
from tests.formulas.jobs import flow, job, link, server

EVERY_TEN = {"kind": "periodic", "period": 10}


def answer(nodes, flows, kind, **question):
    asked = rareq.Job.model_validate(job(nodes, flows, kind, **question))
    solution = trivial_answer(Problem(asked))
    return solution and solution.value.plain


def senders(buffer, **port):
    pause = {"watch": "port", "xoff": 100, "xon": 80, "delay": 3}
    nodes = [link(f"u{k}", 2, delay=5, pause=pause) for k in range(4)]
    flows = [flow(f"f{k}", f"u{k} port", 0.1) for k in range(4)]
    return [*nodes, link("port", buffer=buffer, **port)], flows


def test_headroom_for_the_worst_case_proves_no_loss():
    """Four senders add 2 · (3 + 5) each, and up to two packets; the port sends about 8."""
    assert answer(*senders(100 + 4 * 18 - 7), "loss", at="port") == 0
    assert answer(*senders(100 + 4 * 16 - 9), "loss", at="port") is None


def test_traffic_that_ignores_the_pause_voids_the_proof():
    nodes, flows = senders(1000)
    assert answer(nodes, [*flows, flow("local", "port", 0.01)], "loss", at="port") is None


def test_a_shared_memory_must_hold_the_worst_case_under_its_threshold():
    def loss(**pool):
        pools = [{"name": "memory", "nodes": ["port"], **pool}]
        return answer(*senders(None), "loss", at="port", pools=pools)

    assert (loss(buffer=200), loss(buffer=200, alpha=1), loss(buffer=400, alpha=1)) == (0, None, 0)


def test_a_link_behind_a_slower_one_holds_little():
    nodes, flows = [link("slow"), link("fast", 2)], [flow("f", "slow fast", 0.9)]
    assert answer(nodes, flows, "tail", at="fast", level=2) == 0
    assert answer(nodes, flows, "tail", at="fast", backlog=1) is None
    assert answer(nodes, flows, "delay", at="fast", part="wait", exceeds=0) == 0


@pytest.mark.parametrize(("exceeds", "value"), [(6.9, 1), (7, None), (10.9, None), (11, 0)])
def test_periodic_packets_take_between_their_own_time_and_that_of_all(exceeds, value):
    flows = [flow("f", "p", arrivals=EVERY_TEN, count=5)]
    assert answer([link("p", delay=6)], flows, "delay", of="f", exceeds=exceeds) == value


def test_a_buffer_bounds_the_delay_only_of_the_highest_priority():
    nodes = [link("p", buffer=20, discipline="priority")]
    flows = [flow("high", "p", 0.5), flow("low", "p", 0.2, priority=1)]
    assert answer(nodes, flows, "delay", of="high", exceeds=20) == 0
    assert answer(nodes, flows, "delay", of="high", exceeds=19.9) is None
    assert answer(nodes, flows, "delay", of="low", exceeds=1e6) is None


def test_a_periodic_priority_waits_for_one_lower_packet_at_most():
    flows = [flow("control", "p", arrivals=EVERY_TEN), flow("data", "p", 0.1, 6, priority=1)]
    nodes = [link("p", discipline="priority")]
    assert answer(nodes, flows, "delay", of="control", exceeds=7) == 0
    assert answer(nodes, flows, "delay", of="control", exceeds=6.9) is None


def test_routed_jobs_may_go_on_for_any_time():
    fixed = {"service": {"kind": "deterministic"}, "capacity": 3}
    nodes = [server("a", arrival_rate=0.1, routes={"a": 0.5}, **fixed)]
    assert answer(nodes, [], "delay", exceeds=1e6) is None
    assert answer(nodes, [], "delay", at="a", exceeds=3) == 0


def test_a_pause_that_nothing_can_start():
    assert answer(*senders(99), "paused", at="u0") == 0
    assert answer(*senders(100), "paused", at="u0") is None


def test_a_node_that_blocks_loses_only_outside_arrivals():
    def loss(rate):
        first = server("a", arrival_rate=0.3, routes={"b": 1})
        second = server("b", capacity=2, when_full="block", arrival_rate=rate)
        return answer([first, second], [], "loss", at="b")

    assert (loss(0), loss(0.1)) == (0, None)
