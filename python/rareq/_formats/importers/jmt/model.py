"""A model's classes, stations and connections.

Sources, routers, loggers and class switches hold no job, so they are folded into the arrivals,
routes and flows of the queues around them.
"""

import math
from collections.abc import Collection
from xml.etree.ElementTree import Element

from rareq._formats.importers import classes
from rareq._formats.importers.classes import LEAVE, Row, Stream, Visit
from rareq._formats.importers.draft import Draft, of_node, reject
from rareq._formats.importers.jmt import distributions, queues, regions
from rareq._formats.importers.jmt.parameters import (
    class_of,
    find,
    is_null,
    number,
    of_class,
    parts,
    required,
)
from rareq._formats.importers.laws import Fields
from rareq._formats.importers.numerals import read_number
from rareq._model import limits
from rareq._model.base import listing, show

_ROLES = {
    ("RandomSource", "ServiceTunnel", "Router"): "source",
    ("Queue", "Server", "Router"): "queue",
    ("Queue", "PSServer", "Router"): "queue",
    ("Queue", "Delay", "Router"): "queue",
    ("Queue", "ServiceTunnel", "Router"): "passage",
    ("Queue", "LogTunnel", "Router"): "passage",
    ("Queue", "ClassSwitch", "Router"): "passage",
    ("JobSink",): "sink",
}
_KNOWN_SECTIONS = {section for sections in _ROLES for section in sections}
# JMT's own tolerance for the sum of routing probabilities.
_SUM_TOLERANCE = 1e-6


def read(root: Element, draft: Draft) -> None:
    _refuse_model_features(root, draft)
    model = _Model(root, draft)
    draft.require_no_faults()
    classes.build(model, model.streams(), draft)
    for region in root.findall("blockingRegion"):
        with draft.reading(place := f"the finite capacity region {show(region.get('name', ''))}"):
            regions.add(region, place, model.ranks, draft)


def _refuse_model_features(root: Element, draft: Draft) -> None:
    kinds = {each.get("name", ""): each.get("type") for each in root.findall("userClass")}
    closed = [name for name, kind in kinds.items() if kind != "open"]
    preloaded = [
        station.get("stationName", "")
        for station in root.iterfind("preload/stationPopulations")
        if any(each.get("population", "0") != "0" for each in station)
    ]
    with draft.reading("the model"):
        if closed:
            reject(f"the class {listing(closed)} is closed; jobs must come from a source")
        if preloaded:
            reject(f"it preloads {listing(preloaded)}; give that as the question's start")
        if not 0 < len(kinds) <= limits.PRIORITIES or "" in kinds:
            reject(f"it needs 1 to {limits.PRIORITIES} named classes", "out_of_range")


def _sections(station: Element) -> tuple[str, ...]:
    return tuple(section.get("className", "") for section in station.findall("section"))


def _role(station: Element) -> str:
    sections = _sections(station)
    if sections not in _ROLES:
        foreign = [name for name in sections if name not in _KNOWN_SECTIONS] or sections
        accepted = "sources, queues, delays, routers, class switches, loggers and sinks"
        reject(f"it is a {'/'.join(foreign)[:60]} station; accepted: {accepted}")
    return _ROLES[sections]


class _Model:
    def __init__(self, root: Element, draft: Draft) -> None:
        self._draft = draft
        self._stations = {station.get("name", ""): station for station in root.findall("node")}
        count = len(root.findall("node"))
        if len(self._stations) < count or count > 2 * limits.NODES or "" in self._stations:
            reject(f"the stations must have unique names, and number at most {2 * limits.NODES}")
        self._links: dict[str, list[str]] = {name: [] for name in self._stations}
        for link in root.findall("connection"):
            source, target = link.get("source", ""), link.get("target", "")
            if source not in self._stations or target not in self._stations:
                reject(f"the connection from {show(source)} to {show(target)} lacks a station")
            self._links[source].append(target)
        self._roles: dict[str, str] = {}
        for name, station in self._stations.items():
            with draft.reading(of_node(name)):
                self._roles[name] = _role(station)
        self.queues = [name for name, role in self._roles.items() if role == "queue"]
        # JMT serves the highest priority first.
        self.ranks = {
            each.get("name", ""): -read_number(each.get("priority", "0"))
            for each in root.findall("userClass")
        }
        self._classes = list(self.ranks)
        self._blocking: set[str] = set()

    def streams(self) -> list[Stream]:
        streams = []
        for name in (name for name, role in self._roles.items() if role == "source"):
            for job_class in self._classes:
                place = classes.place_of(Visit(name, job_class), self)
                with self._draft.reading(place):
                    strategy = self._own(Visit(name, job_class), 0, "ServiceStrategy")
                    if not is_null(strategy) and "Disabled" not in class_of(strategy):
                        entries = self.onward(Visit(name, job_class))
                        streams.append(
                            Stream(place, job_class, distributions.arrivals(strategy), entries)
                        )
        return streams

    def _own(self, visit: Visit, section: int, name: str) -> Element:
        parameter = required(self._stations[visit.station].findall("section")[section], name)
        return of_class(parameter, visit.job_class, self._classes)

    def fields(self, visit: Visit) -> Fields:
        station = self._stations[visit.station]
        fields = queues.read(station, visit.job_class, self._classes, self._draft)
        if "when_full" in fields:
            self._blocking.add(visit.station)
        return fields

    def check_entry(self, queue: str, feeders: Collection[str | None]) -> Fields:
        """In JMT, what cannot enter waits in the station before, be that a source or a router."""
        for name in feeders if queue in self._blocking else ():
            if name in (None, queue) or _sections(self._stations[str(name)])[1] not in (
                "Server",
                "Delay",
            ):
                feeder = "a source" if name is None else show(name)
                reject(
                    f'its "BAS blocking" would hold up {feeder}; only other queues can be blocked'
                )
        return {}

    def onward(self, visit: Visit) -> Row:
        row: Row = {}
        for job_class, share in self._switches(visit).items():
            strategy = self._own(visit._replace(job_class=job_class), 2, "RoutingStrategy")
            for target, chance in self._routes(strategy, self._links[visit.station]).items():
                if self._roles[target] == "source":
                    reject(f"it routes jobs into the source {show(target)}")
                to = LEAVE if self._roles[target] == "sink" else Visit(target, job_class)
                row[to] = row.get(to, 0.0) + share * chance
        return row

    def _switches(self, visit: Visit) -> dict[str, float]:
        """The classes that a job can leave the station in."""
        queue, middle, _ = self._stations[visit.station].findall("section")
        if self._roles[visit.station] == "passage":
            impatience = find(queue, "Impatience")
            if queues.capacity_of(queue) is not None:
                reject("it only routes, yet has a capacity")
            if impatience is not None and not all(map(is_null, parts(impatience))):
                reject("it only routes, yet has Impatience")
        if middle.get("className") != "ClassSwitch":
            return {visit.job_class: 1.0}
        row = self._own(visit, 1, "matrix")
        shares = {name: number(of_class(row, name, self._classes)) for name in self._classes}
        return _normalised(shares, "class switches")

    def _routes(self, strategy: Element, links: list[str]) -> dict[str, float]:
        kind = class_of(strategy)
        if not links:
            reject("no connection leaves it; connect it to a sink", "no_exit")
        if kind == "EmpiricalStrategy":
            return _listed_routes(strategy, links)
        ways = {None if self._roles[target] == "sink" else target for target in links}
        may_switch = "ClassSwitch" in kind and len(self._classes) > 1
        if kind == "RandomStrategy" or (
            len(ways) == 1 and "Disabled" not in kind and not may_switch
        ):
            return dict.fromkeys(links, 1 / len(set(links)))
        named = f"{show(strategy.get('name', kind))} ({kind})"
        reject(f"its routing strategy is {named}; accepted: Random, Probabilities, or one way out")


def _listed_routes(strategy: Element, links: list[str]) -> dict[str, float]:
    routes: dict[str, float] = {}
    for entry in strategy.iterfind("subParameter/subParameter"):
        target = entry.findtext("subParameter/value", "")
        share = number(entry[-1] if len(entry) else entry)
        if share and target not in links:
            reject(f"it routes to {show(target)}, to which no connection leads")
        routes[target] = routes.get(target, 0.0) + share
    return _normalised(routes, "routing probabilities")


def _normalised(shares: dict[str, float], what: str) -> dict[str, float]:
    if not all(0 <= share <= 1 + _SUM_TOLERANCE for share in shares.values()):
        reject(f"its {what} must lie between 0 and 1", "out_of_range")
    total = math.fsum(shares.values())
    if abs(total - 1) > _SUM_TOLERANCE:
        reject(f"its {what} add up to {total:.9g}; JMT needs 1", "wrong_sum")
    return {target: share / total for target, share in shares.items() if share}
