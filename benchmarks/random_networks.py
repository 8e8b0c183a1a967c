"""Seeded random jobs, small enough for `exact`, with their true values."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import rareq
from rareq._compiled.network import Network
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._engine.execution import admit
from rareq._methods.exact.attempt import attempt
from rareq._theory.trivial import trivial_answer

Document = dict[str, Any]

_SOLVE_BUDGET = 3e8


def solved_jobs(seed: int, kinds: Sequence[str]) -> Iterator[tuple[int, Document, float]]:
    """Without end: the number of each draw that can be solved, its job, and its value."""
    for number in range(2**32):
        if found := solved_job(seed, number, kinds):
            yield number, *found


def solved_job(seed: int, number: int, kinds: Sequence[str]) -> tuple[Document, float] | None:
    """None for a draw that is unstable, too large, or plainly 0 or 1."""
    random = np.random.default_rng([seed, number])
    job = _job(random, kinds[number % len(kinds)])
    try:
        admit({"network": job["network"], "question": {"kind": "mean_sojourn"}})
        problem = Problem(admit(job))
    except rareq.InvalidJob:
        return None
    if trivial_answer(problem):
        return None
    solution = attempt(problem, Control(), _SOLVE_BUDGET)
    if solution is None or solution.notes or not solution.value.plain:
        return None
    return job, solution.value.plain


def _job(random: np.random.Generator, kind: str) -> Document:
    size = int(random.choice([1, 2, 3, 4], p=[0.04, 0.46, 0.38, 0.12]))
    level = int(random.integers(8, (60, 60, 30, 16)[size - 1]))
    nodes = _nodes(random, size)
    _set_loads(random, nodes)
    has_product_form = random.random() < 0.15
    if not has_product_form:
        _complicate(random, nodes, level)
    is_shared = size > 1 and kind != "loss" and random.random() < 0.2
    count = int(random.integers(2, size + 1)) if is_shared else 1
    targets = nodes[-count:] if random.random() < 0.8 else nodes[:count]
    for node in targets:
        node.pop("capacity", None)
    question: Document = {"kind": kind, "nodes": [node["name"] for node in targets]}
    if kind == "loss":
        targets[0]["capacity"] = level
        question["per"] = str(random.choice(["visit", "job"]))
    elif kind == "mean_sojourn":
        del question["nodes"]
    else:
        question["level"] = level
    if kind == "overflow" and random.random() < 0.3:
        question["until"] = "nodes_empty"
    if kind == "overflow_within":
        question["horizon"] = round(float(level * 10 ** random.uniform(-0.5, 2)), 1)
    if kind in ("overflow", "overflow_within"):
        draw = random.random()
        if draw < 0.1:
            question["start"] = "stationary"
        elif draw < 0.4:
            most = [level // size if node in targets else level for node in nodes]
            question["start"] = {
                node["name"]: int(random.integers(min(limit, node.get("capacity", limit)) + 1))
                for node, limit in zip(nodes, most, strict=True)
            }
    return {"network": {"nodes": nodes}, "question": question}


def _nodes(random: np.random.Generator, size: int) -> list[Document]:
    """A line, with further routes in any direction and further sources."""
    nodes = []
    for at in range(size):
        weights = random.random(size + 1) * (random.random(size + 1) < 0.3)
        weights[at + 1] += 0.3 + 2 * random.random()
        shares = np.floor(100 * weights / weights.sum()) / 100
        routes = {f"q{to + 1}": float(share) for to, share in enumerate(shares[:size]) if share}
        has_source = at == 0 or random.random() < 0.3
        nodes.append(
            {
                "name": f"q{at + 1}",
                "arrival_rate": round(random.uniform(0.1, 1), 2) * has_source,
                "service_rate": 1.0,
                "servers": int(random.choice([1, 2, 3], p=[0.8, 0.13, 0.07])),
                "routes": routes,
            }
        )
    return nodes


def _set_loads(random: np.random.Generator, nodes: list[Document]) -> None:
    """One node, anywhere, is the bottleneck, with a load from light to heavy."""
    problem = Network(
        rareq.Job.model_validate(
            {"network": {"nodes": nodes}, "question": {"kind": "stability"}}
        ).network
    )
    heaviest = random.uniform(0.2, 0.93)
    loads = heaviest * random.uniform(0.25, 1, len(nodes))
    loads[random.integers(len(nodes))] = heaviest
    for node, flow, load in zip(nodes, problem.throughputs, loads, strict=True):
        node["service_rate"] = float(f"{flow / load / node['servers']:.3g}")


def _complicate(random: np.random.Generator, nodes: list[Document], level: int) -> None:
    """Finite buffers, backpressure, bursts and other service times."""
    for at, node in enumerate(nodes):
        if random.random() < 0.15 * len(nodes):
            node["capacity"] = int(random.integers(3, level + 1))
        if at + 1 < len(nodes) and random.random() < 0.55:
            threshold = int(random.integers(2, level))
            node["slowdown"] = {
                "watch": nodes[at + 1]["name"],
                "threshold": threshold,
                "service_rate": round(node["service_rate"] * random.uniform(0.2, 0.9), 3),
            }
            if random.random() < 0.25:
                node["slowdown"]["resume_threshold"] = int(random.integers(threshold))
        if node["arrival_rate"] and random.random() < 0.2:
            mean, share = node.pop("arrival_rate"), random.uniform(0.1, 0.4)
            peak, pace = random.uniform(1.3, 0.95 / share), 10 ** random.uniform(-1.5, 0)
            node["arrivals"] = {
                "kind": "mmpp",
                "rates": [mean * (1 - share * peak) / (1 - share), mean * peak],
                "switch_rates": [[0, mean * pace * share], [mean * pace * (1 - share), 0]],
            }
        if random.random() < 0.07:
            node["service"] = {"kind": "erlang", "stages": int(random.integers(2, 4))}
        elif random.random() < 0.07:
            node["service"] = {"kind": "hyperexponential", "scv": round(random.uniform(2, 6), 1)}
