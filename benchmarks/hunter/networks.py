"""Markov networks built to break a sampler: a target queue "a", with a second way to fill it.

Each way has a `rarity`, which the hunter tunes until that way rivals the ordinary one.
"""

import copy
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

Document = dict[str, Any]
Random = np.random.Generator
# Changes the network, whose first node is the target.
Way = Callable[[Random, Document, float], None]

KINDS = (
    *("overflow", "overflow", "overflow_within", "tail", "loss", "loss"),
    *("time_between_overflows", "time_to_overflow", "mean_sojourn"),
)


def _between(random: Random, low: float, high: float) -> float:
    """Evenly in the logarithm."""
    return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.3g}")


def _whole(random: Random, low: int, high: int) -> int:
    return int(random.integers(low, high + 1))


def _add(network: Document, name: str, service_rate: float, **fields: Any) -> Document:
    node = {"name": name, "service_rate": service_rate, **fields}
    network["nodes"].append(node)
    return node


def _add_rule(random: Random, node: Document, watch: Document, service_rate: float) -> None:
    threshold = _whole(random, 1, watch["capacity"])
    rule = {"watch": watch["name"], "threshold": threshold, "service_rate": service_rate}
    if random.random() < 0.3:
        rule["resume_threshold"] = _whole(random, 0, threshold - 1)
    node.setdefault("slowdown", []).append(rule)


def _burst(random: Random, node: Document, peak: float, rarity: float) -> None:
    """It is entered at once, or by way of further rare phases."""
    calm, ending = node.pop("arrival_rate"), _between(random, 1e-3, 0.2)
    steps = int(random.choice([1, 1, 1, 2, 3]))
    switches = np.diag([(rarity * ending) ** (1 / steps)] * steps, 1)
    switches += np.diag([1.0] * (steps - 1) + [ending], -1)
    rates = [calm] * steps + [peak]
    node["arrivals"] = {"kind": "mmpp", "rates": rates, "switch_rates": switches.tolist()}


def _slow_service(random: Random, node: Document, rarity: float) -> None:
    slowness = _between(random, 30, 2_000) * node["service_rate"]
    share = rarity / slowness
    generator = [[-1, 0], [0, -1 / slowness]]
    node["service"] = {"kind": "phase_type", "initial": [1 - share, share], "generator": generator}


def _feeder(random: Random, network: Document, share: float = 1.0) -> Document:
    """It takes over a share of the target's arrivals, and may lose some."""
    target = network["nodes"][0]
    rate = share * target["arrival_rate"]
    target["arrival_rate"] -= rate
    fields = {"arrival_rate": rate, "routes": {"a": 1}, "capacity": _whole(random, 2, 30)}
    return _add(network, "f", _between(random, 2, 20), **fields)


def _side_queue(random: Random, network: Document, name: str, rarity: float) -> Document:
    """A slow one, that is seldom full."""
    pace, capacity = _between(random, 1e-3, 0.3), _whole(random, 1, 8)
    load = min(rarity ** (1 / capacity), 0.9)
    return _add(network, name, pace, arrival_rate=pace * load, capacity=capacity)


def _own_burst(random: Random, network: Document, rarity: float) -> None:
    _burst(random, network["nodes"][0], _between(random, 1.2, 5), rarity)


def _feeder_burst(random: Random, network: Document, rarity: float) -> None:
    _burst(random, _feeder(random, network), _between(random, 1.5, 6), rarity)


def _two_bursts(random: Random, network: Document, rarity: float) -> None:
    """Neither overloads the target by itself."""
    for node in (_feeder(random, network, 0.5), network["nodes"][0]):
        _burst(random, node, 0.7, rarity**0.5)


def _own_slow_service(random: Random, network: Document, rarity: float) -> None:
    _slow_service(random, network["nodes"][0], rarity)


def _feeder_that_dumps(random: Random, network: Document, rarity: float) -> None:
    feeder = _feeder(random, network)
    if random.random() < 0.5:
        _slow_service(random, feeder, rarity)
    else:
        _add_rule(random, feeder, _side_queue(random, network, "b", rarity), 0)


def _feeder_that_speeds_up(random: Random, network: Document, rarity: float) -> None:
    feeder = _feeder(random, network)
    feeder |= {"service_rate": feeder["arrival_rate"], "arrival_rate": 8, "capacity": 2}
    _add_rule(random, feeder, _side_queue(random, network, "b", rarity), _between(random, 1.2, 3))


def _stall_from_afar(random: Random, network: Document, rarity: float) -> None:
    """Rules hand it on over one to three hops, from a slow queue, a burst or a long service."""
    line = [network["nodes"][0]]
    for name in "bc"[: _whole(random, 0, 2)]:
        fields = {"arrival_rate": 0.002, "capacity": _whole(random, 2, 5)}
        line.append(_add(network, name, _between(random, 5, 10), **fields))
        line[-2]["routes"] = {name: 1}
    if (cause := random.random()) < 0.4:
        line.append(_side_queue(random, network, "z", rarity))
    else:
        line.append(_add(network, "z", 10, arrival_rate=0.1, capacity=_whole(random, 2, 6)))
        if cause < 0.7:
            _burst(random, line[-1], 30, rarity)
        else:
            _slow_service(random, line[-1], rarity)
    for node, watched in pairwise(line):
        _add_rule(random, node, watched, float(random.choice([0, 0.1])))


def _trap(random: Random, network: Document, rarity: float) -> None:
    """A long queue slows itself down, at the target or beside it."""
    node = network["nodes"][0]
    if random.random() < 0.4:
        node = _add(network, "b", 1, arrival_rate=0.3)
    load = node["arrival_rate"] / node["service_rate"] / node.get("servers", 1)
    threshold, depth = _whole(random, 12, 40), _whole(random, 10, 60)
    # Staying in the trap makes up for the way into it, but for the rarity.
    overload = np.clip((rarity / load**threshold) ** (1 / depth), 0.5, 30)
    slow = node["service_rate"] * load / float(overload)
    node["capacity"] = threshold + depth
    node["slowdown"] = [{"watch": node["name"], "threshold": threshold, "service_rate": slow}]


def _breakdown(random: Random, network: Document, rarity: float) -> None:
    node = network["nodes"][0] if random.random() < 0.5 else _feeder(random, network)
    repair = _between(random, 1e-3, 0.2)
    node["breakdown"] = {"failure_rate": rarity * repair, "repair_rate": repair}


def _large_batch(random: Random, network: Document, rarity: float) -> None:
    values = [1, _whole(random, 6, 25)]
    network["nodes"][0]["batch"] = {"values": values, "weights": [1 - rarity, rarity]}


def _blocking(random: Random, network: Document, rarity: float) -> None:
    network["nodes"][0]["routes"] = {"b": 1}
    fields = {"capacity": _whole(random, 1, 4), "when_full": "block"}
    _slow_service(random, _add(network, "b", _between(random, 4, 10), **fields), rarity)


def _crowded_pool(random: Random, network: Document, rarity: float) -> None:
    _burst(random, _add(network, "b", 1, arrival_rate=0.1), _between(random, 1.5, 5), rarity)
    network["pools"] = [{"name": "memory", "nodes": ["a", "b"], "capacity": _whole(random, 32, 50)}]


def _counted_sources(random: Random, network: Document, rarity: float) -> None:
    ending = _between(random, 0.01, 0.2)
    switches = [[0, ending * rarity**0.5], [ending, 0]]
    arrivals = {"kind": "mmpp", "rates": [0, _between(random, 0.3, 0.6)], "switch_rates": switches}
    count = _whole(random, 2, 12)
    network["flows"] = [{"name": "s", "path": ["a"], "count": count, "arrivals": arrivals}]


WAYS: tuple[Way, ...] = (
    *(_own_burst, _feeder_burst, _two_bursts, _own_slow_service, _feeder_that_dumps),
    *(_feeder_that_speeds_up, _stall_from_afar, _stall_from_afar, _trap, _breakdown),
    *(_large_batch, _blocking, _crowded_pool, _counted_sources),
)


def _target(random: Random) -> Document:
    """Of speed 1 when it is long."""
    node: Document = {"name": "a", "service_rate": 1.0, "arrival_rate": _between(random, 0.2, 0.6)}
    feature = _whole(random, 0, 11)
    if feature == 0:
        node["servers"] = _whole(random, 2, 8)
        node["service_rate"] /= node["servers"]
    elif feature == 1:
        node["abandon_rate"] = _between(random, 1e-3, 0.02)
    elif feature == 2:
        node["speeds"] = [0.5, 0.8, 1.0]
    elif feature == 3:
        node["service"] = {"kind": "erlang", "stages": 2}
    return node


def _question(random: Random, network: Document, target: Document) -> Document:
    kind, level = str(random.choice(KINDS)), _whole(random, 12, 30)
    question: Document = {"kind": kind, "nodes": [target["name"]], "level": level}
    if kind == "mean_sojourn":
        return {"kind": kind}
    if kind == "loss":
        target.setdefault("capacity", question.pop("level"))
        return question | ({"cause": "any"} if random.random() < 0.1 else {})
    if kind == "overflow" and random.random() < 0.5:
        question |= {"until": "nodes_empty", "start": {target["name"]: 1}}
    if kind == "overflow_within":
        question["horizon"] = _between(random, 20, 20_000)
    if kind in ("overflow", "overflow_within", "time_to_overflow") and random.random() < 0.2:
        question["start"] = "stationary" if kind == "overflow" else "steady_state"
    return question


def with_second_way(seed: list[int], rarity: float) -> Document:
    """One seed gives the same job at every rarity."""
    random = np.random.default_rng(seed)
    network = {"nodes": [_target(random)]}
    WAYS[_whole(random, 0, len(WAYS) - 1)](random, network, rarity)
    return {"network": network, "question": _question(random, network, network["nodes"][0])}


def rough_line(seed: list[int]) -> Document:
    """Two to five nodes, untuned, with very uneven services, bursts and rules."""
    random = np.random.default_rng(seed)
    network: Document = {"nodes": []}
    size = _whole(random, 2, 5)
    for at in range(size):
        servers, load = int(random.choice([1, 1, 2, 4])), _between(random, 0.02, 0.5)
        routes = {f"q{at + 1}": 1} if at + 1 < size else {}
        node = _add(network, f"q{at}", 0.3 / load / servers, servers=servers, routes=routes)
        node["capacity"] = _whole(random, 2, 40 // size)
        if random.random() < 0.35:
            node["service"] = {"kind": "hyperexponential", "scv": _between(random, 5, 1_000)}
    nodes = network["nodes"]
    nodes[0]["arrival_rate"] = 0.3
    if random.random() < 0.4:
        _burst(random, nodes[0], _between(random, 0.8, 3), _between(random, 1e-6, 1e-2))
    for node, onward in pairwise(nodes):
        if random.random() < 0.3:
            _add_rule(random, node, onward, node["service_rate"] * random.choice([0, 0.1, 0.3]))
    target = nodes[_whole(random, 0, size - 1)]
    del target["capacity"]
    return {"network": network, "question": _question(random, network, target)}


def padded(random: Random, job: Document) -> Document:
    """The same answer on up to ten nodes, which no pruning removes and no solve can take.

    A rule that changes a rate by 1e-12 watches nodes that cannot matter. And in the long run a
    line of M/M/1 queues hands on a Poisson stream (Burke, 1956).
    """
    job = copy.deepcopy(job)
    network, question = job["network"], job["question"]
    first, count = network["nodes"][0], _whole(random, 2, 10 - len(network["nodes"]))
    is_long_run = question["kind"] in ("tail", "loss", "time_between_overflows")
    is_local = question.get("until") == "nodes_empty" or question["kind"].endswith("_within")
    names = [f"x{at}" for at in range(count)]
    if is_long_run and first.get("arrival_rate") and "batch" not in first and random.random() < 0.5:
        rate, names = first.pop("arrival_rate"), [*names, first["name"]]
    elif (is_long_run or is_local) and "slowdown" not in first:
        rate = _between(random, 0.02, 0.3)
        first["slowdown"] = {
            "watch": names[-1],
            "threshold": 3,
            "service_rate": first["service_rate"] * (1 - 1e-12),
        }
    else:
        return job
    for at, name in enumerate(names[:count]):
        routes = dict.fromkeys(names[at + 1 : at + 2], 1)
        service_rate = rate / _between(random, 0.15, 0.5)
        _add(network, name, service_rate, arrival_rate=rate * (at == 0), routes=routes)
    return job


def mutated(random: Random, job: Document) -> Document:
    """With every mean rate of service a little changed."""
    job = copy.deepcopy(job)
    for node in job["network"]["nodes"]:
        node["service_rate"] *= _between(random, 0.8, 1.25)
    return job
