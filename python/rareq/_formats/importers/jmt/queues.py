"""A station that holds jobs. Its `size` counts those in service, and −1 is unlimited."""

import math
from xml.etree.ElementTree import Element

from rareq._formats.importers.draft import Draft, of_node, reject
from rareq._formats.importers.jmt import load_dependence
from rareq._formats.importers.jmt.distributions import distribution, times
from rareq._formats.importers.jmt.parameters import (
    class_of,
    find,
    is_null,
    number,
    of_class,
    parameters,
    parts,
    required,
    text,
)
from rareq._formats.importers.laws import Fields
from rareq._model.base import show

_FULL = {"drop": {}, "BAS blocking": {"when_full": "block"}}
_ORDERS = {"TailStrategy": {}, "TailStrategyPriority": {"discipline": "priority"}}
# The parameters that are read, or that mean nothing while those have plain values.
_UNDERSTOOD = frozenset(
    [
        *("size", "dropStrategies", "QueuePutStrategy", "retrialDistributions", "Impatience"),
        *("maxJobs", "ServiceStrategy", "ServerStrategy", "serverNames", "schedulingPolicy"),
        "serviceWeights",
    ]
)
_DOING_NOTHING = ("NoVacationStrategy", "ZeroServiceTimeStrategy")


def capacity_of(queue: Element) -> float | None:
    size = number(required(queue, "size"))
    return None if size == -1 else size


def read(station: Element, job_class: str, classes: list[str], draft: Draft) -> Fields:
    queue, server, _ = station.findall("section")

    def own(section: Element, *names: str) -> Element:
        return of_class(required(section, *names), job_class, classes)

    is_delay, is_shared = (server.get("className") == kind for kind in ("Delay", "PSServer"))
    strategy = own(server, "ServiceStrategy", "ServerStrategy")
    servers = math.inf if is_delay else number(required(server, "maxJobs"))
    for section in (queue, server):
        for parameter in parameters(section):
            _require_plain(parameter, servers)
    if class_of(strategy) == "LoadDependentStrategy":
        fields = load_dependence.read(strategy, servers, capacity_of(queue))
        if not is_shared:
            draft.note(f"{of_node(station.get('name'))}: {load_dependence.NOTE}")
    else:
        fields = times(distribution(strategy, "service time"), "service time").as_service()
        fields["servers"] = "infinite" if is_delay else servers
    if (capacity := capacity_of(queue)) is not None:
        if (rule := text(own(queue, "dropStrategies"))) not in _FULL:
            reject(f'its drop rule is {show(rule)}; accepted: "drop", "BAS blocking"')
        fields |= {"capacity": capacity} | _FULL[rule]
    if (impatience := find(queue, "Impatience")) is not None and parts(impatience):
        fields |= _patience(of_class(impatience, job_class, classes))
    if find(queue, "QueuePutStrategy") is not None and not is_delay:
        if (order := class_of(own(queue, "QueuePutStrategy"))) not in _ORDERS:
            reject(f"its queue policy is {order}; accepted: FCFS, with or without priorities")
        fields |= _ORDERS[order]
    if "abandon_rate" in fields and "speeds" in fields and servers > 1:
        reject("it has Impatience, load dependence and several servers; two of them are accepted")
    if is_shared:
        _require_memoryless(fields, len(classes))
        draft.note(
            f"{of_node(station.get('name'))}: processor sharing became first come, first served; "
            "lengths, losses and the mean time are the same, but the tail of a delay is not"
        )
    return fields


def _require_memoryless(fields: Fields, classes: int) -> None:
    """Then the number of jobs moves as it does when they are served in turn."""
    if "service" in fields or "abandon_rate" in fields or classes > 1:
        reject(
            "it shares its processors (PSServer), which is accepted only with exponential "
            "service, one class and no impatience"
        )


def _patience(impatience: Element) -> Fields:
    if is_null(impatience):
        return {}
    if class_of(impatience) not in ("Reneging", "Impatience") or len(parts(impatience)) != 2:
        reject(f"its Impatience is {class_of(impatience)}; accepted: exponential Reneging")
    patience = times(parts(impatience), "reneging time")
    if patience.shape:
        reject(f"its reneging time is {class_of(parts(impatience)[0])}; accepted: Exponential")
    return {"abandon_rate": patience.rate}


def _require_plain(parameter: Element, servers: float) -> None:
    """Refuse a parameter that changes how a queue behaves; JMT writes them all, used or not."""
    name, values = parameter.get("name", ""), parts(parameter)
    match name:
        case "numberOfVisits" | "classParallelism":
            if any(number(value) != 1 for value in values):
                reject(f"its {name} is not 1")
        case "serversPerServerType":
            if len(values) > 1:
                reject("it has several server types; a node's servers are identical")
            # The engine serves with this number, and scales its measures by the other.
            if values and number(values[0]) != servers:
                both = f"{number(values[0]):g}, but its maxJobs is {servers:g}"
                reject(f"its {name} is {both}; set its number of servers again in JMT", "conflict")
        case "maxRunning":
            if -1 < number(parameter) < servers:
                reject("its maxRunning is below its number of servers; lower that instead")
        case "serverCompatibilities":
            if any(each.text == "false" for each in parameter.iter("value")):
                reject("its servers do not take every class (serverCompatibilities)")
        case "FCFSstrategy":
            if class_of(parameter) != name:
                reject(f"its queue policy is {class_of(parameter)}; accepted: FCFS")
        case "PSStrategy":
            for value in values:
                if class_of(value) != "EPSStrategy":
                    reject(f"its PSServer shares by {class_of(value)}; accepted: equal shares")
        case _ if name not in _UNDERSTOOD and not _does_nothing(parameter):
            reject(f"it has {show(name)}, which a rareq network cannot express")


def _does_nothing(parameter: Element) -> bool:
    if parts(parameter):
        return all(map(_does_nothing, parts(parameter)))
    is_empty_list = parameter.get("array") == "true"
    return is_null(parameter) or is_empty_list or class_of(parameter) in _DOING_NOTHING
