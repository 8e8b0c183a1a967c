"""What a result holds besides its estimate, and when it withholds `reliable`."""

import math

import pytest

import rareq
from benchmarks import packet_cases as known
from rareq._compiled.problem import Problem
from rareq._methods.windows.clocks import Clocks, cycle_breakers
from rareq._model.job import Job
from tests.events.jobs import flow, job, link, on_events, server
from tests.methods.jobs import assert_right, codes, simulate
from tests.truth import STANDARD_ERRORS


def network_of(document):
    return Problem(Job.model_validate(document)).network


def test_the_distribution_is_right_at_every_level_and_dense_near_the_one_asked_for():
    asked = job([server(arrival_rate=0.5)], kind="delay", nodes=["q"], exceeds=40)
    result = simulate(asked, "windows", 0.08)
    for point in result.distribution:
        error = math.log(point.estimate / point.low) / 1.96
        assert abs(math.log(point.estimate) + point.value / 2) < STANDARD_ERRORS * error
    values = [point.value for point in result.distribution]
    assert values[0] < 10
    assert sum(abs(value / 40 - 1) < 0.0401 for value in values) == 33
    assert result.distribution[values.index(40)].estimate == pytest.approx(result.estimate)


def test_the_digits_do_not_depend_on_the_threads():
    one, two = (simulate(known.merge(8_000), "windows", 0.1, threads) for threads in (1, 2))
    assert (one.estimate, one.distribution) == (two.estimate, two.distribution)


def test_the_explanation_blames_the_bursty_flow():
    bursts = {"kind": "on_off", "peak": 1.5, "mean_on": 20, "mean_off": 300}
    flows = [flow("steady", rate=0.5, size=0.5), flow("bursty", size=1, arrivals=bursts)]
    asked = job([link()], flows, kind="tail", nodes=["p"], backlog=300)
    found = simulate(asked, "windows", 0.1, explain=True).explanation
    first = found.flows[0]
    assert (first.name, first.usual_rate) == ("bursty", pytest.approx(1.5 * 20 / 320))
    assert first.share > 0.9
    # By its effective bandwidth, it is then on 79% of the time, and the backlog grows by 0.68.
    assert first.rate == pytest.approx(0.79 * 1.5, rel=0.25)
    assert found.duration == pytest.approx(300 / 0.68, rel=0.4)


def test_the_explanation_divides_the_wait_among_the_hops():
    asked = known.line([0.3, 0.7, 0.3], 35e-6)
    hops = simulate(asked, "windows", 0.15, explain=True).explanation.hops
    assert [hop.name for hop in hops] == ["h0", "h1", "h2"]
    assert hops[1].share > 0.75
    assert 19.8e-6 < sum(hop.wait for hop in hops) < 23e-6


def diamond(upper, lower, **question):
    """Traffic parts at a, and meets again at d."""
    nodes = [link("a", delay=50), link("b", delay=upper), link("c", delay=lower), link("d")]
    flows = [flow(path, path, rate=0.3, size=1) for path in ("abd", "acd")]
    return job(nodes, [*flows, flow("x", "d", rate=0.15, size=2)], **question)


TAIL = {"kind": "tail", "nodes": ["d"], "backlog": 11}


def test_delays_that_add_up_round_every_cycle_are_dropped_without_a_note():
    assert Clocks.shifted(network_of(diamond(900, 900, **TAIL)), ()) == Clocks([0.0] * 4)
    assert not simulate(diamond(9000, 9000, **TAIL), "windows", 0.15).warnings


def test_a_delay_inside_a_pause_loop_is_kept():
    pause = {"watch": "p", "xoff": 9, "xon": 5}
    nodes = [link("a", delay=7), link("b", delay=2, pause=pause), link(delay=4)]
    asked = job(nodes, [flow(path="abp", rate=0.5, size=1)], kind="paused", nodes=["b"])
    assert Clocks.shifted(network_of(asked), ()) == Clocks([0, 2, 0])


def test_clocks_that_cannot_agree_are_noted_and_traffic_that_parts_is_kept_apart():
    asked = diamond(300, 900, **TAIL)
    result, plain = simulate(asked, "windows", 0.05), on_events(asked, 0.05)
    assert codes(result) == ["shifted_clocks"]
    assert_right(result, plain.estimate, plain.relative_error)


def test_a_ring_with_long_delays_runs_node_by_node_and_agrees_with_plain_simulation():
    nodes = [link(name, delay=300) for name in "abcd"]
    flows = [
        flow(path, path, rate=0.25, size={"values": [0.2, 2]})
        for path in ("abc", "bcd", "cda", "dab")
    ]
    asked = job(nodes, flows, kind="tail", nodes=["a"], backlog=12)
    assert len(cycle_breakers(network_of(asked), [0])) == 1
    plain = on_events(asked, 0.05)
    assert_right(simulate(asked, "windows", 0.05), plain.estimate, plain.relative_error)


def test_single_packets_of_slow_sources_that_coincide_are_named():
    voice = {"kind": "on_off", "peak": 1e-3, "mean_on": 2e4, "mean_off": 2e4}
    asked = job(
        [link()], [flow(count=1000, size=1, arrivals=voice)], kind="tail", nodes=["p"], backlog=20
    )
    result = simulate(asked, "windows", stop={"runs": 200})
    assert not result.reliable
    assert "missed_way" in codes(result)


def test_a_rare_large_packet_of_lower_priority_is_waited_for():
    jumbo = {"values": [0.25, 6], "weights": [300, 1]}
    flows = [flow(rate=0.2, size=0.5), flow("x", rate=0.3, size=jumbo, priority=1)]
    asked = job([link(discipline="priority")], flows, kind="delay", flows=["f"], exceeds=7.5)
    assert_right(simulate(asked, "windows", 0.15), rareq.run(asked | {"method": "exact"}).estimate)
