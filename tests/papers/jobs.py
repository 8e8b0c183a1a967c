"""Jobs in the papers' notation: rates (λ, μ1, μ2), or (λ, μ1, ν, μ2) with a slowdown."""

from itertools import pairwise

from rareq._core import Control
from rareq._engine.execution import admit
from rareq._engine.planning import prepare


def two_nodes(rates, level, start=(0, 0), threshold=0.8, total=False, kind="overflow", **fields):
    """`start` is in levels."""
    first = {"name": "q1", "arrival_rate": rates[0], "service_rate": rates[1], "routes": {"q2": 1}}
    if len(rates) == 4:
        rule = {"watch": "q2", "threshold_fraction": threshold, "service_rate": rates[2]}
        first["slowdown"] = rule
    question = {
        "kind": kind,
        "nodes": ["q1", "q2"] if total else ["q2"],
        "level": level,
        "start": {"q1": int(start[0] * level + 1e-9), "q2": int(start[1] * level + 1e-9)},
    }
    nodes = [first, {"name": "q2", "service_rate": rates[-1]}]
    return {"network": {"nodes": nodes}, "question": question, "seed": 1, **fields}


def line(arrival_rate, service_rates, level, **fields):
    """The total population of a line."""
    nodes = [{"name": f"q{at + 1}", "service_rate": rate} for at, rate in enumerate(service_rates)]
    nodes[0]["arrival_rate"] = arrival_rate
    for node, following in pairwise(nodes):
        node["routes"] = {following["name"]: 1}
    question = {"kind": "overflow", "nodes": [node["name"] for node in nodes], "level": level}
    return {"network": {"nodes": nodes}, "question": question, "seed": 1, **fields}


def planned(job):
    """The job's plan, audit included, without its runs."""
    return prepare(admit(job), Control())


def codes(result):
    return [warning.code for warning in result.warnings]
