"""A graph of routers, as the Topology Zoo and NetworkX give it, and its demand matrix."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rareq._formats.importers.draft import Draft, key_of, reject
from rareq._formats.importers.graphs.model import Edge, Graph, pass_over
from rareq._formats.importers.topologies.model import (
    LINK_FIELDS,
    Demand,
    Link,
    Topology,
    distinct_names,
)
from rareq._formats.importers.topologies.quantities import as_quantity, field_and_unit
from rareq._model.base import show
from rareq._model.units import Dimension

_NAMES = ("name", "label", "id")
# The Zoo gives a speed twice: in b/s, and as a number with a prefix.
_ZOO_RAW, _ZOO_NUMBER, _ZOO_PREFIX = "LinkSpeedRaw", "LinkSpeed", "LinkSpeedUnits"


def read(graph: Graph, draft: Draft) -> Topology:
    labels: dict[str, str] = {}
    for key, attributes in graph.vertices:
        with draft.reading(f"router {show(key)}"):
            if key in labels:
                reject("two vertices have this id", "duplicate_name")
        given = {key_of(str(name)): value for name, value in attributes.items()}
        labels[key] = str(given.get("name") or given.get("label") or "").strip() or key
        for name in attributes:
            if key_of(str(name)) not in _NAMES:
                pass_over(name, draft)
    routers = distinct_names(labels)
    links = []
    for edge, name in zip(graph.edges, _edge_names(graph.edges), strict=True):
        source, target = (show(routers.get(end, end)) for end in (edge.source, edge.target))
        place = f"the edge from {source} to {target}"
        link = Link(edge.source, edge.target, place, edge.is_directed, name)
        with draft.reading(place):
            _fill(link, dict(edge.attributes), draft)
        links.append(link)
    topology = Topology(routers, links)
    if not isinstance(demands := graph.attributes.get("demands"), str | None):
        topology.demands = read_demands(demands, len(routers), draft)
    return topology


def _edge_names(edges: Sequence[Edge]) -> Sequence[str | None]:
    """Labels and ids serve as names only if they tell all edges apart."""
    for attribute in _NAMES:
        given = [edge.attributes.get(attribute) for edge in edges]
        names = [None if name in (None, "") else str(name) for name in given]
        if any(names) if attribute == "name" else len(set(names) - {None}) == len(edges):
            return names
    return [None] * len(edges)


def _fill(link: Link, attributes: dict[Any, Any], draft: Draft) -> None:
    link.label = attributes.get("LinkLabel") or attributes.get("label")
    given: dict[str, str] = {}
    if _ZOO_RAW in attributes or _ZOO_PREFIX in attributes:
        raw, number, prefix = (
            attributes.pop(n, None) for n in (_ZOO_RAW, _ZOO_NUMBER, _ZOO_PREFIX)
        )
        if raw is not None or number is not None:
            link.set("bandwidth", *((raw, "b/s") if raw is not None else (number, f"{prefix}b/s")))
            given["bandwidth"] = _ZOO_RAW
    for name, value in attributes.items():
        field, unit = field_and_unit(str(name), LINK_FIELDS)
        if field is None:
            if key_of(str(name)) not in _NAMES:
                pass_over(name, draft, LINK_FIELDS)
        elif given.setdefault(field, name) != name:
            both = f"{show(given[field])} and {show(name)}"
            reject(f"both {both} give its {field}; keep one", "duplicate_key")
        else:
            with draft.reading(f"{link.place}, {name}"):
                link.set(field, value, unit)


def read_demands(given: Any, count: int, draft: Draft) -> list[Demand]:
    """From a mapping of pairs, a mapping of mappings, a pandas frame,
    or a square matrix in the order of the `count` routers."""
    demands = []
    for source, target, rate in _entries(given, count):
        place = f"the demand from {show(source)} to {show(target)}"
        with draft.reading(place):
            is_nan = isinstance(rate, float) and math.isnan(rate)
            if rate is not None and not (is_nan and source == target):
                quantity = as_quantity(rate, Dimension.BANDWIDTH)
                demands += [Demand(source, target, quantity, place)] if quantity.number else []
    return demands


def _entries(given: Any, count: int) -> Iterator[tuple[str | int, str | int, Any]]:
    if hasattr(given, "iterrows"):
        given = dict(given.iterrows())
    if isinstance(given, Mapping):
        for key, value in given.items():
            if hasattr(value, "items"):
                yield from ((str(key), str(target), rate) for target, rate in value.items())
            elif isinstance(key, tuple) and len(key) == 2:
                yield str(key[0]), str(key[1]), value
            else:
                reject(f"the demands' key {show(key)} is no pair of routers", "invalid_type")
        return
    rows = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(rows, list | tuple) or not all(isinstance(r, list | tuple) for r in rows):
        accepted = "a path, {(from, to): rate}, a pandas frame or a square matrix"
        reject(f"give the demands as {accepted}; got {show(given)}", "invalid_type")
    if {len(rows), *map(len, rows)} != {count}:
        reject(f"a matrix of demands needs {count} rows of {count}, one per router", "wrong_shape")
    for source, row in enumerate(rows):
        yield from ((source, target, rate) for target, rate in enumerate(row))
