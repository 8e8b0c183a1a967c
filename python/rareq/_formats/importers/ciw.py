"""Ciw networks, by the conventions of Ciw 3's source.

A queueing capacity there leaves out the jobs in service. Only an outside arrival is lost at a
full node: a routed job blocks its server instead, which a rareq network cannot express.
Nodes are named as Ciw prints them, "Node 1" onwards.
"""

import math
from typing import Any

from rareq._formats.importers.draft import (
    Draft,
    arrival_fields,
    erlang,
    gamma,
    interrupted_poisson,
    of_node,
    phase_type,
    reject,
)
from rareq._model.base import listing

_PHASE_TYPES = ("PhaseType", "HyperExponential", "HyperErlang", "Coxian")


def read(network: Any, draft: Draft) -> None:
    classes = network.customer_classes
    with draft.reading("the network"):
        if len(classes) > 1:
            reject(f"it has the customer classes {listing(classes)}; one is accepted")
    with draft.reading("the network"):
        if getattr(network, "system_capacity", math.inf) != math.inf:
            reject("system_capacity limits all nodes together; only a node has a capacity")
    customers = next(iter(classes.values()))
    for at, centre in enumerate(network.service_centres):
        node: dict[str, Any] = {"name": _name(at + 1)}
        for part in (_service, _arrivals, _room, _routes, _plain_behaviour):
            with draft.reading(of_node(node["name"])):
                node |= part(centre, customers, at)
        draft.add(node, of_node(node["name"]))
    for node in draft.nodes:
        others = (each for each in draft.nodes if each is not node)
        feeders = [each["name"] for each in others if node["name"] in each.get("routes", ())]
        with draft.reading(of_node(node["name"])):
            if "capacity" in node and (feeders or node["name"] in node.get("routes", ())):
                reject(
                    f"when it is full, Ciw blocks {listing(feeders or [node['name']])}, where "
                    "rareq would lose the job; drop the queue capacity, and add a slowdown rule "
                    "with service_rate 0 after the import"
                )


def _name(number: int) -> str:
    return f"Node {number}"


def _kind(thing: object) -> str:
    """The name of one of Ciw's own classes. A subclass may do anything, so it keeps its module."""
    kind = type(thing)
    is_own = kind.__module__.partition(".")[0] == "ciw"
    return kind.__name__ if is_own else f"{kind.__module__}.{kind.__name__}"


def _service(centre: Any, customers: Any, at: int) -> dict[str, Any]:
    law = customers.service_distributions[at]
    kind = _kind(law)
    if kind == "Exponential":
        return {"service_rate": float(law.rate)}
    if kind == "Erlang":
        return erlang(law.num_phases, law.rate)
    if kind == "Gamma":
        return gamma(law.shape, law.scale)
    if kind in _PHASE_TYPES:
        # Ciw lists the absorbing state too, last.
        generator = [[float(rate) for rate in row[:-1]] for row in law.absorbing_matrix[:-1]]
        return phase_type([float(share) for share in law.initial_state[:-1]], generator)
    accepted = ", ".join(("Exponential", "Erlang", "Gamma of whole shape", *_PHASE_TYPES))
    reject(f"its service distribution is {kind}; accepted: {accepted}")


def _arrivals(centre: Any, customers: Any, at: int) -> dict[str, Any]:
    law, batches = customers.arrival_distributions[at], customers.batching_distributions[at]
    if law is None:
        return {}
    if _kind(batches) != "Deterministic" or batches.value != 1:
        reject("it has batch arrivals; jobs must arrive one by one")
    if _kind(law) == "Exponential":
        return {"arrival_rate": float(law.rate)}
    if _kind(law) == "HyperExponential" and len(law.rates) == 2:
        return arrival_fields(*interrupted_poisson(law.probs[0], *law.rates))
    accepted = "None, Exponential, HyperExponential of two branches"
    reject(f"its arrival distribution is {_kind(law)}; accepted: {accepted}")


def _room(centre: Any, customers: Any, at: int) -> dict[str, Any]:
    servers, waiting = centre.number_of_servers, centre.queueing_capacity
    if not isinstance(servers, int):
        given = "infinite" if servers == math.inf else f"a {_kind(servers)}"
        reject(f"its number_of_servers is {given}; give a fixed number")
    return {"servers": servers} | ({} if waiting == math.inf else {"capacity": waiting + servers})


def _routes(centre: Any, customers: Any, at: int) -> dict[str, Any]:
    if _kind(customers.routing) not in ("TransitionMatrix", "NetworkRouting"):
        reject(f"its routing is {_kind(customers.routing)}; accepted: fixed probabilities")
    if at >= len(customers.routing.routers):
        reject("the routing has no row for it", "missing_field")
    router = customers.routing.routers[at]
    if _kind(router) == "Probabilistic":
        shares = list(zip(router.destinations, router.probs, strict=False))
    elif _kind(router) in ("Direct", "Leave"):
        shares = [(getattr(router, "to", -1), 1.0)]
    else:
        reject(f"its routing is {_kind(router)}; accepted: Probabilistic, Direct, Leave")
    routes: dict[str, float] = {}
    for number, share in shares:
        if number != -1 and share:
            routes[_name(number)] = routes.get(_name(number), 0.0) + share
    return {"routes": routes} if routes else {}


def _plain_behaviour(centre: Any, customers: Any, at: int) -> dict[str, Any]:
    discipline = getattr(centre.service_discipline, "__name__", "unknown")
    features = {
        "baulking": customers.baulking_functions[at] is not None,
        "reneging": customers.reneging_time_distributions[at] is not None,
        "processor sharing": centre.ps_threshold != 1,
        "a server priority function": centre.server_priority_function is not None,
        f"the service discipline {discipline}": discipline != "FIFO",
    }
    if used := [name for name, is_used in features.items() if is_used]:
        reject(f"it has {' and '.join(used)}, which a rareq network cannot express")
    return {}
