"""Small finite networks that mix all that a chain can express, with every solved question."""

import random

from tests.exact.jobs import mmpp, rule
from tests.exact.random_jobs import SHAPES

KINDS = (
    *("loss", "tail", "overflow", "time_to_overflow", "loss", "mean_sojourn", "overflow_within"),
    *("time_between_overflows", "loss", "paused", "loss"),
)
MAP = {"kind": "map", "d0": [[-1.5, 0.1], [0.2, -0.5]], "d1": [[1, 0.4], [0.1, 0.2]]}


def wider_job(seed):
    draw = random.Random(seed)
    names = ["a", "b", "c"][: draw.choice([1, 2, 2, 3, 3])]
    network = {"nodes": [_node(draw, name, len(names)) for name in names]}
    if draw.random() < 0.3:
        # Flows along one line, which they join at different places.
        network["flows"] = [
            {"name": name, "path": names[draw.randrange(len(names)) :], **_source(draw)}
            | {"count": draw.choice([1, 1, 2, 3]) if name == "x" else 1}
            for name in "xy"[: draw.randint(1, 2)]
        ]
    else:
        for at, node in enumerate(network["nodes"]):
            node |= _source(draw) if at == 0 or draw.random() < 0.4 else {}
            onward = names if draw.random() < 0.3 else names[at + 1 :]
            node["routes"] = {to: draw.choice([0.2, 0.3]) for to in onward if draw.random() < 0.8}
    if sharing := [n["name"] for n in network["nodes"] if "when_full" not in n] * (seed % 4 == 0):
        alpha = draw.choice([{}, {"alpha": 0.5}, {"alpha": 1}, {"alpha": 2.5}])
        network["pools"] = [
            {"name": "m", "nodes": sharing, "capacity": draw.randint(3, 5), **alpha}
        ]
    return {"network": network, "question": _question(draw, KINDS[seed % len(KINDS)], network)}


def _source(draw):
    gaps = {"kind": "renewal", "rate": 0.8, "gaps": draw.choice(SHAPES)}
    arrivals = draw.choice([None, None, MAP, gaps, mmpp([1.2, 0], 0.4, 0.3)])
    source = {"arrivals": arrivals} if arrivals else {"arrival_rate": draw.choice([0.4, 1.1])}
    return source | (
        {"batch": {"values": [1, 3], "weights": [2, 1]}} if draw.random() < 0.3 else {}
    )


def _node(draw, name, size):
    node = {"name": name, "service_rate": draw.choice([0.6, 1, 1.7])}
    node["capacity"] = draw.randint(1 + (size < 3), 6 - size)
    options = [
        (
            0.5,
            draw.choice(
                [{"servers": 2}, {"servers": 2}, {"speeds": [1, 2.5, 0.7]}, {"servers": "infinite"}]
            ),
        ),
        (0.25, {"service": draw.choice(SHAPES)}),
        (0.3, {"abandon_rate": 0.4}),
        (0.45, {"when_full": "block"}),
        (0.15, {"breakdown": {"failure_rate": 0.3, "repair_rate": 0.9}}),
        (0.25, {"slowdown": [rule(draw.choice("abc"[:size]), 2, 0.3)]}),
    ]
    for chance, fields in options:
        node |= fields if draw.random() < chance else {}
    return node


def _question(draw, kind, network):
    nodes = network["nodes"]
    names = [node["name"] for node in nodes]
    question = {"kind": kind, "nodes": draw.sample(names, draw.choice([1, len(names)]))}
    if kind == "mean_sojourn":
        return {"kind": kind}
    if kind == "paused":
        nodes[0]["slowdown"] = [rule(names[-1], 2, 0)] if len(names) > 1 else []
        return {"kind": kind, "nodes": names[:1]}
    if kind == "loss":
        question["cause"] = draw.choice(["full", "full", "abandoned", "any"])
        if "flows" in network and draw.random() < 0.7:
            return {"kind": kind, "flows": ["x"], "cause": question["cause"]}
        return question | {"per": draw.choice(["visit", "job"])}
    question["level"] = draw.randint(2, 3)
    if kind in ("overflow_within", "time_to_overflow"):
        question["start"] = draw.choice(
            [{}, {} if "flows" in network else {"a": 1}, "steady_state"]
        )
    return question | ({"horizon": 4} if kind == "overflow_within" else {})
