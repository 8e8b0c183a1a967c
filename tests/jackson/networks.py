"""Small Jackson networks for the tests of this folder."""

from itertools import pairwise

import numpy as np

import rareq
from rareq._compiled.problem import Problem


def line(arrival_rate, *service_rates):
    nodes = [{"name": f"q{at}", "service_rate": rate} for at, rate in enumerate(service_rates, 1)]
    nodes[0]["arrival_rate"] = arrival_rate
    for node, onward in pairwise(nodes):
        node["routes"] = {onward["name"]: 1}
    return nodes


def random_nodes(seed, size, most_servers=1, highest_load=0.7):
    """Any routing, self-routes included, with the bottleneck anywhere."""
    random = np.random.default_rng(seed)
    routing = random.random((size, size)) * (random.random((size, size)) < 0.7)
    routing[np.arange(size - 1), np.arange(1, size)] += 0.3
    routing *= random.uniform(0.3, 0.9, (size, 1)) / np.maximum(routing.sum(1, keepdims=True), 1e-9)
    arrivals = random.random(size) * (random.random(size) < 0.6) + np.eye(size)[0]
    throughputs = np.linalg.solve(np.eye(size) - routing.T, arrivals)
    servers = random.integers(1, most_servers + 1, size)
    rates = throughputs / servers / random.uniform(0.2, highest_load, size)
    return [
        {
            "name": f"q{at + 1}",
            "arrival_rate": float(arrivals[at]),
            "service_rate": float(rates[at]),
            "servers": int(servers[at]),
            "routes": {f"q{to + 1}": float(p) for to, p in enumerate(routing[at]) if p},
        }
        for at in range(size)
    ]


def overflow(nodes, targets, level, **question):
    question = {"kind": "overflow", "nodes": targets, "level": level} | question
    return {"network": {"nodes": nodes}, "question": question, "seed": 1}


def problem_of(job):
    return Problem(rareq.Job(**job))


def run(job, method, **fields):
    return rareq.run(job | {"method": method, "seed": 1} | fields, threads=1)


def solved(job):
    return run(job, "exact").estimate
