"""Ciw networks, by the conventions of Ciw 3's source.

A queueing capacity there leaves out the jobs in service. Only an outside arrival is lost at a
full node: a routed job blocks its server instead. Nodes are named as Ciw prints them, "Node 1"
onwards.
"""

import itertools
import math
from collections.abc import Callable, Collection
from typing import Any

from rareq._formats.importers import classes, laws
from rareq._formats.importers.classes import LEAVE, Row, Stream, Visit
from rareq._formats.importers.draft import Draft, reject
from rareq._formats.importers.laws import Fields, Times
from rareq._model import limits
from rareq._model.base import show

_TIMES: dict[str, Callable[[Any], Times]] = {
    "Exponential": lambda law: Times(float(law.rate)),
    "Deterministic": lambda law: laws.deterministic(float(law.value)),
    "Erlang": lambda law: laws.erlang(law.num_phases, float(law.rate)),
    "Gamma": lambda law: laws.gamma(float(law.shape), float(law.scale)),
    # The parameters are those of the logarithm. Newer versions keep them as _mean and _sd.
    "Lognormal": lambda law: laws.lognormal(
        *(float(vars(law).get(f"_{name}", vars(law).get(name, 0))) for name in ("mean", "sd"))
    ),
    "Weibull": lambda law: laws.weibull(float(law.scale), float(law.shape)),
    "Empirical": lambda law: laws.empirical(laws.tally(law.observations)),
    "Pmf": lambda law: laws.empirical(laws.tally(law.values, law.probs)),
    # Ciw lists the absorbing state too, last.
    **dict.fromkeys(
        ("PhaseType", "HyperExponential", "HyperErlang", "Coxian"),
        lambda law: laws.phase_type(
            [float(share) for share in law.initial_state[:-1]],
            [[float(rate) for rate in row[:-1]] for row in law.absorbing_matrix[:-1]],
        ),
    ),
}
# A law of batch sizes without end is cut where its probabilities have fallen below this.
_NEGLIGIBLE = 1e-60


def read(network: Any, draft: Draft) -> None:
    model, streams = _Model(network), []
    for job_class, customers in network.customer_classes.items():
        for at, name in enumerate(model.queues):
            visit = Visit(name, str(job_class))
            with draft.reading(place := classes.place_of(visit, model)):
                if fields := _arrivals(customers, at, draft):
                    streams.append(Stream(place, visit.job_class, fields, {visit: 1.0}))
    classes.build(model, streams, draft)
    if (capacity := getattr(network, "system_capacity", math.inf)) != math.inf:
        _limit_system(capacity, draft)


def _limit_system(capacity: float, draft: Draft) -> None:
    with draft.reading("the network"):
        if any(node.get("when_full") == "block" for node in draft.nodes):
            reject("its system_capacity cannot be had together with nodes that block")
        pool = {"name": "system", "nodes": [node["name"] for node in draft.nodes]}
        draft.add(pool | {"capacity": capacity}, "its system_capacity", "pools")


def _kind(thing: object) -> str:
    """The name of one of Ciw's own classes. A subclass may do anything, so it keeps its module."""
    kind = type(thing)
    is_own = kind.__module__.partition(".")[0] == "ciw"
    return kind.__name__ if is_own else f"{kind.__module__}.{kind.__name__}"


def _times(law: Any, what: str) -> Times:
    if _kind(law) not in _TIMES:
        reject(f"its {what} distribution is {_kind(law)}; accepted: {', '.join(_TIMES)}")
    return _TIMES[_kind(law)](law)


def _is_never(law: Any) -> bool:
    return law is None or (_kind(law) == "Deterministic" and law.value == math.inf)


def _arrivals(customers: Any, at: int, draft: Draft) -> Fields:
    law = customers.arrival_distributions[at]
    if _is_never(law):
        return {}
    if _kind(law) == "HyperExponential" and len(law.rates) == 2:
        fields = laws.interrupted_poisson(float(law.probs[0]), *map(float, law.rates))
    else:
        fields = _times(law, "arrival").as_arrivals()
    sizes = _batch_sizes(customers.batching_distributions[at], draft)
    if not all(float(size).is_integer() for size in sizes):
        reject("its batch sizes must be whole numbers", "invalid_type")
    if empty := sizes.pop(0, 0.0):
        if "arrivals" in fields or not sizes:
            reject("its batches can be empty, which is accepted only of Poisson arrivals")
        total = math.fsum(sizes.values())
        fields["arrival_rate"] *= total / (total + empty)
    batch = {"values": list(map(int, sizes)), "weights": list(map(float, sizes.values()))}
    return fields if list(sizes) == [1] else fields | {"batch": batch}


def _batch_sizes(law: Any, draft: Draft) -> dict[float, float]:
    match _kind(law):
        case "Deterministic":
            return {law.value: 1.0}
        case "Empirical":
            return laws.tally(law.observations)
        case "Pmf":
            return laws.tally(law.values, law.probs)
        case "Binomial":
            odds = law.prob / (1 - law.prob)
            return _by_ratios(0, lambda size: odds * (law.n - size) / (size + 1), draft)
        case "Poisson":
            return _by_ratios(0, lambda size: law.rate / (size + 1), draft)
        case "Geometric":
            return _by_ratios(1, lambda _: 1 - law.prob, draft)
    accepted = "Deterministic, Empirical, Pmf, Binomial, Poisson, Geometric"
    reject(f"its batching distribution is {_kind(law)}; accepted: {accepted}")


def _by_ratios(least: int, ratio: Callable[[int], float], draft: Draft) -> dict[float, float]:
    """A law with one peak, from the ratio of each size's successor's probability to its own."""
    logs, peak = [0.0], 0.0
    for size in itertools.count(least):
        if not ratio(size):
            break
        if logs[-1] < peak + math.log(_NEGLIGIBLE):
            draft.note(f"batch sizes with a probability below {_NEGLIGIBLE:g} were passed over")
            break
        if len(logs) >= limits.VALUES:
            reject(f"its batches have more than {limits.VALUES:,} sizes", "out_of_range")
        logs.append(logs[-1] + math.log(ratio(size)))
        peak = max(peak, logs[-1])
    total = math.fsum(math.exp(log - peak) for log in logs)
    return laws.tally(
        range(least, least + len(logs)), (math.exp(log - peak) / total for log in logs)
    )


class _Model:
    def __init__(self, network: Any) -> None:
        self.queues = [f"Node {at + 1}" for at in range(len(network.service_centres))]
        self._at = {name: at for at, name in enumerate(self.queues)}
        self._centres = dict(zip(self.queues, network.service_centres, strict=True))
        self._classes = {str(name): each for name, each in network.customer_classes.items()}
        self.ranks = {name: each.priority_class for name, each in self._classes.items()}

    def fields(self, visit: Visit) -> Fields:
        at, centre = self._at[visit.station], self._centres[visit.station]
        customers = self._classes[visit.job_class]
        self._require_plain(centre, customers, at)
        fields = _times(customers.service_distributions[at], "service").as_service()
        fields |= _room(centre) | {"discipline": "priority"}
        patience = customers.reneging_time_distributions[at]
        if not _is_never(patience):
            if _kind(patience) != "Exponential":
                reject(f"its reneging time is {_kind(patience)}; accepted: Exponential")
            fields["abandon_rate"] = float(patience.rate)
        return fields

    def _require_plain(self, centre: Any, customers: Any, at: int) -> None:
        discipline = centre.service_discipline
        name = getattr(discipline, "__name__", "unknown")
        is_own = getattr(discipline, "__module__", "").partition(".")[0] == "ciw"
        features = {
            "baulking": customers.baulking_functions[at] is not None,
            "processor sharing": centre.ps_threshold != 1,
            "preemption": centre.priority_preempt and len(set(self.ranks.values())) > 1,
            "class changes while waiting": any(customers.class_change_time_distributions.values()),
            "a server priority function": centre.server_priority_function is not None,
            f"the service discipline {name}": not (name == "FIFO" and is_own),
        }
        if used := [feature for feature, is_used in features.items() if is_used]:
            reject(f"it has {' and '.join(used)}, which a rareq network cannot express")

    def onward(self, visit: Visit) -> Row:
        """A job changes its class first, and then takes the routes of the new one."""
        matrix, changes = self._centres[visit.station].class_change_matrix, {visit.job_class: 1.0}
        if matrix:
            given = {str(name): row for name, row in matrix.items()}.get(visit.job_class, {})
            changes = {str(name): float(share) for name, share in given.items() if share}
            if abs(sum(changes.values()) - 1) > limits.ROUNDING or changes.keys() - self.ranks:
                reject("its class changes must lead to classes, and add up to 1", "wrong_sum")
        row: Row = {}
        for job_class, share in changes.items():
            for number, chance in _routes(
                self._classes[job_class].routing, self._at[visit.station], len(self.queues)
            ):
                if number != -1 and number not in range(1, len(self.queues) + 1):
                    reject(f"it routes to node {show(number)}, which there is not", "unknown_node")
                to = LEAVE if number == -1 else Visit(self.queues[number - 1], job_class)
                if number != -1 or chance > limits.ROUNDING:
                    row[to] = row.get(to, 0.0) + share * chance
        return row

    def check_entry(self, queue: str, feeders: Collection[str | None]) -> Fields:
        if "capacity" not in _room(self._centres[queue]) or not any(feeders):
            return {}
        if queue in feeders:
            reject(
                "it routes to itself, so when it is full Ciw blocks a job on the place that the "
                "job itself holds, which can deadlock",
                "deadlock",
            )
        return {"when_full": "block"}


def _room(centre: Any) -> Fields:
    servers, waiting = centre.number_of_servers, centre.queueing_capacity
    if servers == math.inf:
        return {"servers": "infinite"}
    if not isinstance(servers, int):
        reject(f"its number_of_servers is a {_kind(servers)}; give a fixed number")
    is_unlimited = waiting in (math.inf, "Inf")
    return {"servers": servers} | ({} if is_unlimited else {"capacity": waiting + servers})


def _routes(routing: Any, at: int, count: int) -> list[tuple[int, float]]:
    """Each destination's number with its probability; −1 is the way out."""
    if _kind(routing) not in ("TransitionMatrix", "NetworkRouting"):
        reject(f"its routing is {_kind(routing)}; accepted: fixed probabilities")
    if len(routing.routers) != count:
        detail = f"the routing has {len(routing.routers)} rows for {count} nodes"
        reject(f"{detail}; give one for each", "wrong_shape")
    router = routing.routers[at]
    kind = _kind(router)
    if kind == "Probabilistic":
        # Ciw adds the way out to both lists.
        given, wanted = len(router.probs) - 1, len(router.destinations) - 1
        if given != wanted:
            reject(f"its routing has {given} probabilities for {wanted} nodes", "wrong_shape")
        return list(zip(router.destinations, map(float, router.probs), strict=True))
    if kind in ("Direct", "Leave"):
        return [(getattr(router, "to", -1), 1.0)]
    if kind in ("JoinShortestQueue", "LoadBalancing", "Cycle"):
        ways = set(router.cycle if kind == "Cycle" else router.destinations)
        if len(ways) == 1:
            return [(ways.pop(), 1.0)]
    reject(f"its routing is {kind}; accepted: Probabilistic, Direct, Leave, or one way out")
