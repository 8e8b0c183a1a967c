"""GML, the Graph Modelling Language: keys with values, and lists of them in brackets.

NetworkX's reader is not used: it refuses the Topology Zoo's files that have parallel links or
repeated labels, and any letter outside ASCII.
"""

import html
import re
from collections.abc import Iterator
from typing import Any

from rareq._formats.importers.draft import reject
from rareq._formats.importers.graphs.model import Edge, Graph
from rareq._model.base import show

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_KEY = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")

# Each key with its value and its line.
_Pairs = list[tuple[str, Any, int]]


def recognises(text: str) -> bool:
    return bool(re.search(r"^\s*graph\s*\[", text[:4096], re.MULTILINE))


def read(text: str) -> Graph:
    graphs = [value for key, value, _ in _parse(text) if key == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        reject(f"give one graph; this file has {len(graphs)}")
    whole = {key: value for key, value, _ in graphs[0] if isinstance(value, str)}
    graph = Graph(whole, [], [])
    for key, value, line in graphs[0]:
        if key == "node":
            (name,), attributes = _part(key, value, line, "id")
            graph.vertices.append((name, attributes))
        elif key == "edge":
            (source, target), attributes = _part(key, value, line, "source", "target")
            graph.edges.append(Edge(source, target, whole.get("directed") == "1", attributes))
    return graph


def _part(kind: str, pairs: Any, line: int, *needed: str) -> tuple[list[str], dict[str, str]]:
    """The `needed` values, and the other plain attributes."""
    attributes: dict[str, str] = {}
    for key, value, at in pairs if isinstance(pairs, list) else ():
        if isinstance(value, list):
            if key not in ("graphics", "LabelGraphics"):
                attributes[key] = "[…]"
        elif attributes.setdefault(key, value) != value:
            reject(f"line {at}: {show(key)} is given twice; keep one", "duplicate_key")
    for key in needed:
        if key not in attributes:
            reject(f"line {line}: this {kind} has no {key}", "missing_field")
    found = [attributes.pop(key) for key in needed]
    return found, {key: value for key, value in attributes.items() if value.strip()}


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    line, counted = 1, 0
    for match in _TOKEN.finditer(text):
        line += text.count("\n", counted, match.start())
        counted = match.start()
        if not match[0].startswith(("#", "```")):
            yield match[0], line


def _parse(text: str) -> _Pairs:
    top: _Pairs = []
    unclosed, tokens = [(top, 0)], _tokens(text)
    for key, line in tokens:
        if key == "]" and len(unclosed) > 1:
            unclosed.pop()
            continue
        if not _KEY.fullmatch(key):
            reject(f"line {line}: not valid GML: {show(key)} stands for a key", "invalid_syntax")
        value, _ = next(tokens, ("]", line))
        if value == "]" or value.count('"') == 1:
            reject(f"line {line}: not valid GML: {key} has no whole value", "invalid_syntax")
        inner: _Pairs = []
        unclosed[-1][0].append(
            (key, inner if value == "[" else html.unescape(value.strip('"')), line)
        )
        if value == "[":
            unclosed.append((inner, line))
    if len(unclosed) > 1:
        detail = f"line {unclosed[-1][1]}: this bracket is never closed; is the file cut off?"
        reject(detail, "invalid_syntax")
    return top
