"""The kernel's `Net`: nodes, flows, pools and triggers, without the times of arrivals."""

import math

from rareq._compiled.events.laws import Spec, law_spec
from rareq._compiled.network import UNLIMITED_SERVERS, Network, Pool, Source

_ONE = ((1.0,), (1.0,))


def net_spec(network: Network) -> Spec:
    """Its flows are the network's `sources`, in their order."""
    return {
        "nodes": [_node(network, at) for at in range(network.size)],
        "flows": [_flow(source) for source in network.sources],
        "pools": [_pool(pool) for pool in network.pools],
        "triggers": _triggers(network),
    }


def _node(network: Network, at: int) -> Spec:
    node, leaves = network.nodes[at], float(network.exits[at])
    quanta = [float(quantum) for quantum in node.quanta or ()]
    return {
        "rate": float(node.bandwidth or network.service_rates[at]),
        "is_link": node.is_link,
        "law": law_spec(network.service(at)),
        "servers": network.servers[at],
        "speeds": node.speeds or [],
        "capacity": UNLIMITED_SERVERS if node.capacity is None else node.capacity,
        "buffer": float(node.buffer or math.inf),
        "blocks": node.when_full == "block",
        "abandon_rate": float(node.abandon_rate),
        "breakdown": node.breakdown and dict(node.breakdown),
        "discipline": {"kind": node.discipline, "quanta": quanta},
        "delay": float(node.delay),
        "routes": [*network.routes[at], *[(None, leaves)] * (leaves > 0)],
    }


def _flow(source: Source) -> Spec:
    return {
        "path": source.path,
        "routed": source.is_routed,
        "priority": source.priority,
        "sizes": source.sizes or _ONE,
        "batch": source.batch or _ONE,
    }


def _pool(pool: Pool) -> Spec:
    by_size = pool.buffer is not None
    limit = float(pool.buffer or pool.capacity or 0)
    return {"nodes": pool.nodes, "by_size": by_size, "limit": limit, "alpha": pool.alpha}


def _triggers(network: Network) -> list[Spec]:
    """Rules with the same marks share a trigger: the links into a port are paused together."""
    targets: dict[tuple[int, bool, float, float, float], list[tuple[int, float | None]]] = {}
    for rule in network.rules:
        marks = (rule.watch, False, float(rule.threshold), float(rule.resume), 0.0)
        targets.setdefault(marks, []).append((rule.node, rule.service_rate))
    for pause in network.pauses:
        marks = (pause.watch, True, pause.xoff, pause.xon, pause.delay)
        targets.setdefault(marks, []).append((pause.node, None))
    fields = ("watch", "by_size", "high", "low", "delay", "targets")
    return [dict(zip(fields, (*marks, its), strict=True)) for marks, its in targets.items()]
