"""NetworkX graphs and GraphML: a vertex has a node's fields, and an edge a probability."""

import numbers
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element

from rareq._formats.documents import parse_json
from rareq._formats.importers.draft import Draft, key_of, of_node, reject
from rareq._formats.importers.numerals import read_number
from rareq._model.base import show, suggest
from rareq._model.node import Node

Attributes = Mapping[Any, Any]
Edge = tuple[Hashable, Hashable, Attributes]

_NODE_FIELDS = {key_of(name): name for name in Node.model_fields if name != "routes"}
_EDGE_FIELDS = dict.fromkeys(("probability", "prob", "p"), "probability") | {"weight": "weight"}
# GraphML holds only scalars, so these may come as JSON text.
_STRUCTURED = ("arrivals", "service", "slowdown")
# What graph editors and layouts add, which says nothing about the queues.
_DRAWING = frozenset(
    [
        "id",
        "label",
        "description",
        "url",
        "pos",
        "position",
        "x",
        "y",
        "z",
        "width",
        "height",
        "size",
        "shape",
        "style",
        "color",
        "colour",
        "r",
        "g",
        "b",
        "edgelabel",
        "edgeid",
    ]
)


def read_networkx(graph: Any) -> Draft:
    if not graph.is_directed():
        reject("the graph is undirected, but a route has a direction; use a DiGraph")
    defaults = graph.graph.get("node_default", {}), graph.graph.get("edge_default", {})
    vertices = [(key, defaults[0] | own) for key, own in graph.nodes(data=True)]
    edges = [(source, target, defaults[1] | own) for source, target, own in graph.edges(data=True)]
    return _read(graph.graph, vertices, edges)


def read_graphml(root: Element) -> Draft:
    graphs = list(root.iter("graph"))
    if len(graphs) != 1 or root.find("graph/hyperedge") is not None:
        reject(f"give one graph, with no groups or hyperedges; this file has {len(graphs)} graphs")
    graph, keys = graphs[0], [key for key in root.iter("key") if key.get("attr.name")]
    names = {key.get("id"): key.get("attr.name") for key in keys}

    def attributes(element: Element) -> Attributes:
        owned = (key for key in keys if key.get("for", "all") in (element.tag, "all"))
        found = {key.get("attr.name"): key.findtext("default") for key in owned}
        for data in element.findall("data"):
            # yEd keeps the name that the user sees inside the drawing.
            if label := (data.findtext(".//NodeLabel") or "").strip():
                found["name"] = found.get("name") or label
            elif not len(data) and (data.text or "").strip():
                found[names.get(data.get("key"), data.get("key"))] = data.text
        return found

    usual = "false" if graph.get("edgedefault") == "undirected" else "true"
    edges: list[Edge] = []
    for edge in graph.findall("edge"):
        source, target = edge.get("source"), edge.get("target")
        if edge.get("directed", usual) not in ("true", "1"):
            reject(f"{_of_edge(source, target)} is undirected, but a route has a direction")
        edges.append((source, target, attributes(edge)))
    vertices = [(vertex.get("id", ""), attributes(vertex)) for vertex in graph.findall("node")]
    return _read(attributes(graph), vertices, edges)


def _of_edge(source: object, target: object) -> str:
    return f"the edge from {show(str(source))} to {show(str(target))}"


def _read(
    whole: Attributes, vertices: Iterable[tuple[Hashable, Attributes]], edges: list[Edge]
) -> Draft:
    draft = Draft()
    with draft.reading("the graph"):
        own = {name: value for name, value in whole.items() if key_of(str(name)) == "loadfactor"}
        draft.network |= _fields(own, {"loadfactor": "load_factor"})
    nodes: dict[Hashable, dict[str, Any]] = {}
    for key, attributes in vertices:
        node = {"name": str(key)}
        with draft.reading(of_node(str(key))):
            if key in nodes:
                reject("two vertices have this id", "duplicate_name")
            node |= _fields(attributes, _NODE_FIELDS)
        nodes[key] = node
        draft.add(node, of_node(node["name"]))
    degrees = Counter(source for source, _, _ in edges)
    for source, target, attributes in edges:
        with draft.reading(_of_edge(source, target)):
            if source not in nodes or target not in nodes:
                reject("one of its ends is no vertex of the graph", "unknown_node")
            routes, name = nodes[source].setdefault("routes", {}), nodes[target]["name"]
            routes[name] = routes.get(name, 0) + _probability(attributes, degrees[source])
    return draft


def _probability(attributes: Attributes, degree: int) -> float:
    fields = _fields(attributes, _EDGE_FIELDS)
    share = fields.get("probability", fields.get("weight", 1.0 if degree == 1 else None))
    if share is None:
        reject(
            f"it is one of {degree} edges from there, so it needs a probability", "missing_field"
        )
    if not isinstance(share, float) or not 0 <= share <= 1:
        reject(f"a probability must lie between 0 and 1; got {show(share)}", "out_of_range")
    return share


def _fields(attributes: Attributes, known: Mapping[str, str]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in attributes.items():
        field = known.get(key_of(str(name)))
        if value is None or (field is None and key_of(str(name)) in _DRAWING):
            continue
        if field is None:
            hint = suggest(name, dict.fromkeys(known.values()))
            reject(f"unknown attribute {show(name)}; {hint}", "unknown_field")
        if field in fields:
            reject(f"{field} is given twice, the second time as {show(name)}", "duplicate_key")
        fields[field] = _value(field, value)
    return fields


def _value(field: str, value: Any) -> Any:
    if field == "name":
        return str(value)
    if field in _STRUCTURED:
        return parse_json(value) if isinstance(value, str) else value
    if field == "capacity" and str(value).strip().casefold() in ("inf", "infinity"):
        return None
    if isinstance(value, str):
        return read_number(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            return float(value)
    return value
