"""The jobs that several benchmarks time."""

from itertools import pairwise
from typing import Any

import rareq
from tests import truth

Document = dict[str, Any]

SIMULATE = {"name": "auto", "exact": False}
# The slowdown example, and the same network in heavy traffic.
LIGHT = truth.case("slowdown-0.1-0.7-0.15-0.2-s0-B100")
HEAVY = truth.case("slowdown-0.3-0.36-0.32-0.34-s0-B100")


def line(arrival_rate: float, *service_rates: float) -> list[Document]:
    """Nodes q1, q2, … in a row."""
    nodes: list[Document] = [
        {"name": f"q{at}", "service_rate": rate, "routes": {f"q{at + 1}": 1}}
        for at, rate in enumerate(service_rates, start=1)
    ]
    nodes[0]["arrival_rate"], nodes[-1]["routes"] = arrival_rate, {}
    return nodes


def backpressure(size: int, level: int) -> list[Document]:
    """The slowdown example, stretched: each node slows when the next is at 0.8 of `level`."""
    nodes = line(0.1, *[0.7] * (size - 1), 0.2)
    for node, onward in pairwise(nodes):
        rule = {"watch": onward["name"], "threshold": 4 * level // 5, "service_rate": 0.15}
        node["slowdown"] = rule
    return nodes


def overflow(nodes: list[Document], level: int, **fields: Any) -> Document:
    """Of the last node."""
    question = {"kind": "overflow", "nodes": [nodes[-1]["name"]], "level": level, **fields}
    return {"network": {"nodes": nodes}, "question": question}


def long_line(size: int) -> Document:
    """With backpressure: the last node has one job, and must fill before it empties."""
    return overflow(backpressure(size, 30), 30, until="nodes_empty", start={f"q{size}": 1})


def lasting(job: Document, seconds: float, threads: int = 1) -> rareq.Result:
    return rareq.run(job | {"stop": {"max_seconds": seconds}, "seed": 1}, threads)


def pace(result: rareq.Result) -> float:
    """Transitions per second of sampling."""
    return result.effort.transitions / result.effort.sampling_seconds


def nanoseconds(*paces: float) -> str:
    return " against ".join(
        f"{1e9 / each:,.1f} ns" if each > 1e6 else f"{1e9 / each:,.0f} ns" for each in paces
    )
