"""From another tool's open classes to nodes, routes and flows.

Ciw and JMT give each class its own service, routes and priority, and let a job change class.
A rareq node serves all jobs alike, and a job either follows the nodes' routes, with priority 0,
or the fixed path of its flow. So a single class follows routes. Of several, each becomes a flow
for each path that it can take, since a Poisson stream splits into independent ones; and those
that cannot be listed so may share the routes.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

from rareq._formats.importers.draft import Draft, of_node, reject, unique_names
from rareq._formats.importers.laws import Fields
from rareq._model import limits
from rareq._model.base import listing, show


class Visit(NamedTuple):
    station: str
    job_class: str


# Where a job goes next, with probabilities that add up to 1.
Row = dict[Visit, float]
LEAVE = Visit("", "")
# With more paths than this, a class is better asked about as a whole.
_MOST_PATHS = 200
# Tools print the same rate to 12 digits in one place and 16 in another.
_SAME = 1e-9
_NO_SECOND_SOURCE = (
    "it meets a second source at its first node, and they are not both Poisson; "
    "that is accepted only where its jobs take one fixed path"
)


@dataclass(frozen=True)
class Stream:
    """Arrivals from outside: `arrival_rate` or `arrivals`, and perhaps `batch`."""

    place: str
    job_class: str
    fields: Fields
    entries: Row

    @property
    def is_poisson(self) -> bool:
        return list(self.fields) == ["arrival_rate"]


class Model(Protocol):
    """A visit is asked about only if jobs can make it, so the others may hold anything."""

    # Each class's rank; the least is served first.
    ranks: dict[str, float]
    # The stations that hold jobs. Any other passes them on at once.
    queues: list[str]

    def fields(self, visit: Visit) -> Fields:
        """Those of the node, but for its arrivals and routes."""

    def onward(self, visit: Visit) -> Row: ...

    def check_entry(self, queue: str, feeders: Collection[str | None]) -> Fields:
        """More fields, given the stations that send jobs straight here; None is the outside."""


def build(model: Model, streams: list[Stream], draft: Draft) -> None:
    rows, fields = _explore(model, streams, draft)
    nodes = _nodes(model, streams, rows, fields, draft)
    draft.require_no_faults()
    entries = [dict(stream.entries) for stream in streams]
    for visit in [each for each in rows if each not in fields]:
        _fold(visit, rows, entries)
    streams = [replace(s, entries=row) for s, row in zip(streams, entries, strict=True)]
    _require_no_lockstep(streams)
    priorities = _priorities(model, fields, nodes)
    routed = []
    for stream in streams:
        paths = _paths(stream, rows) if len(model.ranks) > 1 else None
        with draft.reading(stream.place):
            if paths is not None:
                _add_flows(stream, paths, priorities, draft)
            else:
                routed.append(stream)
    for stream in routed:
        with draft.reading(stream.place):
            if not _feed(stream, nodes):
                if (paths := _paths(stream, rows)) is None:
                    reject(_NO_SECOND_SOURCE)
                _add_flows(stream, paths, priorities, draft)
    starts = (visit for stream in routed for visit in stream.entries)
    _add_routes(
        rows if len(model.ranks) == 1 else _reached(starts, rows), rows, priorities, nodes, draft
    )
    flows = draft.network.get("flows", [])
    for flow, name in zip(flows, unique_names(flow["name"] for flow in flows), strict=True):
        flow["name"] = name


def place_of(visit: Visit, model: Model) -> str:
    return of_node(visit.station) + f", class {show(visit.job_class)}" * (len(model.ranks) > 1)


def _explore(
    model: Model, streams: list[Stream], draft: Draft
) -> tuple[dict[Visit, Row], dict[Visit, Fields]]:
    """Where each visit leads, and the fields of each at a queue. One class has all queues."""
    waiting = [visit for stream in streams for visit in stream.entries]
    if len(model.ranks) == 1:
        waiting += (Visit(queue, job_class) for queue in model.queues for job_class in model.ranks)
    rows: dict[Visit, Row] = {}
    fields, queues = {}, set(model.queues)
    for visit in waiting:
        if visit in rows or visit == LEAVE:
            continue
        rows[visit] = {}
        with draft.reading(place_of(visit, model)):
            if visit.station in queues:
                fields[visit] = model.fields(visit)
        with draft.reading(place_of(visit, model)):
            rows[visit] = {to: share for to, share in model.onward(visit).items() if share}
        waiting += rows[visit]
    return rows, fields


def _nodes(
    model: Model,
    streams: list[Stream],
    rows: Mapping[Visit, Row],
    fields: Mapping[Visit, Fields],
    draft: Draft,
) -> dict[str, Fields]:
    by_class: dict[str, dict[str, Fields]] = defaultdict(dict)
    for visit, own in fields.items():
        by_class[visit.station][visit.job_class] = own
    feeders: dict[str, set[str | None]] = defaultdict(set)
    hops = [(None, s.entries) for s in streams], [(v.station, row) for v, row in rows.items()]
    for source, row in (*hops[0], *hops[1]):
        for visit in row:
            feeders[visit.station].add(source)
    nodes = {}
    for queue in model.queues:
        if queue not in by_class:
            draft.pass_over("nodes that no job reaches", show(queue))
            continue
        with draft.reading(of_node(queue)):
            first, *others = by_class[queue].values()
            for key in (key for own in others for key in first | own):
                if not all(_is_same(first.get(key), own.get(key)) for own in others):
                    differ = f"the classes {listing(by_class[queue])} differ in {key} here"
                    reject(f"{differ}, but a node treats all jobs alike")
            nodes[queue] = {"name": queue, **first, **model.check_entry(queue, feeders[queue])}
            draft.add(nodes[queue], of_node(queue))
    return nodes


def _is_same(one: Any, other: Any) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_is_same(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_is_same, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_SAME)
    return bool(one == other)


def _fold(passage: Visit, rows: dict[Visit, Row], entries: list[Row]) -> None:
    """Send each job that enters a passage straight to where it would come out."""
    exits = rows.pop(passage)
    exits.pop(passage, None)
    if not exits:
        reject(f"no job can leave {of_node(passage.station)}", "no_exit")
    total = math.fsum(exits.values())
    for row in (*rows.values(), *entries):
        entering = row.pop(passage, 0.0)
        for visit, share in exits.items() if entering else ():
            row[visit] = row.get(visit, 0.0) + entering * share / total


def _require_no_lockstep(streams: list[Stream]) -> None:
    gaps = [stream.fields.get("arrivals", {}).get("gaps") for stream in streams]
    if gaps.count({"kind": "deterministic"}) > 1:
        reject(
            f"{streams[gaps.index({'kind': 'deterministic'})].place}: it keeps step with another "
            "source of constant gaps, but a job's sources are independent; make them one, with a "
            "batch if they arrive together"
        )


def _priorities(
    model: Model, fields: Mapping[Visit, Fields], nodes: Mapping[str, Fields]
) -> dict[Visit, int]:
    """The priority of each visit where it counts: at a node that has priorities to choose among."""
    met: dict[str, set[float]] = defaultdict(set)
    for visit in fields:
        met[visit.station].add(model.ranks[visit.job_class])
    for name, node in nodes.items():
        if len(met[name]) == 1 or node.get("servers") == "infinite":
            node.pop("discipline", None)
    ranks = {v: model.ranks[v.job_class] for v in fields if "discipline" in nodes[v.station]}
    order = sorted(set(ranks.values()))
    return {visit: order.index(rank) for visit, rank in ranks.items()}


def _paths(stream: Stream, rows: Mapping[Visit, Row]) -> list[tuple[list[Visit], float]] | None:
    """Each path with its share; or None if the paths are many, or would not be independent."""
    paths: list[tuple[list[Visit], float]] = []
    unfinished = [([visit], share) for visit, share in reversed(stream.entries.items())]
    while unfinished:
        path, share = unfinished.pop()
        if path[-1] == LEAVE:
            paths.append((path[:-1], share))
        elif path[-1] in path[:-1] or len(path) > limits.PATH or len(paths) > _MOST_PATHS:
            return None
        else:
            unfinished += (([*path, to], share * p) for to, p in reversed(rows[path[-1]].items()))
    return paths if stream.is_poisson or len(paths) == 1 else None


def _add_flows(
    stream: Stream,
    paths: list[tuple[list[Visit], float]],
    priorities: Mapping[Visit, int],
    draft: Draft,
) -> None:
    shares: dict[tuple[tuple[str, ...], int], float] = defaultdict(float)
    for path, share in paths:
        levels = [priorities[visit] for visit in path if visit in priorities]
        if any(one != other for one, other in pairwise(levels)):
            reject("its jobs change priority on their way, but those of a flow keep theirs")
        if path:
            shares[tuple(visit.station for visit in path), max(levels, default=0)] += share
    for at, ((stations, priority), share) in enumerate(shares.items()):
        name = stream.job_class if len(shares) == 1 else f"{stream.job_class}/{at}"
        flow = {"name": name, "path": list(stations), **_thinned(stream.fields, share)}
        draft.add(flow | ({"priority": priority} if priority else {}), stream.place, "flows")


def _thinned(fields: Fields, share: float) -> Fields:
    """A Poisson stream, modulated or not, stays one when each job is kept by chance."""
    arrivals = fields.get("arrivals", {})
    if math.isclose(share, 1, rel_tol=_SAME):
        return fields
    if list(fields) == ["arrival_rate"]:
        return {"arrival_rate": fields["arrival_rate"] * share}
    if "batch" in fields or arrivals["kind"] != "mmpp":
        reject("only some of its jobs enter, which is accepted only of a Poisson or MMPP source")
    return {"arrivals": arrivals | {"rates": [rate * share for rate in arrivals["rates"]]}}


def _feed(stream: Stream, nodes: Mapping[str, Fields]) -> bool:
    """Poisson streams split and merge freely; the parts of any other would depend on each other.

    False if its node already has a source that it cannot be merged with.
    """
    shares = _by_station(stream.entries)
    if len(shares) > 1 and not stream.is_poisson:
        reject(f"its bursts reach {listing(shares)} together; such a source can feed only one node")
    for node in map(nodes.__getitem__, shares):
        if (
            "arrivals" in node
            or "batch" in node
            or ("arrival_rate" in node and not stream.is_poisson)
        ):
            return False
    for name, share in shares.items():
        earlier = nodes[name].get("arrival_rate")
        nodes[name] |= _thinned(stream.fields, share)
        if earlier:
            nodes[name]["arrival_rate"] += earlier
    return True


def _by_station(row: Row) -> dict[str, float]:
    shares: dict[str, float] = {}
    for visit, share in row.items():
        if visit != LEAVE:
            shares[visit.station] = min(shares.get(visit.station, 0.0) + share, 1.0)
    return shares


def _reached(starts: Iterable[Visit], rows: Mapping[Visit, Row]) -> list[Visit]:
    found, seen = list(starts), {LEAVE: None}
    for visit in found:
        if visit not in seen:
            seen[visit] = None
            found += rows[visit]
    return list(seen)[1:]


def _add_routes(
    visits: Iterable[Visit],
    rows: Mapping[Visit, Row],
    priorities: Mapping[Visit, int],
    nodes: Mapping[str, Fields],
    draft: Draft,
) -> None:
    why = "they can loop, or they branch and do not arrive as a Poisson stream"
    first: dict[str, Visit] = {}
    for visit in visits:
        other, routes = first.setdefault(visit.station, visit), _by_station(rows[visit])
        with draft.reading(of_node(visit.station)):
            if priorities.get(visit):
                jobs = f"the jobs of the class {show(visit.job_class)} take no fixed paths ({why})"
                reject(f"{jobs}, which is accepted only for the highest priority")
            if not _is_same(routes, _by_station(rows[other])):
                both = listing([other.job_class, visit.job_class])
                reject(f"the classes {both} take no fixed paths ({why}), so they must share routes")
        if routes:
            nodes[visit.station]["routes"] = routes
