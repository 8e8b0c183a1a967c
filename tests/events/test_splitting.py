"""Rare events by splitting on the event-driven kernel, against exact values."""

import math

import numpy as np
import pytest
from scipy import stats

import rareq
from rareq._methods.event_splitting.hazards import hazard_spec
from rareq._model import laws
from tests.events.jobs import job, server, split
from tests.methods.jobs import assert_right, simulate, solved


@pytest.mark.parametrize(
    ("shape", "scv"),
    [
        (laws.Erlang(kind="erlang", stages=50), 0.02),
        (laws.Hyperexponential(kind="hyperexponential", scv=100), 100),
        (laws.Gamma(kind="gamma", scv=8), 8),
        (laws.Lognormal(kind="lognormal", scv=4), 4),
        (laws.Weibull(kind="weibull", scv=3), 3),
    ],
    ids=lambda it: getattr(it, "kind", ""),
)
def test_a_hazard_table_keeps_the_moments_of_its_law(shape, scv):
    table = hazard_spec(shape)
    ages, hazards = np.array(table["ages"]), np.array(table["hazards"])
    means = -np.diff(np.exp(-hazards)) * np.diff(ages) / np.diff(hazards)
    assert means.sum() == pytest.approx(1, rel=2e-4)
    assert means @ (ages[1:] + ages[:-1]) == pytest.approx(1 + scv, rel=2e-3)


def test_the_wait_before_many_servers():
    node = server(arrival_rate=5, servers=18)
    waits = stats.poisson.pmf(18, 5) / (1 - 5 / 18)
    truth = waits / (stats.poisson.cdf(17, 5) + waits) * math.exp(-13 * 0.2)
    asked = job([node], kind="delay", nodes=["q"], part="wait", exceeds=0.2)
    result = simulate(asked, "windows", 0.07)
    assert_right(result, truth)
    assert result.details["scheme"] == "splitting"
    for point in result.distribution:
        error = math.log(point.high / point.estimate) / 1.96
        assert abs(math.log(point.estimate / truth) + 13 * (point.value - 0.2)) < 4.5 * error


def test_a_wait_behind_one_huge_job():
    node = server(arrival_rate=0.3, service={"kind": "lognormal", "scv": 2})
    asked = job([node], kind="delay", nodes=["q"], part="wait", exceeds=150)
    assert_right(split(asked), solved(asked))


def feedback_tail(arrival_rate, again, time, most=60):
    """One exponential server of rate 1. Uniformises the chain of the jobs ahead and behind."""
    load = arrival_rate / (1 - again)
    law = np.zeros((most, most))
    law[:, 0] = (1 - load) * load ** np.arange(most)
    rate, tail = arrival_rate + 1, 0.0
    for steps in range(int(3 * rate * time)):
        tail += stats.poisson.pmf(steps, rate * time) * law.sum()
        after = np.zeros_like(law)
        after[:, 1:] += arrival_rate * law[:, :-1]
        after[:-1] += (1 - again) * law[1:]
        after[:-1, 1:] += again * law[1:, :-1]
        after[:, 0] += again * law[0]
        law = after / rate
    return tail


def test_a_job_that_is_late_from_many_loops():
    asked = job([server(arrival_rate=0.25, routes={"q": 0.5})], kind="delay", exceeds=120)
    assert_right(split(asked), feedback_tail(0.25, 0.5, 120))


def test_trunks_need_only_the_mean_holding_time():
    node = server(arrival_rate=4, servers=18, capacity=18, service={"kind": "weibull", "scv": 5})
    truth = stats.poisson.pmf(18, 4) / stats.poisson.cdf(18, 4)
    assert_right(split(job([node], kind="loss", nodes=["q"])), truth)


@pytest.mark.parametrize(
    "question",
    [
        {"kind": "time_between_overflows"},
        {"kind": "overflow", "start": {"b": 2}},
        {"kind": "overflow_within", "horizon": 300, "start": "steady_state"},
    ],
    ids=lambda it: it["kind"],
)
def test_a_queue_that_fills_while_it_is_stalled(question):
    rule = {"watch": "b", "threshold": 3, "service_rate": 0}
    nodes = [server("a", arrival_rate=0.3, routes={"b": 1}, slowdown=rule, capacity=20)]
    nodes += [server("b", service={"kind": "erlang", "stages": 2})]
    asked = job(nodes, nodes=["a"], level=11, **question)
    assert_right(split(asked), solved(asked))


def test_a_breakdown_too_rare_to_be_met_leaves_the_result_unreliable():
    """It makes nearly all of the answer, and no copy is any more likely to begin one."""
    node = server(arrival_rate=0.3, breakdown={"failure_rate": 1e-9, "repair_rate": 0.02})
    result = split(job([node], kind="tail", nodes=["q"], level=15), stop={"runs": 600})
    assert not result.reliable


def test_threads_change_no_digit():
    asked = job([server(arrival_rate=1, servers=3)], kind="delay", exceeds=8)
    asked |= {"method": "windows", "seed": 2, "stop": {"runs": 60}}
    assert rareq.run(asked, threads=1).estimate == rareq.run(asked, threads=3).estimate
