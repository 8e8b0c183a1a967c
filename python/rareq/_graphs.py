"""Directed graphs, given as the successors of each vertex."""

from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter


def reachable(successors: Sequence[Iterable[int]], sources: Iterable[int]) -> set[int]:
    """The vertices that can be reached from `sources`, these included."""
    found = set(sources)
    frontier = list(found)
    while frontier:
        new = set(successors[frontier.pop()]) - found
        found |= new
        frontier.extend(new)
    return found


def cycle(successors: Sequence[Iterable[int]]) -> list[int]:
    """The vertices of one cycle, in rising order; none if the graph has no cycle."""
    try:
        TopologicalSorter(dict(enumerate(successors))).prepare()
    except CycleError as error:
        return sorted(set(error.args[1]))
    return []
