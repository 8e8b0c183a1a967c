"""Traces, whose answers can be worked out by hand: the order of events, and each discipline."""

import numpy as np
import pytest

from tests.events.jobs import flow, job, link, on_events, replayed, server
from tests.methods.jobs import assert_right


def trace(name, path, times, sizes, **fields):
    gaps = np.diff(times, prepend=0).tolist()
    sizes = np.broadcast_to(sizes, len(gaps)).tolist()
    return flow(name, path, arrivals={"kind": "trace", "gaps": gaps, "sizes": sizes}, **fields)


def delays(nodes, flows, name, most):
    """The whole-number delays of a flow's packets, in rising order."""
    count = len(next(it for it in flows if it["name"] == name)["arrivals"]["gaps"])
    asked = (job(nodes, flows, kind="delay", flows=[name], exceeds=x) for x in range(most))
    later = np.round([count * replayed(each) for each in asked])
    return [int((later >= rank).sum()) for rank in range(count, 0, -1)]


def test_a_packet_that_does_not_fit_is_lost_and_a_smaller_one_is_not():
    flows = [trace("f", "p", [0, 1, 2, 2.5, 10], [4, 3, 2, 1, 6])]
    nodes = [link(buffer=6)]
    assert replayed(job(nodes, flows, kind="loss", nodes=["p"])) == pytest.approx(2 / 5)
    tail = replayed(job(nodes, flows, kind="tail", nodes=["p"], backlog=6))
    assert tail == pytest.approx(2 / 10)


def test_priority_does_not_preempt():
    flows = [trace("low", "p", [0, 1], 4, priority=1), trace("high", "p", [2, 3], 1)]
    nodes = [link(discipline="priority")]
    assert delays(nodes, flows, "high", 12) == [3, 3]
    assert delays(nodes, flows, "low", 12) == [4, 9]


@pytest.mark.parametrize(("quanta", "expected"), [([4, 3], [5, 7, 12, 14]), ([4e-9, 3e-9], None)])
def test_deficit_round_robin_shares_by_the_quanta(quanta, expected):
    """Behind a first packet that ends at 4, class 0 sends two packets of 2 for each one of 3."""
    flows = [trace("a", "p", [1] * 4, 2), trace("b", "p", [0, 2, 2], [4, 3, 3], priority=1)]
    found = delays([link(discipline="drr", quanta=quanta)], flows, "a", 20)
    if expected:
        assert found == expected
    else:
        # With tiny quanta the order is that of size / quantum: a, (a, b), a, (a, b).
        assert (found[0], found[2]) == (5, 12)


def test_a_pause_takes_effect_after_its_delay_and_ends_after_it_too():
    """The port holds 2 at time 3, so no packet starts from 4.5, until 1.5 after it is empty."""
    pause = {"watch": "p", "xoff": 2, "xon": 0, "delay": 1.5}
    nodes = [link("n", pause=pause), link(bandwidth=0.25)]
    flows = [trace("f", "np", [1] * 5, 1), trace("end", "n", [100], 1)]
    assert replayed(job(nodes, flows, kind="paused", nodes=["n"])) == pytest.approx(0.15)
    assert delays(nodes, flows, "f", 25)[:4] == [5, 9, 13, 17]


def test_a_pause_without_delay_needs_no_headroom():
    nodes = [link("n", pause={"watch": "p", "xoff": 3, "xon": 1}), link(bandwidth=0.1, buffer=3)]
    assert replayed(job(nodes, [trace("f", "np", [1] * 20, 1)], kind="loss", nodes=["p"])) == 0


def test_a_dynamic_threshold_leaves_room_for_the_other_port():
    """Of 8 places the first port gets 4, as 4 is not below 8 − 4; the second then gets 2."""
    flows = [trace("f", "a", [0.1] * 8, 1), trace("g", "b", [0.2] * 8, 1)]
    pools = [{"name": "m", "nodes": ["a", "b"], "buffer": 8, "alpha": 1}]
    for name, lost in (("f", 4 / 8), ("g", 6 / 8)):
        asked = job([link("a"), link("b")], flows, pools, kind="loss", flows=[name])
        assert replayed(asked) == pytest.approx(lost)


def test_a_blocked_job_holds_its_server_and_a_place_is_kept_for_it_on_the_wire():
    steady = {"service": {"kind": "deterministic"}}
    nodes = [server("a", delay=2, **steady)]
    nodes += [server("b", service_rate=0.25, capacity=1, when_full="block", **steady)]
    assert delays(nodes, [trace("f", "ab", [1, 1, 1], 1)], "f", 25) == [7, 13, 19]


def lattice_job(seed, time, size):
    """A line of links on which events often coincide. With both scales 1, doubles are exact."""
    random = np.random.default_rng(seed)

    def some(low, high, scale):
        return int(random.integers(low, high)) * scale

    nodes = [
        link(name, bandwidth=size / time, buffer=some(3, 9, size), delay=some(0, 3, time))
        | [{}, {"discipline": "priority"}, {"discipline": "drr", "quanta": [size, 2 * size]}][
            some(0, 3, 1)
        ]
        for name in "abc"
    ]
    nodes[2]["bandwidth"] /= 2
    nodes[1]["pause"] = {"watch": "c", "xoff": 3 * size, "xon": size, "delay": some(0, 4, time)}
    flows = []
    for priority in (0, 1):
        # Two packets that arrive at once have no set order, so the flows take turns.
        gaps = 2 * random.integers(1, 6, 500)
        gaps[0] += priority
        sizes = random.integers(1, 4, 500) * size
        arrivals = {"kind": "trace", "gaps": (gaps * time).tolist(), "sizes": sizes.tolist()}
        flows.append(flow(f"f{priority}", "abc", priority=priority, arrivals=arrivals))
    questions = [
        {"kind": "loss", "flows": ["f0"]},
        {"kind": "delay", "flows": ["f1"], "exceeds": 16 * time},
        {"kind": "delay", "nodes": ["b"], "part": "wait", "exceeds": 0},
        {"kind": "tail", "nodes": ["a", "c"], "backlog": 5 * size},
        {"kind": "paused", "nodes": ["b"]},
    ]
    return [job(nodes, flows, **question) for question in questions]


@pytest.mark.parametrize("seed", range(6))
def test_rounding_does_not_reorder_events_that_coincide(seed):
    whole = list(map(replayed, lattice_job(seed, 1, 1)))
    rounded = list(map(replayed, lattice_job(seed, 1e-7 / 3, 0.1)))
    assert rounded == pytest.approx(whole, rel=1e-7)
    assert sum(value > 0 for value in whole) >= 4


def test_a_long_silence_costs_the_clock_no_precision():
    """After 30 years, a double cannot tell nanoseconds apart."""
    arrivals = {"kind": "trace", "gaps": [1e9, 1e-9, 0.5e-9] * 50}
    flows = [flow(size=1, arrivals=arrivals)]
    asked = job([link(bandwidth=1e9, buffer=1)], flows, kind="loss", nodes=["p"])
    assert replayed(asked) == pytest.approx(1 / 3)


def test_a_trace_through_a_random_server_is_replayed_many_times():
    """The second job finds the first still in service with probability 1 / e."""
    node = server(capacity=1, arrivals={"kind": "trace", "gaps": [5, 1]})
    assert_right(on_events(job([node], kind="loss", nodes=["q"]), 0.01), np.exp(-1) / 2)
