"""Where a network is a small Markov chain, the kernel agrees with that chain's solution."""

import pytest

from tests.events.jobs import flow, job, on_events, server
from tests.methods.jobs import assert_right, solved

BURSTS = {"kind": "mmpp", "rates": [0.2, 1.4], "switch_rates": [[0, 0.1], [0.3, 0]]}
MAP = {"kind": "map", "d0": [[-1.1, 0.05], [0.02, -0.32]], "d1": [[0.9, 0.15], [0.01, 0.29]]}
BREAKDOWN = {"failure_rate": 0.05, "repair_rate": 0.4}
ERLANG = {"kind": "erlang", "stages": 3}


def line(first=(), second=()):
    first = {"arrival_rate": 0.5, "capacity": 6, "routes": {"b": 1}} | dict(first)
    if "arrivals" in first:
        del first["arrival_rate"]
    return [server("a", **first), server("b", **{"capacity": 4} | dict(second))]


def rule(**fields):
    return {"slowdown": {"watch": "b", "threshold": 3, "service_rate": 0} | fields}


NETWORKS = {
    "feedback": [line({"routes": {"a": 0.2, "b": 0.7}}, {"routes": {"a": 0.2, "b": 0.1}})],
    "mmpp": [line({"arrivals": BURSTS})],
    "phases": [line({"service": ERLANG}, {"service": {"kind": "hyperexponential", "scv": 4}})],
    "servers": [line({"servers": 3, "service_rate": 0.3, "service": ERLANG} | rule())],
    "backpressure": [line(rule(resume_threshold=1))],
    "slowdown": [line(rule(service_rate=0.3) | {"service": ERLANG})],
    "map": [line({"arrivals": MAP})],
    "renewal": [line({"arrivals": {"kind": "renewal", "rate": 0.7, "gaps": ERLANG}})],
    "batch": [line({"arrival_rate": 0.2, "batch": {"values": [1, 5]}})],
    "abandonment": [line({"arrival_rate": 1, "servers": 2, "abandon_rate": 0.3})],
    "blocking": [line({"servers": 2, "service_rate": 0.5}, {"capacity": 1, "when_full": "block"})],
    "speeds": [line({"speeds": [0.5, 0.8, 1]} | rule(service_rate=0.5))],
    "infinite servers": [line({"servers": "infinite", "service_rate": 0.2})],
    "breakdown": [line({"breakdown": BREAKDOWN, "service": ERLANG}, {"breakdown": BREAKDOWN})],
    "pool": [line(), [], [{"name": "m", "nodes": ["a", "b"], "capacity": 8, "alpha": 1.5}]],
    "copies": [line({"arrival_rate": 0.1}), [flow(path="ab", count=2, arrivals=BURSTS)]],
}
QUESTIONS = [
    {"kind": "loss", "nodes": ["a", "b"]},
    {"kind": "loss", "nodes": ["a"], "per": "job"},
    {"kind": "tail", "nodes": ["a", "b"], "level": 5},
    {"kind": "mean_sojourn"},
    {"kind": "time_between_overflows", "nodes": ["a", "b"], "level": 5},
    {"kind": "overflow", "nodes": ["a", "b"], "level": 5},
    {"kind": "overflow", "nodes": ["a"], "level": 5, "start": {"a": 2, "b": 3}},
    {"kind": "overflow", "nodes": ["b"], "level": 3, "until": "nodes_empty", "start": "stationary"},
    {"kind": "overflow_within", "nodes": ["a"], "level": 4, "horizon": 10},
    {"kind": "overflow_within", "nodes": ["a"], "level": 3, "horizon": 5, "start": "stationary"},
    {"kind": "overflow_within", "nodes": ["a"], "level": 4, "horizon": 5, "start": "steady_state"},
    {"kind": "time_to_overflow", "nodes": ["a"], "level": 4},
]


def agree(asked):
    assert_right(on_events(asked, 0.03), solved(asked))


@pytest.mark.parametrize("name", NETWORKS)
def test_each_feature_in_the_long_run(name):
    for question in (QUESTIONS[0], QUESTIONS[3]):
        agree(job(*NETWORKS[name], **question))


def test_the_time_that_a_rule_stops_a_node():
    agree(job(*NETWORKS["backpressure"], kind="paused", nodes=["a"]))


def test_a_start_with_one_node_down():
    question = {"nodes": ["a"], "level": 4, "start": {"a": 1}, "start_phases": {"down": ["a"]}}
    agree(job(*NETWORKS["breakdown"], kind="overflow", **question))


@pytest.mark.parametrize("question", QUESTIONS, ids=lambda it: "-".join(map(str, it.values())))
@pytest.mark.parametrize("name", ["feedback", "mmpp"])
def test_each_further_question(name, question):
    agree(job(*NETWORKS[name], **question))
