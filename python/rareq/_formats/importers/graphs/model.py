"""A graph with attributes, whichever format it came in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rareq._formats.importers.draft import Draft, key_of, require_unlike
from rareq._model.base import show

Attributes = Mapping[Any, Any]

# What graph editors and layouts add. It is not worth a note.
_DRAWING = frozenset(
    [
        *("id", "key", "label", "description", "url", "edgelabel", "edgeid", "graphics"),
        *("pos", "position", "x", "y", "z", "width", "height", "size", "shape", "style"),
        *("color", "colour", "r", "g", "b", "labelgraphics"),
    ]
)


@dataclass(frozen=True)
class Edge:
    source: str
    target: str
    is_directed: bool
    attributes: Attributes


@dataclass(frozen=True)
class Graph:
    attributes: Attributes
    vertices: list[tuple[str, Attributes]]
    edges: list[Edge]


def is_drawing(name: object) -> bool:
    return key_of(str(name)) in _DRAWING


def pass_over(name: object, draft: Draft, known: Mapping[str, str] | None = None) -> None:
    """Note an attribute that is not read, unless it looks like a slip for one that is."""
    if not is_drawing(name):
        require_unlike("attribute", str(name), known or {})
        draft.pass_over("the attributes", show(str(name)))


def from_networkx(graph: Any) -> Graph:
    def given(kind: str, own: Attributes) -> Attributes:
        merged = {**graph.graph.get(f"{kind}_default", {}), **own}
        return {name: value for name, value in merged.items() if value is not None}

    vertices = [(str(key), given("node", own)) for key, own in graph.nodes(data=True)]
    edges = [
        Edge(str(source), str(target), graph.is_directed(), given("edge", own))
        for source, target, own in graph.edges(data=True)
    ]
    return Graph(graph.graph, vertices, edges)
