"""Drops the nodes and flows that cannot affect a question's answer.

One node affects another by sending it jobs, by blocking its jobs, by being watched by one of its
rules, or by sharing its pool. What is kept is closed under all four, so it behaves the same with
and without the rest, and each flow that is kept loses only the end of its path.
"""

import math
from collections.abc import Collection, Iterable
from itertools import takewhile
from typing import Any

from rareq._compiled.network import Network
from rareq._compiled.question import Question, level_of
from rareq._graphs import reachable
from rareq._model import limits
from rareq._model import network as document
from rareq._model.job import Job
from rareq._model.node import Node


def causes(network: Network) -> list[set[int]]:
    """For each node, those that affect it directly."""
    found = [set(feeders) for feeders in network.predecessors]
    for at, node in enumerate(network.nodes):
        found[at] |= {to for to in network.successors[at] if network.nodes[to].when_full == "block"}
        # A share this small would be taken for rounding, were it the node's only way out.
        if not node.exit_probability:
            found[at] |= {to for to, share in network.routes[at] if share <= 2 * limits.ROUNDING}
        found[at] |= {network.index[rule.watch] for _, rule in node.rules()}
        found[at] |= {network.index[pause.watch] for _, pause in node.pauses()}
    for pool in network.pools:
        for at, neighbour in zip(pool.nodes, (*pool.nodes[1:], pool.nodes[0]), strict=True):
            found[at].add(neighbour)
    return found


def observed(network: Network, question: Question) -> set[int]:
    """The nodes that the question looks at."""
    is_global = (
        (question.kind in ("overflow", "decay") and question.until == "network_empty")
        or (question.stationary_start and question.kind != "overflow")
        or (question.per == "job" and not question.flows)
        or not (question.targets or question.flows)
    )
    if is_global:
        return set(range(network.size))
    return {
        *question.targets,
        *(at for flow in question.flows for at in network.sources[flow].path),
    }


def pruned(job: Job) -> Job:
    """The same question, which must be no search, on the part of the network that matters."""
    # A typical path shows every queue.
    if job.explain and not job.network.flows:
        return job
    network = Network.of(job.network, level_of(job.question))
    kept = reachable(causes(network), observed(network, Question.of(job.question, network)))
    part = restricted(network, kept)
    if part is job.network:
        return job
    names = {each.name for each in part.nodes}, {flow.name for flow in part.flows}
    return job.model_copy(update={"network": part, "question": _asked_of(job.question, *names)})


def restricted(network: Network, kept: Collection[int]) -> document.Network:
    """Only these nodes, which must hold all their causes; or all, where that is no valid part."""
    given = network.document
    has_arrivals = any(source.path[0] in kept for source in network.sources)
    # A replay lasts as long as its longest trace, wherever that is.
    if len(kept) == network.size or not has_arrivals or network.is_replay:
        return given
    names = {network.names[at] for at in kept}
    update: dict[str, Any] = {"nodes": [_ending(n, names) for n in given.nodes if n.name in names]}
    if given.flows:
        update["flows"] = [
            flow if len(path) == len(flow.path) else flow.model_copy(update={"path": path})
            for flow in given.flows
            if (path := list(takewhile(names.__contains__, flow.path)))
        ]
    if given.pools:
        update["pools"] = [pool for pool in given.pools if pool.nodes[0] in names]
    return given.model_copy(update=update)


def _ending(node: Node, names: Collection[str]) -> Node:
    """The node, whose jobs leave the network where they went to a node that is dropped."""
    if all(to in names for to in node.routes):
        return node
    total = 1.0 if node.exit_probability else math.fsum(node.routes.values())
    routes = {to: share / total for to, share in node.routes.items() if to in names}
    return node.model_copy(update={"routes": routes})


def _asked_of(question: Any, nodes: Collection[str], flows: Collection[str]) -> Any:
    """The question, without the start of what is dropped."""
    update: dict[str, Any] = {}
    if isinstance(start := getattr(question, "start", None), dict):
        update["start"] = _only(start, nodes)
    if phases := getattr(question, "start_phases", None):
        fixed = {
            field: _only(getattr(phases, field), flows if field == "flows" else nodes)
            for field in phases.changed_fields()
        }
        update["start_phases"] = phases.model_copy(update=fixed)
    return question.model_copy(update=update)


def _only(named: Iterable[str], names: Collection[str]) -> object:
    if isinstance(named, dict):
        return {name: value for name, value in named.items() if name in names}
    return [name for name in named if name in names]
