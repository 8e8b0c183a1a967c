"""Shortest paths, with the traffic split equally at each router (ECMP, as in OSPF and IS-IS).

The split is over a router's outgoing links, not over whole paths: where one of two branches
forks again, the three paths carry 1/2, 1/4 and 1/4.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from rareq._formats.importers.topologies.model import Link

# Weights such as 0.1 + 0.2 and 0.3 tie, though their doubles differ.
_TIE = 1e-12


class PathsTo:
    """The shortest paths to one router, over directed links."""

    def __init__(self, target: str, links: Sequence[Link]) -> None:
        self._links, self._target = links, target
        entering = defaultdict(list)
        for at, link in enumerate(links):
            entering[link.target].append(at)
        distances: dict[str, float] = {}
        # The links that each router sends on, and the number of paths from it.
        self._onward: dict[str, list[int]] = defaultdict(list)
        self._counts = {target: 1}
        offers: dict[str, list[tuple[float, int]]] = defaultdict(list)
        frontier = [(0.0, target)]
        while frontier:
            distance, router = heapq.heappop(frontier)
            if router in distances:
                continue
            distances[router] = distance
            for length, at in offers[router]:
                if math.isclose(length, distance, rel_tol=_TIE):
                    self._onward[router].append(at)
                    self._counts[router] = self.count(router) + self.count(links[at].target)
            self._onward[router].sort()
            for at in entering[router]:
                length = distance + links[at].weight
                offers[links[at].source].append((length, at))
                heapq.heappush(frontier, (length, links[at].source))

    def count(self, source: str) -> int:
        return self._counts.get(source, 0)

    def paths(self, source: str) -> Iterator[tuple[tuple[int, ...], float]]:
        """Each path's links, with its share of the traffic, in the order of the links."""
        unfinished: list[tuple[str, tuple[int, ...], float]] = [(source, (), 1.0)]
        while unfinished:
            router, path, share = unfinished.pop()
            if router == self._target:
                yield path, share
            onward = self._onward[router]
            for at in reversed(onward):
                unfinished.append((self._links[at].target, (*path, at), share / len(onward)))
