"""Each feature of the kernel against a textbook formula."""

import math

import numpy as np
import pytest
from scipy import stats

from tests.events.jobs import flow, job, link, on_events, server
from tests.methods.jobs import assert_right, codes

LAWS = [
    ({"kind": "deterministic"}, 0),
    ({"kind": "erlang", "stages": 4}, 0.25),
    ({"kind": "hyperexponential", "scv": 3}, 3),
    ({"kind": "phase_type", "initial": [1, 0], "generator": [[-1, 1], [0, -3]]}, 0.625),
    ({"kind": "gamma", "scv": 2.5}, 2.5),
    ({"kind": "lognormal", "scv": 1.5}, 1.5),
    ({"kind": "weibull", "scv": 2}, 2),
    ({"kind": "weibull", "scv": 0.1}, 0.1),
    ({"kind": "empirical", "values": [0, 1, 5], "weights": [1, 2, 1]}, 27 / 4 / 1.75**2 - 1),
]
each_law = pytest.mark.parametrize(("law", "scv"), LAWS, ids=lambda it: str(it)[:24])


def birth_and_death(births, deaths):
    weights = np.cumprod([1, *np.divide(births, deaths)])
    return weights / weights.sum()


@each_law
def test_each_service_law_meets_pollaczek_and_khinchine(law, scv):
    asked = job([server(arrival_rate=0.5, service=law)], kind="mean_sojourn")
    assert_right(on_events(asked, 0.005), 1 + (1 + scv) / 2)


@each_law
def test_a_renewal_source_starts_in_its_long_run_law(law, scv):
    """The mean wait for the first arrival is then (1 + scv) / 2 mean gaps."""
    source = {"kind": "renewal", "rate": 2, "gaps": law}
    asked = job([server(arrivals=source)], kind="time_to_overflow", nodes=["q"], level=1)
    assert_right(on_events(asked, 0.01), (1 + scv) / 4)


def test_erlang_b_holds_for_any_law():
    node = server(arrival_rate=8, servers=10, capacity=10, service={"kind": "lognormal", "scv": 3})
    truth = stats.poisson.pmf(10, 8) / stats.poisson.cdf(10, 8)
    assert_right(on_events(job([node], kind="loss", nodes=["q"]), 0.01), truth)


def test_infinite_servers_hold_a_poisson_count():
    node = server(arrival_rate=20, servers="infinite", service={"kind": "deterministic"})
    result = on_events(job([node], kind="tail", nodes=["q"], level=28))
    assert_right(result, stats.poisson.sf(27, 20))


@pytest.mark.parametrize("cause", ["full", "abandoned", "any"])
def test_erlang_a_loses_by_each_cause(cause):
    node = server(arrival_rate=4, servers=3, capacity=8, abandon_rate=0.5)
    waiting = np.maximum(np.arange(9) - 3, 0)
    law = birth_and_death([4] * 8, (np.minimum(np.arange(9), 3) + 0.5 * waiting)[1:])
    shares = {"full": law[-1], "abandoned": 0.5 * law @ waiting / 4}
    result = on_events(job([node], kind="loss", nodes=["q"], cause=cause), 0.01)
    assert_right(result, shares.get(cause, sum(shares.values())))


def test_speeds_follow_the_length():
    node = server(arrival_rate=1.5, speeds=[1, 1.6, 2])
    law = birth_and_death([1.5] * 200, [1, 1.6, *[2] * 198])
    assert_right(on_events(job([node], kind="tail", nodes=["q"], level=6)), law[6:].sum())


def test_the_wait_before_several_servers_is_erlang_c():
    law = birth_and_death([2.4] * 300, np.minimum(np.arange(1, 301), 3))
    node = server(arrival_rate=2.4, servers=3)
    for exceeds in (0, 2):
        asked = job([node], kind="delay", nodes=["q"], part="wait", exceeds=exceeds)
        assert_right(on_events(asked, 0.01), law[3:].sum() * math.exp(-0.6 * exceeds))


def test_feedback_gives_jacksons_sojourn_plus_the_time_on_the_wires():
    nodes = [server("a", arrival_rate=0.25, delay=3, routes={"b": 1})]
    nodes += [server("b", delay=1, routes={"a": 0.5})]
    assert_right(on_events(job(nodes, kind="mean_sojourn"), 0.005), 2 * (2 + 3 + 2 + 1))


@pytest.mark.parametrize("part", ["total", "wait"])
def test_a_path_of_servers_adds_independent_sojourns(part):
    nodes = [server("a", delay=2), server("b", delay=1)]
    flows = [flow("f", "ab", arrival_rate=0.2), flow("x", "a", arrival_rate=0.3)]
    flows += [flow("y", "b", arrival_rate=0.3)]
    if part == "total":
        asked, truth = (
            job(nodes, flows, kind="delay", flows=["f"], exceeds=13),
            stats.gamma.sf(5, 2),
        )
    else:
        asked, truth = job(nodes, flows, kind="delay", flows=["x"], exceeds=4), math.exp(-2) / 2
    asked["question"]["part"] = part
    assert_right(on_events(asked), truth)


def test_the_first_priority_waits_only_for_the_packet_in_hand():
    """Alone in its class, it waits for a uniform share of a packet 60% of the time."""
    flows = [flow("high", size=1e-9, arrivals={"kind": "periodic", "period": 7.3})]
    flows += [flow(arrival_rate=0.6, size=1, priority=1)]
    question = {"kind": "delay", "flows": ["high"], "part": "wait", "exceeds": 0.25}
    assert_right(on_events(job([link(discipline="priority")], flows, **question), 0.005), 0.45)


def test_periodic_sources_are_averaged_over_their_phases():
    """N·D/D/1: a packet waits unless the other N − 1 leave the link idle."""
    source = flow(count=8, size=1, arrivals={"kind": "periodic", "period": 10})
    asked = job([link()], [source], kind="delay", part="wait", exceeds=2)
    others, x = 7, 2
    truth = sum(
        math.comb(others, n)
        * ((n - x) / 10) ** n
        * (1 - (n - x) / 10) ** (others - n)
        * (10 - others + x)
        / (10 - n + x)
        for n in range(x + 1, others + 1)
    )
    assert_right(on_events(asked), truth)


def test_on_off_sources_send_at_their_mean_rate_in_any_sizes():
    """The link is busy for as long as its load says, though packets span several on periods."""
    source = {"kind": "on_off", "peak": 2, "mean_on": 0.5, "mean_off": 4.5}
    flows = [flow(count=3, size={"values": [0.3, 4], "weights": [3, 1]}, arrivals=source)]
    assert_right(on_events(job([link()], flows, kind="tail", nodes=["p"], level=1), 0.003), 0.6)


def test_a_batch_is_admitted_job_by_job():
    """Three jobs come to two places; the law of the length follows from the cuts."""
    node = server(arrival_rate=0.5, capacity=2, batch={"values": [3]})
    law = np.array([1, 0.5, 0.75]) / 2.25
    assert_right(on_events(job([node], kind="loss", nodes=["q"]), 0.005), law @ [1, 2, 3] / 3)


def test_the_distribution_has_the_tail_at_every_level_that_it_covers():
    result = on_events(job([server(arrival_rate=0.6)], kind="tail", nodes=["q"], level=8))
    assert len(result.distribution) > 12
    for point in result.distribution:
        error = math.log(point.high / point.estimate) / 1.96
        assert abs(math.log(point.estimate / 0.6**point.value)) < 4.5 * error


def test_a_delay_says_when_many_jobs_are_lost():
    node = server(arrival_rate=1, capacity=1)
    result = on_events(job([node], kind="delay", exceeds=2))
    assert_right(result, math.exp(-2))
    assert codes(result) == ["only_delivered"]
