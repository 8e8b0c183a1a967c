"""A graph of queues: a vertex has a node's fields, and an edge a probability."""

import numbers
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from rareq._errors import InvalidJob
from rareq._formats.documents import parse_json
from rareq._formats.importers.draft import Draft, key_of, of_node, reject
from rareq._formats.importers.graphs.model import Attributes, Edge, Graph, is_drawing, pass_over
from rareq._formats.importers.numerals import number_or_amount, read_number
from rareq._formats.importers.sheets import UNLIMITED
from rareq._model.base import show, suggest
from rareq._model.node import Node

_NODE_FIELDS = {key_of(name): name for name in Node.model_fields if name != "routes"}
_EDGE_FIELDS = dict.fromkeys(("probability", "prob", "p"), "probability") | {"weight": "weight"}
# A file holds only scalars, so these may come as JSON text.
_STRUCTURED = ("arrivals", "service", "slowdown", "batch", "speeds", "breakdown", "quanta")
_WORDED = ("name", "discipline", "when_full")
# An attribute with one of these in its name may be meant for the queue, so it is not passed over.
_QUEUEING = re.compile(
    r"rate|serv|arriv|capac|buffer|queue|delay|latency|prob|rout(e|es|ing)$|share|split|fraction"
    r"|priorit|batch|block|abandon|reneg|patien|bandwidth|^(mu|lam|lambda|rho|scv|c|k|load|mean)$"
)
_FRACTION = re.compile(r"(?<![0-9.,])0?[.,][0-9]|[0-9] ?%|[0-9] ?/ ?[0-9]")


def recognises(graph: Graph) -> bool:
    """Any other graph is a topology of routers."""
    on_vertices = {key_of(str(name)) for _, given in graph.vertices for name in given}
    on_edges = {key_of(str(name)) for edge in graph.edges for name in edge.attributes}
    return bool(
        on_vertices & {"servicerate", "arrivalrate", "arrivals"} or "probability" in on_edges
    )


def read(graph: Graph, draft: Draft) -> None:
    with draft.reading("the graph"):
        own = {n: value for n, value in graph.attributes.items() if key_of(str(n)) == "loadfactor"}
        draft.network |= _fields(own, {"loadfactor": "load_factor"}, draft)
    nodes: dict[str, dict[str, Any]] = {}
    for key, attributes in graph.vertices:
        node = {"name": key}
        with draft.reading(of_node(key)):
            if key in nodes:
                reject("two vertices have this id", "duplicate_name")
            node |= _fields(attributes, _NODE_FIELDS, draft)
        nodes[key] = node
        draft.add(node, of_node(node["name"]))
    degrees = Counter(edge.source for edge in graph.edges)
    for edge in graph.edges:
        with draft.reading(f"the edge from {show(edge.source)} to {show(edge.target)}"):
            if not edge.is_directed:
                reject("it is undirected, but a route has a direction")
            if edge.source not in nodes or edge.target not in nodes:
                reject("one of its ends is no vertex of the graph", "unknown_node")
            routes, name = nodes[edge.source].setdefault("routes", {}), nodes[edge.target]["name"]
            routes[name] = routes.get(name, 0) + _probability(edge, degrees[edge.source], draft)


def _probability(edge: Edge, degree: int, draft: Draft) -> float:
    fields = _fields(edge.attributes, _EDGE_FIELDS, draft)
    share, drawn = fields.get("probability", fields.get("weight")), _drawn_share(edge.attributes)
    if drawn is not None and share not in (None, drawn):
        reject(f"it has the probability {show(share)}, but the label {drawn:g}", "ambiguous")
    if share is None:
        share = drawn if drawn is not None else _only_way(edge, degree)
    if not isinstance(share, float) or not 0 <= share <= 1:
        reject(f"a probability must lie between 0 and 1; got {show(share)}", "out_of_range")
    return share


def _drawn_share(attributes: Attributes) -> float | None:
    """A label such as 0.3, 30% or 1/3. A whole number may just count the edges."""
    for name, value in attributes.items():
        if key_of(str(name)) in ("label", "edgelabel"):
            with suppress(InvalidJob):
                if 0 < (share := read_number(str(value))) < 1:
                    return share
    return None


def _only_way(edge: Edge, degree: int) -> float:
    """All jobs take a vertex's only edge, unless something on it may say otherwise."""
    if degree > 1:
        detail = f"it is one of {degree} edges from there, so it needs a probability"
        reject(detail, "missing_field")
    for name, value in edge.attributes.items():
        is_label = key_of(str(name)) in ("label", "edgelabel", "description")
        is_number = is_label and re.fullmatch(r"[0-9]+", str(value)) and str(value) != "1"
        if is_number or ((is_label or not is_drawing(name)) and _FRACTION.search(str(value))):
            detail = f"its {name} {show(str(value))} may be a share of the jobs"
            reject(f"{detail}; give it a probability", "ambiguous")
    return 1.0


def _fields(attributes: Attributes, known: Mapping[str, str], draft: Draft) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in attributes.items():
        field = known.get(key_of(str(name)))
        if field is None:
            if _QUEUEING.search(key_of(str(name))):
                hint = suggest(name, dict.fromkeys(known.values()))
                reject(f"unknown attribute {show(name)}; {hint}", "unknown_field")
            pass_over(name, draft, known)
        elif field in fields:
            reject(f"{field} is given twice, the second time as {show(name)}", "duplicate_key")
        else:
            fields[field] = _value(field, value)
    return fields


def _value(field: str, value: Any) -> Any:
    if field in _WORDED:
        return str(value)
    if field in _STRUCTURED:
        return parse_json(value) if isinstance(value, str) else value
    if field in ("capacity", "servers") and str(value).strip().casefold() in UNLIMITED:
        return "infinite" if field == "servers" else None
    if isinstance(value, str):
        return number_or_amount(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            return float(value)
    return value
