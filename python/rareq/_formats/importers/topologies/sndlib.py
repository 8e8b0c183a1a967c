"""SNDlib's networks, native and XML: https://sndlib.put.poznan.pl

A link's speed is its pre-installed capacity, in each direction, and its weight its routing cost.
A demand goes from its source to its target, and counts routing units of capacity. Only the META
section names a unit.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from rareq._formats.importers.draft import Draft, reject
from rareq._formats.importers.topologies.model import Demand, Link, Topology, by_reverse
from rareq._formats.importers.topologies.quantities import Quantity, as_number
from rareq._model.base import listing, show

_UNITS = {f"{prefix.upper()}BITPERSEC": f"{prefix}b/s" for prefix in ("", "k", "M", "G", "T")}
_OPENING = re.compile(r"([A-Z_]+)\s*\(\s*(\))?")
_ENDS = r"([^\s()]+)\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)"
_LINES = {
    "NODES": (re.compile(r"([^\s()]+)\s*(?:\(.*\))?"), "id ( longitude latitude )"),
    "LINKS": (
        re.compile(rf"{_ENDS}\s*(\S+)\s+\S+\s+(\S+)\s+[^\s(]+\s*\([^()]*\)"),
        "id ( source target ) capacity capacity_cost routing_cost setup_cost ( modules )",
    ),
    "DEMANDS": (
        re.compile(rf"{_ENDS}\s*(\S+)\s+(\S+)\s+(\S+)"),
        "id ( source target ) routing_unit value max_path_length",
    ),
}


@dataclass
class _Content:
    """What both forms hold, as text. Each row begins with its place."""

    unit: str = ""
    has_paths: bool = False
    rows: dict[str, list[tuple[str, ...]]] = field(default_factory=lambda: {s: [] for s in _LINES})


def recognises(text: str) -> bool:
    return bool(re.search(r"^\s*(\?SNDlib|NODES\s*\()", text[:8192], re.MULTILINE))


def read_native(text: str, draft: Draft) -> Topology:
    if kind := re.search(r"\?SNDlib.*type: *(?!network)(\w+)", text[:200]):
        reject(f"this SNDlib file holds a {kind[1]}; give the network file")
    content = _Content()
    for section, place, line in _native_lines(text):
        if section == "META" and (unit := re.fullmatch(r"unit\s*=\s*(.*)", line)):
            content.unit = unit[1]
        elif section == "ADMISSIBLE_PATHS":
            content.has_paths = True
        elif section in _LINES:
            pattern, form = _LINES[section]
            with draft.reading(place):
                if not (row := pattern.fullmatch(line)):
                    reject(f"a line of {section} has the form: {form}", "invalid_syntax")
                content.rows[section].append((place, *row.groups()))
    return _topology(content, draft)


def _native_lines(text: str) -> Iterator[tuple[str, str, str]]:
    """Each line within a section, after that section's name and the line's place."""
    section, first, depth = "", "", 0
    for number, written in enumerate(text.split("\n"), start=1):
        line, place = written.partition("#")[0].strip(), f"line {number}"
        if not line or (not section and line.startswith(("?", "```"))):
            continue
        if section and (line != ")" or depth):
            # Only the admissible paths have brackets that span lines.
            depth += (line.count("(") - line.count(")")) * (section == "ADMISSIBLE_PATHS")
            yield section, place, line
        elif section:
            section = ""
        elif (opening := _OPENING.fullmatch(line)) and opening[1] in (
            *_LINES,
            "META",
            "ADMISSIBLE_PATHS",
        ):
            section, first = "" if opening[2] else opening[1], place
        else:
            detail = f"{place}: a section such as NODES ( must begin here; got {show(line)}"
            reject(detail, "invalid_syntax")
    if section:
        reject(f"{first}: the section {section} never ends; is the file cut off?", "invalid_syntax")


def read_xml(root: Element, draft: Draft) -> Topology:
    def row(element: Element, **defaults: str) -> tuple[str, ...]:
        name = element.get("id", "")
        paths = {"source": "", "target": ""} | defaults
        texts = ((element.findtext(path) or paths[path]).strip() for path in paths)
        return f"{element.tag} {show(name)}", name, *texts

    content = _Content((root.findtext("meta/unit") or "").strip())
    content.has_paths = root.find(".//admissiblePath") is not None
    content.rows = {
        "NODES": [row(node)[:2] for node in root.iter("node")],
        "LINKS": [
            row(link, **{"preInstalledModule/capacity": "0", "routingCost": "0"})
            for link in root.iter("link")
        ],
        "DEMANDS": [
            row(demand, routingUnit="1", demandValue="", maxPathLength="UNLIMITED")
            for demand in root.iter("demand")
        ],
    }
    return _topology(content, draft)


def _topology(content: _Content, draft: Draft) -> Topology:
    unit = _UNITS.get(content.unit.upper().replace("BITS", "BIT"), "")
    if content.unit and not unit:
        reject(f"the unit {show(content.unit)} is not known; accepted: {listing(_UNITS)}")
    routers: dict[str, str] = {}
    for place, name in content.rows["NODES"]:
        with draft.reading(place):
            if name in routers:
                reject(f"a second router is named {show(name)}", "duplicate_name")
            routers[name] = name
    topology = Topology(routers, [])
    for place, name, source, target, capacity, cost in content.rows["LINKS"]:
        with draft.reading(place):
            link = Link(source, target, place, name=name, weight=as_number(cost) or 1.0)
            if as_number(capacity):
                link.set("bandwidth", capacity, unit)
            topology.links.append(link)
    for place, name, source, target, routing_unit, value, most_hops in content.rows["DEMANDS"]:
        with draft.reading(place):
            rate = Quantity(as_number(routing_unit) * as_number(value), unit)
            topology.demands.append(Demand(source, target, rate, place, name))
        if most_hops != "UNLIMITED":
            draft.pass_over("limits on a path's length", place)
    if content.has_paths:
        draft.note("the admissible paths were passed over: demands take the shortest paths")
    _find_directions(topology, draft)
    return topology


def _find_directions(topology: Topology, draft: Draft) -> None:
    """SNDlib says in another file what is directed. A network of directed links lists both ways."""
    paired, single = by_reverse(topology.links)
    for link in paired if not single else ():
        link.is_directed = True
    if paired and single:
        draft.note(f"{paired[0].place}: links listed both ways were taken as parallel links")
    pairs = {(demand.source, demand.target) for demand in topology.demands}
    if len(pairs) > 1 and not any((target, source) in pairs for source, target in pairs):
        draft.note("no demand has one in return; each was sent from its source to its target only")
