"""The kernel's `Lateness`: what a job has ahead of it, wherever it is."""

from collections import Counter

import numpy as np

from rareq._arrays import Array
from rareq._compiled.events.laws import Spec
from rareq._compiled.network import Network, Source
from rareq._compiled.question import Question

# On the mean time that is ahead. At load ρ, the jobs before a late one in an M/M/1 queue count
# for ln(1/ρ) / (1 − ρ) of their mean: 1.05 at 0.9, and 3.2 at 0.05. Below 1, a queue further on
# has drained in part before the job gets there.
FACTORS = [0.0, 0.6, 1.0, 1.2, 1.45, 1.8, 2.4, 3.2]
_UNITS = 1024


def lateness_spec(network: Network, question: Question) -> Spec:
    legs = _Legs(network, question)
    counted = set(question.flows or range(len(network.sources)))
    first_legs: list[int | None] = [None] * len(network.sources)
    if question.targets:
        specs = [legs.last(at) if at in question.targets else None for at in range(network.size)]
        starts = [specs[question.targets[0]]]
    else:
        specs = [None] * network.size if question.flows else legs.routed()
        starts = []
        for flow in sorted(counted):
            source = network.sources[flow]
            if not source.is_routed:
                first_legs[flow] = len(specs)
                specs += legs.along(source)
            starts.append(specs[source.path[0] if source.is_routed else -len(source.path)])
    offset = min(max(leg["fixed"] for leg in starts if leg), question.exceeds)
    return {
        "factors": FACTORS,
        "legs": specs,
        "first_legs": first_legs,
        "is_ignored": [flow not in counted for flow in range(len(network.sources))],
        "paces": legs.paces.tolist(),
        "at_node": bool(question.targets),
        "wait_only": question.wait_only,
        "offset": offset,
        "scale": _UNITS / max(question.exceeds - offset, float(legs.paces.min())),
    }


class _Legs:
    def __init__(self, network: Network, question: Question) -> None:
        self._network, counts = network, not question.wait_only
        # At a link, for a size of 1.
        times = np.array([1 / (node.bandwidth or node.service_rate or 1) for node in network.nodes])
        speeds = [node.speeds[-1] if node.speeds else 1 for node in network.nodes]
        self.paces = times / network.servers / speeds
        self._own = times * counts
        self._delays = np.array([float(node.delay) for node in network.nodes]) * counts

    def last(self, at: int) -> Spec:
        own = 0.0 if self._network.nodes[at].is_link else float(self._own[at])
        return {"fixed": 0.0, "own": own, "boost": 1.0, "visits": []}

    def routed(self) -> list[Spec | None]:
        network = self._network
        stays = np.linalg.inv(np.eye(network.size) - network.routing)
        visits = (stays - np.eye(network.size)).clip(0)
        return [
            {
                "fixed": float(stays[at] @ self._delays),
                "own": float(stays[at] @ self._own),
                "boost": max(
                    1.0, float((visits[at].clip(0, 1) * self.paces).max() / self.paces[at])
                ),
                "visits": [
                    (to, mean) for to, mean in enumerate(visits[at].tolist()) if mean > 1e-3
                ],
            }
            for at in range(network.size)
        ]

    def along(self, source: Source) -> list[Spec | None]:
        path, size = list(source.path), source.sizes.mean if source.sizes else 1.0
        sizes = np.array([size if self._network.nodes[at].is_link else 1.0 for at in path])
        paces, own = self.paces[path] * sizes, self._own[path] * sizes
        return [
            {
                "fixed": float(self._delays[path[hop:]].sum()),
                "own": float(own[hop:].sum()),
                "boost": self._boost(source, hop, paces),
                "visits": [(to, float(count)) for to, count in Counter(path[hop + 1 :]).items()],
            }
            for hop in range(len(path))
        ]

    def _boost(self, source: Source, hop: int, paces: Array) -> float:
        """Only the flow's own share of the jobs ahead is sure to go its way."""
        share = source.mean_rate / float(self._network.throughputs[source.path[hop]])
        return 1 + share * (float(paces[hop:].max() / paces[hop]) - 1)
