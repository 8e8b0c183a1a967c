"""REPETITA's topologies and demands: https://repetita.info.ucl.ac.be/DataFormat.html

Edges are directed, and name a router by its position from 0. Bandwidths and demands are in
kb/s, and delays in µs.
"""

import re
from collections.abc import Iterator
from itertools import chain

from rareq._formats.importers.draft import Draft, reject
from rareq._formats.importers.topologies.model import Demand, Link, Topology, distinct_names
from rareq._formats.importers.topologies.quantities import Quantity, as_number
from rareq._model.base import show

_COLUMNS = {
    "NODES": ["label", "x", "y"],
    "EDGES": ["label", "src", "dest", "weight", "bw", "delay"],
    "DEMANDS": ["label", "src", "dest", "bw"],
}
_SECTION = re.compile(r"[^\S\n]*(NODES|EDGES|DEMANDS)(?:[^\S\n]+([0-9]{1,9}))?[^\S\n]*")
_BEGINNING = re.compile(rf"^{_SECTION.pattern}\n\s*(label|\S+ )", re.MULTILINE)

Rows = list[tuple[str, list[str]]]


def recognises(text: str) -> bool:
    return bool(_BEGINNING.search(text[:4096]))


def read(text: str, draft: Draft) -> Topology:
    sections = _sections(text, draft)
    if "NODES" not in sections and "DEMANDS" in sections:
        reject("this file holds only demands; give it as --demands, beside its topology")
    for name in ("NODES", "EDGES"):
        if name not in sections:
            reject(f"the section {name} is missing", "missing_field")
    labels = {str(at): row[0] for at, (_, row) in enumerate(sections["NODES"])}
    links = []
    for place, (name, source, target, weight, bandwidth, delay) in sections["EDGES"]:
        with draft.reading(place):
            ends = [_position(end, len(labels)) for end in (source, target)]
            link = Link(str(ends[0]), str(ends[1]), place, is_directed=True, name=name)
            link.set("weight", weight)
            link.set("bandwidth", bandwidth, "kb/s")
            link.set("delay", delay, "us")
            links.append(link)
    return Topology(distinct_names(labels), links, _demands(sections.get("DEMANDS", []), draft))


def read_demands(text: str, draft: Draft) -> list[Demand]:
    sections = _sections(text, draft)
    if "DEMANDS" not in sections:
        reject("the section DEMANDS is missing", "missing_field")
    return _demands(sections["DEMANDS"], draft)


def _demands(rows: Rows, draft: Draft) -> list[Demand]:
    demands = []
    for place, (name, source, target, rate) in rows:
        with draft.reading(place):
            ends = _position(source), _position(target)
            demands.append(Demand(*ends, Quantity(as_number(rate), "kb/s"), place, name))
    return demands


def _position(text: str, count: int | None = None) -> int:
    if not re.fullmatch("[0-9]{1,9}", text):
        reject(f"a router is given by its position from 0; got {show(text)}", "invalid_type")
    if count is not None and int(text) >= count:
        reject(f"the routers are numbered 0 to {count - 1}; got {text}", "unknown_node")
    return int(text)


def _sections(text: str, draft: Draft) -> dict[str, Rows]:
    sections: dict[str, Rows] = {}
    for (first, name, count), rows in _blocks(text):
        with draft.reading(first):
            if name in sections:
                reject(f"a second section {name} begins here", "duplicate_key")
        columns = _COLUMNS[name]
        if rows and not any(re.search("[0-9]", word) for word in rows[0][1]):
            place, memo = rows.pop(0)
            with draft.reading(place):
                if (words := [word.casefold() for word in memo]) != columns and set(words) == set(
                    columns
                ):
                    reject(f"the columns must come in the order {' '.join(columns)}", "ambiguous")
        with draft.reading(first):
            if count and int(count) != len(rows):
                detail = f"{name} announces {int(count)} rows, but {len(rows)} follow"
                reject(detail + "; is the file cut off?" * (len(rows) < int(count)), "wrong_shape")
        for place, row in rows:
            with draft.reading(place):
                if len(row) != len(columns):
                    detail = f"it has {len(row)} values; {name} needs {' '.join(columns)}"
                    reject(detail, "wrong_shape")
        sections[name] = rows
    draft.require_no_faults()
    return sections


def _blocks(text: str) -> Iterator[tuple[tuple[str, str, str | None], Rows]]:
    """Each section's place, name and announced count, with its rows."""
    heading, rows = None, Rows()
    for number, line in enumerate(chain(text.split("\n"), ["NODES"]), start=1):
        if opening := _SECTION.fullmatch(line):
            if heading:
                yield heading, rows
            heading, rows = (f"line {number}", opening[1], opening[2]), []
        elif line.strip() and not line.lstrip().startswith(("#", "```")):
            rows.append((f"line {number}", line.split()))
