"""JMT simulation models (.jsimg, .jsimw), by the conventions of JMT's engine.

A queue's `size` counts the jobs in service, and −1 is unlimited. Sources, routers and loggers
hold no job, so they are folded into the arrival rates and routes of the queues around them.
"""

import math
from typing import Any
from xml.etree.ElementTree import Element

from rareq._formats.importers import jmt_laws
from rareq._formats.importers.draft import Draft, arrival_fields, of_node, reject
from rareq._formats.importers.jmt_laws import class_of, is_null, number
from rareq._model import limits
from rareq._model.base import listing, show

_ROLES = {
    ("RandomSource", "ServiceTunnel", "Router"): "source",
    ("Queue", "Server", "Router"): "queue",
    ("Queue", "ServiceTunnel", "Router"): "passage",
    ("Queue", "LogTunnel", "Router"): "passage",
    ("JobSink",): "sink",
}
_PLAIN_SECTIONS = {section for sections in _ROLES for section in sections}
# The parameters that are read here, or that mean nothing while those have plain values.
_UNDERSTOOD = frozenset(
    [
        "size",
        "dropStrategies",
        "FCFSstrategy",
        "QueuePutStrategy",
        "retrialDistributions",
        "maxJobs",
        "ServiceStrategy",
        "ServerStrategy",
        "RoutingStrategy",
        "serverNames",
        "serverCompatibilities",
        "schedulingPolicy",
        "serversPerServerType",
    ]
)
# JMT's own tolerance for the sum of routing probabilities.
_SUM_TOLERANCE = 1e-6

Routes = dict[str, float]


def read(model: Element, draft: Draft) -> None:
    _refuse_model_features(model, draft)
    stations = {station.get("name", ""): station for station in model.findall("node")}
    if len(stations) < len(model.findall("node")) or len(stations) > 2 * limits.NODES:
        reject(f"the stations must have unique names, and number at most {2 * limits.NODES}")
    links: dict[str, list[str]] = {name: [] for name in stations}
    for link in model.findall("connection"):
        source, target = link.get("source", ""), link.get("target", "")
        if source not in stations or target not in stations:
            reject(f"the connection from {show(source)} to {show(target)} lacks a station")
        links[source].append(target)

    roles, sources = {}, {}
    routes: dict[str, Routes] = {}
    for name, station in stations.items():
        with draft.reading(of_node(name)):
            roles[name] = role = _role(station)
            if role != "sink":
                routes[name] = {}
                for strategy in _per_class(station, "Router", "RoutingStrategy"):
                    with draft.reading(of_node(name)):
                        routes[name] = _routes(strategy, links[name])
            if role == "queue":
                draft.add({"name": name, **_queue(station)}, of_node(name))
            elif role == "passage" and _capacity(station) is not None:
                reject("it only routes, yet has a capacity")
            elif role == "source":
                for strategy in _per_class(station, "RandomSource", "ServiceStrategy"):
                    if not is_null(strategy):
                        sources[name] = jmt_laws.arrivals(strategy)
    draft.require_no_faults()

    _fold_passages(routes, [name for name in roles if roles[name] == "passage"])
    nodes = {node["name"]: node for node in draft.nodes}
    for name, row in routes.items():
        if returning := [target for target in row if roles[target] == "source"]:
            reject(f"{of_node(name)} routes jobs into the source {listing(returning)}")
        onward = {target: min(share, 1.0) for target, share in row.items() if target in nodes}
        if name in nodes and onward:
            nodes[name]["routes"] = onward
        elif name in sources:
            with draft.reading(of_node(name)):
                _feed(*sources[name], [(nodes[target], onward[target]) for target in onward])


def _refuse_model_features(model: Element, draft: Draft) -> None:
    classes = {each.get("name", ""): each.get("type") for each in model.findall("userClass")}
    closed = [name for name, kind in classes.items() if kind != "open"]
    regions = [each.get("name", "") for each in model.findall("blockingRegion")]
    preloaded = [
        station.get("stationName", "")
        for station in model.iterfind("preload/stationPopulations")
        if any(each.get("population", "0") != "0" for each in station)
    ]
    objections = {
        f"it has the classes {listing(classes)}; one open class is accepted": len(classes) > 1,
        f"the class {listing(closed)} is closed; jobs must come from a source": closed,
        f"it has the finite capacity region {listing(regions)}; only nodes have one": regions,
        f"it preloads {listing(preloaded)}; give that as the question's start": preloaded
        and not closed,
    }
    for objection, applies in objections.items():
        with draft.reading("the model"):
            if applies:
                reject(objection)


def _role(station: Element) -> str:
    sections = tuple(section.get("className", "") for section in station.findall("section"))
    if sections not in _ROLES:
        foreign = [name for name in sections if name not in _PLAIN_SECTIONS] or sections
        accepted = "sources, first-come-first-served queues, routers, loggers and sinks"
        reject(f"it is a {'/'.join(foreign)[:60]} station; accepted: {accepted}")
    return _ROLES[sections]


def _parameter(station: Element, section: str, *names: str) -> Element:
    for parameter in station.iterfind(f"section[@className='{section}']/parameter"):
        if parameter.get("name") in names:
            return parameter
    reject(f"its {section} section lacks the parameter {names[0]}", "missing_field")


def _per_class(station: Element, section: str, *names: str) -> list[Element]:
    values = _parameter(station, section, *names).findall("subParameter")
    if not values:
        reject(f"its {names[0]} is empty", "missing_field")
    return values


def _capacity(station: Element) -> float | None:
    size = number(_parameter(station, "Queue", "size"))
    if size == -1:
        return None
    for rule in _per_class(station, "Queue", "dropStrategies"):
        if (name := (rule.findtext("value") or "").strip()) != "drop":
            reject(f'its drop rule is {show(name)}; a full node can only "drop" the job')
    return size


def _queue(station: Element) -> dict[str, Any]:
    for parameter in station.iterfind("section/parameter"):
        _require_plain(parameter)
    strategy = _per_class(station, "Server", "ServiceStrategy", "ServerStrategy")[0]
    servers = number(_parameter(station, "Server", "maxJobs"))
    return jmt_laws.service(strategy) | {"servers": servers, "capacity": _capacity(station)}


def _require_plain(parameter: Element) -> None:
    """Refuse a parameter that changes how a queue behaves; JMT writes them all, used or not."""
    name, values = parameter.get("name", ""), parameter.findall("subParameter")
    if name == "QueuePutStrategy":
        for order in map(class_of, values):
            if order not in ("TailStrategy", "TailStrategyPriority"):
                reject(f"its queue policy is {order}; accepted: FCFS")
    elif name in ("numberOfVisits", "classParallelism"):
        if any(number(value) != 1 for value in values):
            reject(f"its {name} is not 1")
    elif name == "serversPerServerType" and len(values) > 1:
        reject("it has several server types; a node's servers are identical")
    elif name == "FCFSstrategy" and class_of(parameter) != name:
        reject(f"its queue policy is {class_of(parameter)}; accepted: FCFS")
    elif (
        name not in _UNDERSTOOD and len(parameter) and not all(map(is_null, values or [parameter]))
    ):
        reject(f"it has {show(name)}, which a rareq network cannot express")


def _routes(strategy: Element, links: list[str]) -> Routes:
    kind = class_of(strategy)
    if not links:
        reject("no connection leaves it; connect it to a sink", "no_exit")
    if kind == "RandomStrategy" or (len(links) == 1 and kind == "RoundRobinStrategy"):
        return dict.fromkeys(links, 1 / len(set(links)))
    if kind != "EmpiricalStrategy":
        named = show(strategy.get("name", kind))
        reject(f"its routing strategy is {named} ({kind}); accepted: Random, Probabilities")
    routes: Routes = {}
    for entry in strategy.iterfind("subParameter/subParameter"):
        target = entry.findtext("subParameter/value", "")
        share = number(entry[-1] if len(entry) else entry)
        if share < 0 or (share and target not in links):
            reject(f"it routes to {show(target)} with probability {share:g}, which cannot be")
        routes[target] = routes.get(target, 0.0) + share
    total = math.fsum(routes.values())
    if abs(total - 1) > _SUM_TOLERANCE:
        reject(f"its routing probabilities add up to {total:.9g}; JMT needs 1", "wrong_sum")
    return {target: share / total for target, share in routes.items() if share}


def _fold_passages(routes: dict[str, Routes], passages: list[str]) -> None:
    """Send each job that enters a passage straight to where it would come out."""
    for passage in passages:
        exits = routes.pop(passage)
        exits.pop(passage, None)
        if not exits:
            reject(f"no job can leave {of_node(passage)}", "no_exit")
        total = math.fsum(exits.values())
        for row in routes.values():
            entering = row.pop(passage, 0.0)
            for target, share in exits.items() if entering else ():
                row[target] = row.get(target, 0.0) + entering * share / total


def _feed(
    rates: list[float], switches: list[list[float]], fed: list[tuple[dict[str, Any], float]]
) -> None:
    """Poisson streams split and merge freely; the parts of a bursty one would share its phase."""
    if len(rates) > 1 and len(fed) > 1:
        names = listing(node["name"] for node, _ in fed)
        reject(f"its bursts reach {names} together; a bursty source can feed only one node")
    for node, share in fed:
        if "arrivals" in node or (len(rates) > 1 and "arrival_rate" in node):
            reject(f"{of_node(node['name'])} has a second source beside a bursty one")
        earlier = node.get("arrival_rate", 0.0)
        node |= arrival_fields([earlier + rate * share for rate in rates], switches)
