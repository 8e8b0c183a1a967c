"""Turns the jobs that follow routes into flows, one for each path that they can take."""

from collections.abc import Iterator

from rareq._compiled.network import Network
from rareq._model import limits
from rareq._model.flow import Flow
from rareq._model.job import Job

# Paths multiply at each fork, and a loop has no end of them.
_MOST_HOPS = 20_000


def as_flows(job: Job, network: Network) -> Job | None:
    """The same job with no routes, where that changes no law.

    Poisson jobs that choose their paths independently are independent Poisson flows. Any other
    source must have one path.
    """
    flows, hops = list(job.network.flows), 0
    names = {flow.name for flow in flows}
    for source in (source for source in network.sources if source.is_routed):
        node = network.nodes[source.path[0]]
        for path, share in _paths(network, source.path[0]):
            hops += len(path)
            is_divisible = not (node.arrivals or node.batch)
            if hops > _MOST_HOPS or len(path) > limits.PATH or not (is_divisible or share == 1):
                return None
            name = node.name
            while name in names:
                name = f"{node.name} ({len(flows)})" if name == node.name else f"{name}'"
            names.add(name)
            rate = None if node.arrivals else share * node.arrival_rate
            flows.append(
                Flow.model_construct(
                    name=name,
                    path=[network.names[at] for at in path],
                    arrival_rate=rate,
                    arrivals=node.arrivals,
                    batch=node.batch,
                )
            )
    bare = {"routes": {}, "arrival_rate": 0.0, "arrivals": None, "batch": None}
    update = {"nodes": [node.model_copy(update=bare) for node in network.nodes], "flows": flows}
    return job.model_copy(update={"network": job.network.model_copy(update=update)})


def _paths(network: Network, first: int) -> Iterator[tuple[tuple[int, ...], float]]:
    """Each with its probability. One that is too long is given as far as it was followed."""
    open_ends: list[tuple[tuple[int, ...], float]] = [((first,), 1.0)]
    while open_ends:
        path, share = open_ends.pop()
        if len(path) > limits.PATH or network.exits[path[-1]]:
            yield path, share * float(network.exits[path[-1]])
        open_ends += [((*path, to), share * own) for to, own in network.routes[path[-1]]]
