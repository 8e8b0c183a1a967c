"""Packet networks whose answers are known, in bytes and seconds."""

from typing import Any, NamedTuple

Document = dict[str, Any]

GIGABIT = 1.25e8


class Case(NamedTuple):
    job: Document
    value: float
    # The relative standard error of the value; 0 where it is exact.
    uncertainty: float = 0.0


def job(
    nodes: list[Document], flows: list[Document], /, *pools: Document, **question: Any
) -> Document:
    return {"network": {"nodes": nodes, "flows": flows, "pools": list(pools)}, "question": question}


def link(name: str = "p", gigabits: float = 10, **fields: Any) -> Document:
    return {"name": name, "bandwidth": gigabits * GIGABIT, **fields}


def poisson(
    name: str, path: list[str], gigabits: float, size: Any = "imix", **more: Any
) -> Document:
    return {"name": name, "path": path, "rate": gigabits * GIGABIT, "size": size, **more}


def on_off(
    name: str, path: list[str], gigabits: float, on: float, off: float, **more: Any
) -> Document:
    arrivals = {"kind": "on_off", "peak": gigabits * GIGABIT, "mean_on": on, "mean_off": off}
    return {"name": name, "path": path, "size": 1500, "arrivals": arrivals, **more}


def _probe(path: list[str]) -> Document:
    return {"name": "probe", "path": path, "size": 64, "arrival_rate": 1}


def bursty(count: int, gigabits: float, packets: float) -> Document:
    """Sources that send bursts of Poisson packets, and together load a link by 30% or 40%."""
    rate, load = gigabits * GIGABIT / 1500, 0.3 if count < 16 else 0.4
    on = load * 10 / gigabits / count
    switches = [[0, rate / packets * on / (1 - on)], [rate / packets, 0]]
    arrivals = {"kind": "mmpp", "rates": [0, rate], "switch_rates": switches}
    flow = {"name": "f", "path": ["p"], "count": count, "size": 1500, "arrivals": arrivals}
    return job([link(buffer=450_000)], [flow], kind="loss", nodes=["p"])


def line(loads: list[float], exceeds: float) -> Document:
    """A light flow over 10 Gb/s links of 5 µs, each with cross traffic of its own."""
    names = [f"h{hop}" for hop in range(len(loads))]
    cross = [
        poisson(f"x{name}", [name], 10 * load) for name, load in zip(names, loads, strict=True)
    ]
    nodes = [link(name, delay=5e-6) for name in names]
    return job(nodes, [_probe(names), *cross], kind="delay", flows=["probe"], exceeds=exceeds)


def rack(buffer: float = 1.5e6) -> Document:
    flows = [on_off("rack", ["p"], 25, 20e-6, 300e-6, count=32)]
    return job([link("p", 100, buffer=buffer)], flows, kind="loss", nodes=["p"])


def merge(backlog: float = 35_000) -> Document:
    feeders = ["u0", "u1", "u2"]
    flows = [poisson(f"f{name}", [name, "p"], 2.5) for name in feeders]
    flows += [poisson(f"x{name}", [name], 5) for name in feeders]
    return job([*map(link, feeders), link()], flows, kind="tail", nodes=["p"], backlog=backlog)


def paused(mean_off: float, buffer: float) -> Document:
    """Sixteen hosts that a port pauses from 300 m away."""
    pause, hosts = {"watch": "p", "xoff": 1e5, "xon": 8e4, "delay": 1.5e-6}, range(16)
    nodes = [link(f"u{at}", 25, delay=1.5e-6, pause=pause) for at in hosts]
    flows = [on_off(f"f{at}", [f"u{at}", "p"], 25, 4e-6, mean_off) for at in hosts]
    return job([*nodes, link("p", 100, buffer=buffer)], flows, kind="loss", nodes=["p"])


def pool() -> Document:
    ports = [f"p{at}" for at in range(4)]
    flows = [on_off(f"f{name}", [name], 5, 10e-6, 70e-6, count=8) for name in ports]
    memory = {"name": "memory", "nodes": ports, "buffer": 90_000, "alpha": 1}
    return job([*map(link, ports)], flows, memory, kind="loss", nodes=["p0"])


def dynamic_threshold(node: str) -> Document:
    rates = {"p0": 0.6, "p1": 0.6, "p2": 0.5}
    nodes = [{"name": name, "arrival_rate": it, "service_rate": 1} for name, it in rates.items()]
    memory = {"name": "memory", "nodes": list(rates), "capacity": 60, "alpha": 1}
    return job(nodes, [], memory, kind="loss", nodes=[node])


def _priorities(flows: list[Document], exceeds: float) -> Document:
    ranked = [flow | {"priority": at} for at, flow in enumerate(flows)]
    nodes = [link("p", 1, discipline="priority")]
    return job(nodes, ranked, kind="delay", flows=["voice"], exceeds=exceeds)


def _served(
    rates: dict[str, float], flows: dict[str, float], exceeds: float, **more: Any
) -> Document:
    """Each flow is named by its nodes, and the last is asked about."""
    nodes = [{"name": name, "service_rate": rate, **more} for name, rate in rates.items()]
    paths = [
        {
            "name": name,
            "path": [it for it in name if it in rates],
            "arrival_rate": rate,
            "priority": at,
        }
        for at, (name, rate) in enumerate(flows.items())
    ]
    return job(nodes, paths, kind="delay", flows=[paths[-1]["name"]], exceeds=exceeds)


def shared_hops(exceeds: float = 32.2048e-6) -> Document:
    hops = ["h0", "h1", "h2", "h3"]
    stretches = [hops[:2], hops[1:3], hops[2:], hops[:1], hops[3:]]
    flows = [_probe(hops), poisson("through", hops, 2)]
    flows += [poisson("".join(path), path, 2.5) for path in stretches]
    return job([*map(link, hops)], flows, kind="delay", flows=["probe"], exceeds=exceeds)


def _periodic() -> Document:
    arrivals = {"kind": "periodic", "period": 80e-6}
    flows = [{"name": "f", "path": ["p"], "count": 200, "size": 1000, "arrivals": arrivals}]
    return job([link("p", 25)], flows, kind="delay", flows=["f"], exceeds=9.92e-6)


_CONSTANT = job([link(buffer=240_000)], [poisson("f", ["p"], 8, 1500)], kind="loss", nodes=["p"])
_VOICE, _DATA = poisson("voice", ["p"], 0.3, 200), poisson("data", ["p"], 0.6, 1500)
_THREE = [
    on_off("control", ["p"], 0.2, 50e-6, 200e-6, count=6, size=576),
    poisson("voice", ["p"], 0.2, 200),
    poisson("data", ["p"], 0.4, 1500),
]

# Values with an uncertainty come from an independent simulator, plain or with tilted windows.
ONE_LINK = {
    "M/D/1/K": Case(_CONSTANT, 3.075205e-31),
    "8 bursty sources": Case(bursty(8, 10, 10), 5.0050668e-12),
    "32 bursty sources": Case(bursty(32, 2.5, 20), 1.0416627e-07),
    "a rack's port": Case(rack(), 3.9413129e-09, 0.019),
}
NETWORKS = {
    "three links that merge": Case(merge(), 1.7086846e-10, 0.024),
    "a pool of four ports": Case(pool(), 4.397598e-4, 0.021),
    "a dynamic threshold, busy port": Case(dynamic_threshold("p0"), 2.1781257e-07),
    "a dynamic threshold, quiet port": Case(dynamic_threshold("p2"), 2.98305965e-09),
    "pauses, 15 kB of headroom": Case(paused(22e-6, 115_000), 6.3545096e-05, 0.049),
    "pauses, 40 kB of headroom": Case(paused(36e-6, 140_000), 1.5230932e-08, 0.041),
}
ONE_NODE_DELAYS = {
    "IMIX on a link": Case(line([0.8], 53.0512e-6), 2.0774915e-13),
    "first priority": Case(_priorities([_VOICE, _DATA], 29.6e-6), 3.0687377e-11),
    "second priority": Case(
        _served({"q": 1}, {"q1": 0.3, "q2": 0.4}, 130, discipline="priority"), 1.201878e-10
    ),
    "second of three priorities": Case(_priorities(_THREE, 300e-6), 1.5227266e-10, 0.014),
    "200 periodic sources": Case(_periodic(), 5.0293093e-10),
}
PATH_DELAYS = {
    "three hops": Case(line([0.7] * 3, 47.1536e-6), 3.0572765e-11),
    "six hops": Case(line([0.7] * 6, 70.3072e-6), 1.320074e-11),
    "five uneven hops": Case(line([0.5, 0.7, 0.6, 0.65, 0.3], 54.056e-6), 6.2042968e-11),
    "four hops with shared flows": Case(shared_hops(), 1.2010183e-08, 0.028),
    "three servers": Case(
        _served({"a": 1, "b": 1.3, "c": 0.9}, {"ab": 0.35, "c": 0.25, "abc": 0.3}, 90),
        1.4174982e-12,
    ),
}
