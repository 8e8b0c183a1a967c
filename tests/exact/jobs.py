"""Short ways to write the jobs of these tests, and to judge an exact result."""

import math

import pytest

import rareq

ERLANG = {"kind": "erlang", "stages": 2}
# Exponential service in two phases, which no closed form recognises.
DISGUISED = {"kind": "hyperexponential", "scv": 1}


def node(name, service_rate, arrival_rate=0, to=None, **fields):
    routes = {to: 1} if isinstance(to, str) else to or {}
    rates = {"service_rate": service_rate, "arrival_rate": arrival_rate}
    return {"name": name, "routes": routes, **rates, **fields}


def rule(watch, threshold, service_rate, **fields):
    return {"watch": watch, "threshold": threshold, "service_rate": service_rate, **fields}


def mmpp(rates, there, back):
    return {"kind": "mmpp", "rates": rates, "switch_rates": [[0, there], [back, 0]]}


def line(arrival_rate, *service_rates):
    """Nodes q1, q2, … in a row."""
    nodes = [node(f"q{at}", rate, to=f"q{at + 1}") for at, rate in enumerate(service_rates, 1)]
    nodes[0]["arrival_rate"], nodes[-1]["routes"] = arrival_rate, {}
    return nodes


def job(network, kind, *targets, **fields):
    question = {"kind": kind, **fields} | ({"nodes": list(targets)} if targets else {})
    return {"network": {"nodes": network}, "question": question, "method": "exact", "seed": 1}


def run(job):
    return rareq.run(job, threads=1)


def refusal(job):
    with pytest.raises(rareq.InvalidJob) as raised:
        run(job)
    (fault,) = raised.value.errors
    return fault


def assert_bounds_hold(result, value, slack=1e-12, width=1e-7):
    """`slack` is the relative error of `value`."""
    assert_log_bounds_hold(result, math.log(value), slack, width)


def assert_log_bounds_hold(result, log, slack=1e-12, width=1e-7):
    assert (result.outcome, result.reliable, result.interval.confidence) == ("value", True, None)
    bounds = result.interval.log10_low, result.log10_estimate, result.interval.log10_high
    low, estimate, high = (math.log(10) * bound for bound in bounds)
    assert low - slack <= log <= high + slack
    assert low <= estimate <= high <= low + width
