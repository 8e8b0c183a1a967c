"""Seeded random packet networks, each of a family that is hard for `windows` in its own way.

A family gives a job for any level: a buffer, a backlog or a time, in units of about one packet.
Links send about one packet per unit of time. `SOLVED` families have exact values at rare levels;
the `SIMULATED` ones have none, and are asked at a level that plain simulation reaches.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

Document = dict[str, Any]
Asked = Callable[[float], Document]
T = TypeVar("T")


class Draws:
    def __init__(self, seed: int, number: int) -> None:
        self._random = np.random.default_rng([seed, number])

    def between(self, low: float, high: float) -> float:
        """Uniform in the logarithm, to three digits."""
        return float(f"{math.exp(self._random.uniform(math.log(low), math.log(high))):.3g}")

    def whole(self, low: int, high: int) -> int:
        return int(self._random.integers(low, high + 1))

    def one_of(self, choices: Sequence[T]) -> T:
        return choices[self.whole(0, len(choices) - 1)]

    def split(self, total: float, parts: int) -> list[float]:
        weights = [self.between(0.1, 1) for _ in range(parts)]
        return [total * weight / sum(weights) for weight in weights]

    def sizes(self) -> Document:
        """One size, a mix, or small packets with a rare jumbo."""
        values, weights = self.one_of(
            [([1], [1]), ([0.5], [1]), ([0.125, 1, 3], [7, 4, 1]), ([0.25, 6], [300, 1])]
        )
        return {"values": values, "weights": weights}

    def modulated(self, rate: float, peak: float, *, is_rare: bool = False) -> Document:
        """Two phases with this mean rate. A rare burst is long, and brings little of the mean."""
        share = self.between(1e-7, 1e-3) if is_rare else self.between(0.3, 1) * rate / peak
        leaving = 1 / (self.between(30, 300) if is_rare else self.between(2, 30))
        switches = [[0, leaving * share / (1 - share)], [leaving, 0]]
        quiet = max(rate - share * peak, 0) / (1 - share)
        return {"kind": "mmpp", "rates": [quiet, peak], "switch_rates": switches}

    def flow(self, name: str, path: list[str], work: float, kinds: str, **fields: Any) -> Document:
        """A flow that brings `work` per time, with arrivals of one of these `kinds`."""
        sizes = fields.pop("size", None) or self.sizes()
        mean = float(np.average(sizes["values"], weights=sizes["weights"]))
        kind = self.one_of(kinds.split())
        count = 1 if kind == "poisson" else self.whole(1, 8)
        rate, peak = work / mean / count, work / count * self.between(2, 10)
        flow = {"name": name, "path": path, "size": sizes, "count": count, **fields}
        if kind == "poisson":
            return flow | {"arrival_rate": rate}
        if kind == "on_off":
            on = self.between(2, 8) * mean / peak
            arrivals: Document = {
                "peak": peak,
                "mean_on": on,
                "mean_off": on * (peak / rate / mean - 1),
            }
        elif kind == "mmpp":
            arrivals = self.modulated(rate, peak / mean)
        else:
            gaps = self.one_of([{"kind": "deterministic"}, {"kind": "gamma", "scv": 3}])
            arrivals = {"rate": rate, "gaps": gaps}
        return flow | {"arrivals": {"kind": kind, **arrivals}}


_ONE = {"values": [1], "weights": [1]}
_ANY = "poisson on_off on_off mmpp renewal"


def _link(name: str, bandwidth: float = 1, **fields: Any) -> Document:
    return {"name": name, "bandwidth": bandwidth, **fields}


def _job(
    nodes: list[Document], flows: list[Document], pools: Any = (), /, **asked: Any
) -> Document:
    return {"network": {"nodes": nodes, "flows": flows, "pools": list(pools)}, "question": asked}


def _at_last(kind: str, nodes: list[Document], flows: list[Document]) -> Asked:
    """A question about the last node, or about the first flow."""
    *others, last = nodes
    at, of = {"nodes": [last["name"]]}, {"flows": [flows[0]["name"]]}
    largest = max(max(flow.get("size", _ONE)["values"]) for flow in flows)

    def asked(level: float) -> Document:
        count, size = math.ceil(level), largest + round(level)
        if kind == "delay":
            fixed = sum(node.get("delay", 0) for node in nodes)
            return _job(nodes, flows, kind=kind, exceeds=round(fixed + level, 3), **of)
        if kind in ("level", "backlog"):
            return _job(nodes, flows, kind="tail", **at, **{kind: count})
        limit = {"capacity": count} if kind == "capacity" else {"buffer": size}
        whose = of if kind == "flow_loss" else at
        return _job([*others, last | limit], flows, kind="loss", **whose)

    return asked


def poisson_link(draws: Draws) -> Asked:
    works = draws.split(draws.between(0.1, 0.92), draws.whole(1, 3))
    flows = [draws.flow(f"f{k}", ["p"], work, "poisson") for k, work in enumerate(works)]
    return _at_last(draws.one_of(["capacity", "level", "backlog", "delay"]), [_link("p")], flows)


def bursts(draws: Draws) -> Asked:
    works = draws.split(draws.between(0.2, 0.8), 2)
    kinds = "mmpp", "poisson mmpp"
    flows = [draws.flow(f"f{k}", ["p"], works[k], kinds[k], size=_ONE) for k in range(2)]
    flows[1]["count"] = min(flows[1]["count"], 2)
    return _at_last(draws.one_of(["buffer", "flow_loss", "backlog"]), [_link("p")], flows)


def rare_bursts(draws: Draws) -> Asked:
    """The usual traffic and a rare long burst compete for the event."""
    rare = draws.modulated(0.05, draws.between(0.3, 3), is_rare=True)
    flows = [
        draws.flow("usual", ["p"], draws.between(0.3, 0.8), "poisson mmpp", size=_ONE),
        {"name": "rare", "path": ["p"], "size": _ONE, "arrivals": rare, "count": draws.whole(1, 2)},
    ]
    flows = flows[:: draws.one_of([1, -1])]
    return _at_last(draws.one_of(["buffer", "flow_loss", "backlog"]), [_link("p")], flows)


def priorities(draws: Draws) -> Asked:
    works = draws.split(draws.between(0.3, 0.9), draws.whole(2, 4))
    first = draws.whole(0, len(works) - 1)
    flows = [
        draws.flow(f"f{k}", ["p"], work, "poisson", priority=(first + k) % len(works))
        for k, work in enumerate(works)
    ]
    return _at_last("delay", [_link("p", discipline="priority")], flows)


def periodic(draws: Draws) -> Asked:
    count = round(draws.between(20, 400))
    arrivals = {"kind": "periodic", "period": round(count / draws.between(0.4, 0.97), 2)}
    flows = [{"name": "f", "path": ["p"], "size": _ONE, "count": count, "arrivals": arrivals}]
    return _at_last(draws.one_of(["delay", "backlog"]), [_link("p")], flows)


def light_flow(draws: Draws) -> Asked:
    """The wait may be spread over hops of equal or of different loads."""
    names, load = [f"h{k}" for k in range(draws.whole(2, 5))], draws.between(0.4, 0.85)
    nodes = [_link(name, delay=draws.one_of([0, 20])) for name in names]
    cross = [draws.flow(f"x{n}", [n], load * draws.between(0.8, 1), "poisson") for n in names]
    return _at_last("delay", nodes, [draws.flow("probe", names, 1e-8, "poisson"), *cross])


def servers(draws: Draws) -> Asked:
    """Kelly's network, with a last node of any law."""
    names = [f"q{k}" for k in range(draws.whole(1, 3))]
    nodes: list[Document] = [{"name": n, "service_rate": draws.between(1, 1.5)} for n in names]
    through, *local = draws.split(draws.between(0.4, 0.85), 2)
    flows = [{"name": "through", "path": names, "arrival_rate": through}]
    flows += [{"name": f"x{n}", "path": [n], "arrival_rate": local[0]} for n in names]
    kind = draws.one_of(["delay", "level", "capacity"])
    if kind != "delay" or len(names) == 1:
        shape = draws.one_of(["gamma", "weibull", "lognormal"])
        nodes[-1]["service"] = {"kind": shape, "scv": draws.between(0.2, 4)}
    return _at_last(kind, nodes, flows)


def markov_pool(draws: Draws) -> Asked:
    names = ["p0", "p1"]
    nodes = [{"name": name, "service_rate": 1} for name in names]
    flows = [{"name": f"f{n}", "path": [n], "arrival_rate": draws.between(0.3, 0.8)} for n in names]
    pool = {"name": "memory", "nodes": names, "alpha": draws.one_of([None, 0.5, 1, 4])}
    return lambda level: _job(
        nodes, flows, [pool | {"capacity": 2 + round(level)}], kind="loss", nodes=["p0"]
    )


def slow_feeders(draws: Draws) -> Asked:
    """The links upstream cap the bursts, and hold backlogs of their own."""
    works = draws.split(draws.between(0.5, 0.8), draws.whole(2, 4))
    nodes = [_link(f"u{k}", work / draws.between(0.3, 0.75)) for k, work in enumerate(works)]
    flows = [draws.flow(f"f{k}", [f"u{k}", "p"], work, _ANY) for k, work in enumerate(works)]
    kind = draws.one_of(["buffer", "flow_loss", "backlog", "delay"])
    return _at_last(kind, [*nodes, _link("p")], flows)


def scheduled(draws: Draws) -> Asked:
    """Bursty classes under strict priority or deficit round robin."""
    works = draws.split(draws.between(0.4, 0.8), 3)
    first = draws.whole(0, 2)
    flows = [
        draws.flow(f"f{k}", ["p"], work, _ANY, priority=(first + k) % 3)
        for k, work in enumerate(works)
    ]
    rounds: Document = {"discipline": "drr", "quanta": [draws.whole(1, 6) for _ in works]}
    node = _link("p", **rounds) if draws.whole(0, 1) else _link("p", discipline="priority")
    return _at_last(draws.one_of(["delay", "delay", "flow_loss"]), [node], flows)


def pool(draws: Draws) -> Asked:
    names = [f"p{k}" for k in range(draws.whole(2, 4))]
    memory = {"name": "memory", "nodes": names, "alpha": draws.one_of([None, 0.5, 1, 4])}
    works = [draws.between(0.3, 0.75) for _ in names]
    # An overloaded port holds all that its threshold allows.
    works[-1] = draws.one_of([works[-1], 1.3]) if memory["alpha"] else works[-1]
    flows = [draws.flow(f"f{n}", [n], work, _ANY) for n, work in zip(names, works, strict=True)]
    nodes = [_link(name) for name in names]
    return lambda level: _job(
        nodes, flows, [memory | {"buffer": 6 + round(2 * level)}], kind="loss", nodes=["p0"]
    )


def late_pauses(draws: Draws) -> Asked:
    """A packet is lost only if a surge follows XOFF while the pause is on the wire."""
    works = draws.split(draws.between(0.5, 0.8), draws.whole(2, 4))
    flows = [draws.flow(f"f{k}", [f"u{k}", "p"], work, _ANY) for k, work in enumerate(works)]
    flight, kind = draws.between(1, 8), draws.one_of(["buffer", "buffer", "delay", "paused"])

    def asked(level: float) -> Document:
        xoff = round((1 if kind == "paused" else 0.7) * level + 1, 2)
        pause = {"watch": "p", "xoff": xoff, "xon": round(0.7 * xoff, 2), "delay": flight}
        nodes = [_link(f"u{k}", 2, delay=flight, pause=pause) for k in range(len(works))]
        if kind == "paused":
            return _job([*nodes, _link("p")], flows, kind=kind, nodes=["u0"])
        return _at_last(kind, [*nodes, _link("p")], flows)(level)

    return asked


def shared_hops(draws: Draws) -> Asked:
    """Cross traffic follows the flow for one hop or several."""
    names = [f"h{k}" for k in range(draws.whole(2, 4))]
    flows = [draws.flow("through", names, draws.between(0.02, 0.2), _ANY)]
    for k in range(len(names)):
        path = names[k : k + draws.whole(1, 2)]
        flows.append(draws.flow(f"x{k}", path, draws.between(0.2, 0.33), _ANY))
    nodes = [_link(name, delay=draws.one_of([0, 3])) for name in names]
    return _at_last(draws.one_of(["delay", "delay", "buffer"]), nodes, flows)


def periodic_and_random(draws: Draws) -> Asked:
    count, work = draws.whole(5, 40), draws.between(0.2, 0.5)
    arrivals = {"kind": "periodic", "period": round(count / work, 2)}
    flows = [
        {"name": "f", "path": ["p"], "size": _ONE, "count": count, "arrivals": arrivals},
        draws.flow("x", ["p"], draws.between(0.1, 0.35), _ANY),
    ]
    return _at_last(draws.one_of(["delay", "backlog", "flow_loss"]), [_link("p")], flows)


SOLVED = poisson_link, bursts, rare_bursts, priorities, periodic, light_flow, servers, markov_pool
SIMULATED = slow_feeders, scheduled, pool, late_pauses, shared_hops, periodic_and_random
